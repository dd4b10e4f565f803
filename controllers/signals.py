"""Named signals: what a loop is made of, one sample of it, and a record of many."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.errors import SettingsError

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A signal's data sheet. Every figure is in the signal's own unit.

    Parameters
    ----------
    name
        Its name in the study.
    unit
        The study's unit for it, else the plant's.
    difference
        Whether it is a difference, such as a temperature rise, which changes its unit without an offset.
    variable
        Its tag on the plant.
    min, max
        Hard limits on an input; soft limits on an output.
    rate
        The most that a manipulated input may move in a second.
    max_above
        Soft limits on how far an output may rise above other measured signals.
    initial
        An input's value at the start, or a controlled output's first set point.
    nominal
        Where to design: the study's `nominal`, else `initial`.
    typical
        The plant maker's start value for an input, for when `nominal` is no place to work, as at night.
    noise
        Standard deviation of its sensor.
    preview
        Seconds for which an output's set point and limits, or a disturbance, are known ahead.
    limits_vary
        Whether an output's limits change in time. `min` and `max` are then the first ones.
    zone
        Whether a controlled output has limits only. Its set point is then a stand-in between them.
    priced
        Whether it costs money: its price times its value, each second.
    target
        The first value of the target that the study gives a manipulated input.
    levels
        The only values of an on/off or staged input, in rising order.
    dwell
        The least time between two changes of a manipulated input.

    Examples
    --------
    >>> heat = Signal(name="heat", unit="W", min=0.0, max=6000.0)
    >>> heat.max - heat.min
    6000.0
    """

    name: str
    unit: str = ""
    difference: bool = False
    variable: str = ""
    min: float = -math.inf
    max: float = math.inf
    rate: float = math.inf
    max_above: Mapping[str, float] = field(default_factory=dict)
    initial: float = math.nan
    nominal: float = math.nan
    typical: float = math.nan
    noise: float = 0.0
    preview: float = 0.0
    limits_vary: bool = False
    zone: bool = False
    priced: bool = False
    target: float = math.nan
    levels: tuple[float, ...] = ()
    dwell: float = 0.0

    def dwell_samples(self, step: float) -> int:
        """The dwell in whole samples of `step` seconds, and at least one."""
        return max(1, math.ceil(self.dwell / step - 1e-9))


@dataclass(frozen=True, kw_only=True)
class Loop:
    """All that a controller is told about its plant.

    Parameters
    ----------
    step
        Sample time in seconds.
    manipulated
        The inputs that it moves, by name.
    controlled
        The outputs that have a set point, or limits only.
    disturbances
        Those that have a sensor or a forecast.
    measured
        Outputs that have a sensor and no set point.
    soft_sensors
        Readings that are computed from others, in order. Copy one before you run it.

    Examples
    --------
    >>> from controllers import Signal
    >>> loop = Loop(step=60.0, manipulated={"heat": Signal(name="heat")}, controlled={"T": Signal(name="T")})
    >>> list(loop.signals)
    ['heat', 'T']
    """

    step: float
    manipulated: Mapping[str, Signal]
    controlled: Mapping[str, Signal]
    disturbances: Mapping[str, Signal] = field(default_factory=dict)
    measured: Mapping[str, Signal] = field(default_factory=dict)
    soft_sensors: Mapping[str, "SoftSensor"] = field(default_factory=dict, repr=False, compare=False)

    @property
    def signals(self) -> dict[str, Signal]:
        return {**self.manipulated, **self.controlled, **self.disturbances, **self.measured}

    @property
    def preview(self) -> float:
        """The longest time for which a set point, a limit or a disturbance is known ahead."""
        return max(signal.preview for signal in self.signals.values())

    @property
    def priced(self) -> bool:
        return any(signal.priced for signal in self.signals.values())


