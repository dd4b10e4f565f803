"""What a controller may know of the future, and no more."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controllers import Loop
from controllers.signals import Array

ROUNDING = 1e-6
"""Of a step, so that 3 x 0.3 s counts as 0.9 s."""
KEPT_GRIDS = 8
"""A controller asks for the same few sets of times at every step."""


@dataclass(frozen=True)
class Timeline:
    """A signal at each sample of the run and some way beyond, and how far ahead it is known."""

    values: Array
    reach: int
    """In samples."""
    drift: Array | None = None
    """Of a forecast with a simulated error: what has been added to `values`.

    Its present value is taken off again, so the error j samples ahead is drift[k + j] - drift[k].
    """
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """The plant's range for the signal, which no forecaster would leave."""

    @property
    def present(self) -> Array:
        """At each sample, what is expected of that sample itself."""
        return self.values if self.drift is None else self.values - self.drift

    def known_at(self, k: int, ahead: np.ndarray) -> Array:
        """What is expected at sample `k` of those that lie `ahead` of it. The last known value holds."""
        values = self.values[k : k + self.reach + 1].take(ahead, None, None, "clip")
        if self.drift is not None:
            values -= self.drift[k]
            low, high = self.bounds
            if low > -math.inf:
                np.maximum(values, low, out=values)
            if high < math.inf:
                np.minimum(values, high, out=values)
        return values


@dataclass
class RunOutlook:
    """The `controllers.signals.Outlook` of one run. The master keeps its clock, whatever `now` says."""

    loop: Loop = field(repr=False)
    timelines: Mapping[str, Timeline] = field(repr=False)
    sample: int = 0
    readings: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        furthest = max((timeline.reach for timeline in self.timelines.values()), default=0)
        self._sample_starts = (np.arange(1, furthest + 1) - ROUNDING) * self.loop.step
        self._grids: dict[tuple[bytes, tuple[int, ...]], tuple[np.ndarray, np.ndarray]] = {}
        self._constants = {
            f"{name}.{key}": value
            for name, signal in self.loop.signals.items()
            for key, value in (
                ("min", signal.min),
                ("max", signal.max),
                ("price", 0.0),
                ("target", signal.nominal),
            )
            if f"{name}.{key}" not in self.loop.signals
        }

    def __call__(self, name: str, now: float, times: Array) -> Array | None:
        if times.ndim == 0:
            known = self(name, now, times[None])
            return None if known is None else known.reshape(())
        is_disturbance = name in self.loop.disturbances
        if (timeline := self.timelines.get(name)) is None:
            value = self.readings[name] if is_disturbance else self._constants.get(name)
            return None if value is None else np.full(times.shape, value)
        k = max(min(int(now / self.loop.step + 0.5), self.sample), 0)
        ahead, present = self._grids.get((times.tobytes(), times.shape)) or self._grid(times)
        values = timeline.known_at(k, ahead)
        if is_disturbance and k == self.sample and math.isfinite(reading := self.readings[name]):
            values[present] = reading
        return values

    def _grid(self, times: Array) -> tuple[np.ndarray, np.ndarray]:
        """The samples ahead in which the times fall, and which of them is the present one."""
        if len(self._grids) >= KEPT_GRIDS:
            self._grids.clear()
        ahead = self._sample_starts.searchsorted(times, side="right")
        self._grids[times.tobytes(), times.shape] = grid = ahead, ahead == 0
        return grid
