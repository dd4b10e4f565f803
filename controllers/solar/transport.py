"""The pump's dead time and the inlet's transport delay, from the flows of the past."""

import math
from collections import deque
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
        self._volumes = deque([self.delivered(0.0)])
        self._inlets = deque([inlet])

    def record(self, flow: float, inlet: float) -> None:
        """Move on one sample: `flow` was asked for during it, and `inlet` is measured at its end."""
        self._asked[:-1] = self._asked[1:]
        self._asked[-1] += flow * self._step
        volume = self.delivered(0.0)
        if volume <= self._volumes[-1]:
            self._volumes.pop()
            self._inlets.pop()
        self._volumes.append(volume)
        self._inlets.append(inlet)
        while len(self._volumes) > 2 and self._volumes[2] <= volume - self._pipe:
            self._volumes.popleft()
            self._inlets.popleft()

    def delivered(self, ahead: Any) -> Any:
        """The volume that past flows will have pushed into the field `ahead` seconds from now."""
        return np.interp(ahead - self._delay, self._times, self._asked)

    def delayed_inlet(self, delivered: Any) -> Any:
        """T_in(t - d_in), at the moment when that volume has been delivered."""
        return np.interp(delivered - self._pipe, self._volumes, self._inlets)