def design_key(loop: Loop) -> str:
    """All of a loop that a design depends on. A run starts from other values than the bench does."""
    return repr([loop.step, [replace(signal, initial=0.0) for signal in loop.signals.values()]])


class Outlook(Protocol):
    """What is known of the future."""

    def __call__(self, name: str, now: float, times: Array) -> Array | None:
        """The values of `name` at `times` from `now`, or None if nothing is known beyond the sample."""


@dataclass(slots=True)
class Sample:
    """What a controller knows at one instant. A sensor that gave no reading holds NaN.

    Parameters
    ----------
    time
        Seconds since the start of the run.
    measured
        Controlled outputs, other measured outputs and measured disturbances.
    setpoints
        By controlled output.
    inputs
        The previous move after limits; at the first sample, the initial inputs.
    outlook
        The source of `ahead`. The master provides it.

    Examples
    --------
    >>> sample = Sample(0.0, measured={"T": 19.0}, setpoints={"T": 21.0}, inputs={"heat": 0.0})
    >>> sample.setpoints["T"] - sample.measured["T"]
    2.0
    """

    time: float
    measured: dict[str, float]
    setpoints: dict[str, float]
    inputs: dict[str, float]
    outlook: Outlook | None = field(default=None, repr=False, compare=False)

    def ahead(self, name: str, times: ArrayLike) -> Array:
        """A set point, a disturbance, a limit, a price or a target, as far as it is known ahead.

        Parameters
        ----------
        name
            A controlled output for its set point, or a disturbance. `NAME.min`, `NAME.max`, `NAME.price` and
            `NAME.target` give those keys of a signal.
        times
            Seconds from now.

        Returns
        -------
        A value for each time. Beyond the preview the last known value holds; with none, the present one.

        Examples
        --------
        >>> from controllers import Sample
        >>> sample = Sample(0.0, measured={"T": 19.0}, setpoints={"T": 21.0}, inputs={"heat": 0.0})
        >>> sample.ahead("T", [0, 600])
        array([21., 21.])
        """
        times = np.asarray(times, dtype=np.float64)
        if self.outlook is not None and (known := self.outlook(name, self.time, times)) is not None:
            return known
        for present in (self.setpoints, self.measured):
            if name in present:
                return np.full(times.shape, present[name], dtype=np.float64)
        names = ", ".join(self.setpoints | self.measured)
        raise SettingsError(f'ahead: the loop has no set point or disturbance "{name}". It has: {names}.')


class SoftSensor(Protocol):
    """A formula that gives a reading from other readings."""

    unit: str

    def start(self, loop: Loop) -> None: ...

    def read(self, sample: Sample) -> float: ...


@dataclass(frozen=True)
class Dataset:
    """Evenly sampled signals. Row k holds the outputs at t_k and the inputs held from t_k.

    Parameters
    ----------
    step
        Seconds between the rows.
    signals
        Arrays of equal length, by name.
    units
        By name, for those that have one.

    Examples
    --------
    >>> import numpy as np
    >>> data = Dataset(10.0, {"heat": np.array([0.0, 500.0]), "T": np.array([20.0, 20.0])})
    >>> data.time, data["heat"]
    (array([ 0., 10.]), array([  0., 500.]))
    """

    step: float
    signals: Mapping[str, Array]
    units: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.signals.values()), ()))

    def __getitem__(self, name: str) -> Array:
        if name not in self.signals:
            raise SettingsError(f'The data has no signal "{name}". It has: {", ".join(self.signals)}.')
        return self.signals[name]

    @property
    def time(self) -> Array:
        return np.arange(len(self), dtype=np.float64) * self.step

    def matrix(self, names: Iterable[str]) -> Array:
        """The named signals as columns."""
        columns = [self[name] for name in names]
        return np.column_stack(columns) if columns else np.empty((len(self), 0))

    def rows(self, start: int | None, stop: int | None) -> "Dataset":
        return replace(self, signals={name: values[start:stop] for name, values in self.signals.items()})
