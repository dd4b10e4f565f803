"""The pump's dead time and the inlet's transport delay, from the flows of the past."""

import math
from typing import Any

import numpy as np


class TransportDelay:
    """Keeps the volume pumped so far, and the inlet temperature at which each part of it entered.

    Eq. 4 of Andrade et al. 2012 counts whole samples back until the past flow fills the pipe. Interpolating
    in the pumped volume does the same without rounding. Before the start, flow and inlet count as steady.
    """

    def __init__(self, step: float, delay: float, pipe: float, flow: float, inlet: float) -> None:
        self._step, self._delay, self._pipe = step, delay, pipe
        self._times = step * np.arange(-math.ceil(delay / step) - 1, 1)
        self._asked = flow * self._times
        self.volume = float(self.delivered(0.0))
        """`delivered` so far."""
        self.inlet = inlet
        """T_in(t - d_in) now."""
        self._entered = np.array([[self.volume], [inlet]])

    @property
    def hottest_inlet(self) -> float:
        """Of the oil that is still in the pipe."""
        return max(self._entered[1].tolist())

    def record(self, flow: float, inlet: float) -> None:
        """Move on one sample: `flow` was asked for during it, and `inlet` is measured at its end."""
        self._asked[:-1] = self._asked[1:]
        self._asked[-1] += flow * self._step
        self.volume, volumes = float(self.delivered(0.0)), self._entered[0]
        # What has left the pipe is forgotten. If nothing has entered, the new reading replaces the last.
        first = max(volumes.searchsorted(self.volume - self._pipe) - 1, 0)
        kept = self._entered[:, first : volumes.searchsorted(self.volume)]
        self._entered = np.concatenate([kept, [[self.volume], [inlet]]], axis=1)
        self.inlet = float(self.delayed_inlet(self.volume))

    def delivered(self, ahead: Any) -> Any:
        """The volume that past flows will have pushed into the field `ahead` seconds from now."""
        return np.interp(ahead - self._delay, self._times, self._asked)

    def delayed_inlet(self, delivered: Any) -> Any:
        """T_in(t - d_in), at the moment when that volume has been delivered."""
        return np.interp(delivered - self._pipe, self._entered[0], self._entered[1])
