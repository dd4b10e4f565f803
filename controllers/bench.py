"""The plant as a test engineer meets it: inputs in, measurements out."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from controllers.signals import Dataset, Loop

if TYPE_CHECKING:
    from controllers.base import Controller

T = TypeVar("T")


class Bench(Protocol):
    """Runs experiments before the loop is closed. It knows nothing of the study's weather or faults.

    Examples
    --------
    >>> import cosim
    >>> class StepTest(cosim.Controller):
    ...     def design(self, bench):
    ...         flow = bench.loop.manipulated["q"].nominal
    ...         outlet = bench.run(100, {"q": [flow] + [1.1 * flow] * 99})["T_out"]
    ...         print("More flow cools:", outlet[-1] < outlet[0])
    ...     def step(self, sample):
    ...         return {}
    >>> results = cosim.run_study("solar-pnmpc", only=[], controllers={"test": StepTest()})
    More flow cools: True
    """

    @property
    def loop(self) -> Loop: ...

    @property
    def identification(self) -> Mapping[str, Any]:
        """The study's `[identification]` options."""

    def baseline(self) -> "Controller | None":
        """The designed controller that the study names for holding a plant that cannot run open loop."""

    def run(
        self,
        samples: int,
        signals: Mapping[str, ArrayLike] | None = None,
        *,
        controller: "Controller | None" = None,
        dither: Mapping[str, ArrayLike] | None = None,
        step: float | None = None,
        noise: bool = False,
    ) -> Dataset:
        """Start a fresh plant at the inputs of row 0, and record every signal of the loop as measured.

        Inputs are clipped to their range, and recorded as applied. Rates, levels and dwell times hold only in
        closed loop. Raises `ExperimentError` if the plant fails.

        Parameters
        ----------
        samples
            The number of rows.
        signals
            A number or `samples` values for any manipulated input, measured disturbance or set point (under
            its output's name). The rest stay at their `nominal`.
        controller
            Closes the loop. It takes over the inputs from their values in row 0.
        dither
            Added to the moves, by manipulated input.
        step
            Replaces the loop's sample time.
        noise
            Switches the sensors' noise on.

        Returns
        -------
        Dataset
            Every signal of the loop.
        """

    def remember(self, key: str, compute: Callable[[], Any]) -> Any:
        """What `compute` returns, as JSON data, kept until the plant, the loop or the package changes.

        `key` must spell out the method and each of its options that the result depends on.
        """

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        """Any object, computed once for all the controllers of this study and not stored."""
