"""Named signals: what a loop is made of, one sample of it, and a record of many."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from controllers.errors import SettingsError

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A signal's data sheet. Every figure is in the signal's own unit."""

    name: str
    unit: str = ""
    variable: str = ""
    """Its tag on the plant."""
    min: float = -math.inf
    max: float = math.inf
    """Hard limits on an input; soft limits on an output."""
    rate: float = math.inf
    """The most that a manipulated input may move in a second."""
    max_above: Mapping[str, float] = field(default_factory=dict)
    """Soft limits on how far an output may rise above other measured signals."""
    initial: float = math.nan
    """An input's value at the start, or a controlled output's first set point."""
    nominal: float = math.nan
    """Where to design: the study's `nominal`, else `initial`."""
    typical: float = math.nan
    """The plant maker's start value for an input, for when `nominal` is no place to work, as at night."""
    noise: float = 0.0
    """Standard deviation of its sensor."""


@dataclass(frozen=True, kw_only=True)
class Loop:
    """All that a controller is told about its plant."""

    step: float
    """Sample time in seconds."""
    manipulated: Mapping[str, Signal]
    controlled: Mapping[str, Signal]
    disturbances: Mapping[str, Signal] = field(default_factory=dict)
    """The measured ones only."""
    measured: Mapping[str, Signal] = field(default_factory=dict)
    """Outputs that have a sensor and no set point."""
    soft_sensors: Mapping[str, "SoftSensor"] = field(default_factory=dict, repr=False, compare=False)
    """Readings that are computed from others, in order. Copy one before you run it."""

    @property
    def signals(self) -> dict[str, Signal]:
        return {**self.manipulated, **self.controlled, **self.disturbances, **self.measured}


@dataclass(slots=True)
class Sample:
    """What a controller knows at one instant. A sensor that gave no reading holds NaN."""

    time: float
    measured: dict[str, float]
    """Controlled outputs, other measured outputs and measured disturbances."""
    setpoints: dict[str, float]
    inputs: dict[str, float]
    """The previous move after limits; at the first sample, the initial inputs."""


class SoftSensor(Protocol):
    """A formula that gives a reading from other readings."""

    unit: str

    def start(self, loop: Loop) -> None: ...

    def read(self, sample: Sample) -> float: ...


@dataclass(frozen=True)
class Dataset:
    """Evenly sampled signals. Row k holds the outputs at t_k and the inputs held from t_k."""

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
