"""The plant as a test engineer meets it: inputs in, measurements out."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from controllers.signals import Dataset, Loop

if TYPE_CHECKING:
    from controllers.base import Controller

T = TypeVar("T")


class Bench(Protocol):
    """Runs experiments before the loop is closed. It knows nothing of the study's weather or faults."""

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

        `signals` holds a number or `samples` values for any manipulated input, measured disturbance or
        set point (under its output's name); the rest stay at their `nominal`. With a `controller` the loop
        is closed: it takes over the inputs from their values in row 0, and `dither` is added to its moves.
        Inputs are clipped to their range, and recorded as applied; rate limits hold only in closed loop.
        `step` replaces the loop's sample time, and `noise` switches the sensors' noise on.
        Raises `ExperimentError` if the plant fails.
        """

    def remember(self, key: str, compute: Callable[[], Any]) -> Any:
        """What `compute` returns, as JSON data, kept until the plant, the loop or the package changes.

        `key` must spell out the method and each of its options that the result depends on.
        """

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        """Any object, computed once for all the controllers of this study and not stored."""
