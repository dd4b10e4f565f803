"""What a controller is, and the bench that it designs itself on."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from controllers.exhibits import Exhibit
from controllers.signals import Array, Dataset, Loop, Sample


@dataclass(frozen=True)
class Prediction:
    """What a controller expected at one sample, if its whole plan were carried out.

    Parameters
    ----------
    times
        Seconds of the run, beginning with the sample at which it was made.
    signals
        Outputs and manipulated inputs at those times, in their own units.

    Examples
    --------
    >>> import numpy as np
    >>> plan = Prediction(np.array([600.0, 660.0]), {"T": np.array([19.0, 19.4])})
    >>> float(plan.signals["T"][-1])
    19.4
    """

    times: Array
    signals: Mapping[str, Array]


@dataclass(frozen=True)
class Diagnostics:
    """What a controller has to tell after a run.

    Parameters
    ----------
    traces
        Inner signals, a value for each step, such as an estimate or the active model.
    counts
        Events, such as failed solves.
    exhibits
        Notes, tables and charts for its part of the report.
    predictions
        Those that a predictive controller kept, in the order of time.

    Examples
    --------
    >>> Diagnostics(traces={"error": [2.0, 1.5]}, counts={"failed solves": 0}).traces["error"]
    [2.0, 1.5]
    """

    traces: Mapping[str, Sequence[float]] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=Counter)
    exhibits: Sequence[Exhibit] = ()
    predictions: Sequence[Prediction] = ()


T = TypeVar("T")
Item = TypeVar("Item")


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
        """Any object, computed once for all the controllers of this study. Each may get a copy of it."""

    def side_by_side(self, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """`[function(item) for item in items]`, on as many cores as are free: for independent experiments.

        A call may work on copies in another process, so it must return all that matters. If several raise,
        the exception is that of the first item.
        """


class Controller(ABC):
    """A control law. Its constructor's keyword arguments are its keys in a study file.

    Only `step` is required. A designed controller may be copied to another process, so open files and solver
    workspaces belong in `start`.

    Examples
    --------
    >>> from controllers import Sample
    >>> class Thermostat(Controller):
    ...     def step(self, sample):
    ...         return {"heat": 6000.0 if sample.measured["T"] < sample.setpoints["T"] else 0.0}
    >>> Thermostat().step(Sample(0.0, {"T": 19.0}, {"T": 21.0}, {"heat": 0.0}))
    {'heat': 6000.0}
    """

    def design(self, bench: Bench) -> Sequence[Exhibit] | None:
        """Learn the plant by experiment, once. May return what the report should show of it."""
        return None

    def start(self, loop: Loop) -> None:  # noqa: B027
        """Get ready for a run, forgetting any earlier one."""

    @abstractmethod
    def step(self, sample: Sample) -> Mapping[str, float]:
        """The manipulated inputs to hold until the next sample. One that is left out keeps its value."""

    def diagnostics(self) -> Diagnostics:
        """Asked once, after the last step."""
        return Diagnostics()

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        """Exhibits that set the controller's traces beside the plant's true signals, once the run is over."""
        return ()
