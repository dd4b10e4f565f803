"""The regressors of a local model. The first five are eq. 7 of Lu and Dong 2017 with a constant:

    y(k+1) - y(k) = theta . [y - T_in, flow, sun, T_in, 1, flow then, sun then, change of T_in]

"Then" is when the oil now at the outlet entered the tube, and T_in is that oil's. What warmed or cooled it on
its way stops acting on the outlet once it has left. Without those delayed terms the loop rings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.signals import Array
from controllers.solar.model import FieldModel

RISE, FLOW, SUN = range(3)

# Mixing in the tube spreads that delay like a bell, taken at these standard deviations.
_TAPS = np.linspace(-2.5, 2.5, 11)
_SHARES = np.exp(-(_TAPS**2) / 2) / np.exp(-(_TAPS**2) / 2).sum()
_WIDEST = 0.35
"""Of that bell, in residence times. A wider one would reach into the future."""


@dataclass(frozen=True, kw_only=True)
class Regression:
    """The tube is that of `model`. The typical `rise`, `flow` and `sun` make each regressor about one."""

    model: FieldModel
    period: float
    rise: float
    flow: float
    sun: float

    def table(self, outlet: Array, flow: Array, sun: Array, inlet: Array) -> Array:
        """A row for each regressor, a column for each of the last `len(outlet)` periods of the others.

        `flow` is as delivered, after the pump's dead time. Before their start the signals are steady.
        """
        model, last = self.model, slice(len(flow) - len(outlet), None)
        volumes = flow * self.period
        ends = volumes.cumsum()
        middles = ends - volumes / 2
        back = model.volume * (1 + min(model.cells**-0.5, _WIDEST) * _TAPS[:, None])
        entered = middles[last] - back
        edges = np.concatenate([ends[last] - volumes[last], ends[-1:]]) - model.pipe
        arriving = _SHARES.dot(np.interp(edges - back * (model.cells > 1), ends, inlet))
        # The wall passes sunshine on with a lag.
        behind, before = min(model.sun_lag / self.period, 0.7), np.concatenate([sun[:1], sun[:-1]])
        return np.array(
            [
                (outlet - arriving[:-1]) / self.rise - 1,
                flow[last] / self.flow,
                (sun + behind * (before - sun))[last] / self.sun,
                (arriving[:-1] - model.reference) / self.rise + 0.5,
                np.ones(len(outlet)),
                _SHARES.dot(np.interp(entered, middles, flow)) / self.flow,
                _SHARES.dot(np.interp(entered, middles, sun)) / self.sun,
                (arriving[1:] - arriving[:-1]) / self.rise,
            ]
        )

    def factors(self, theta: Sequence[float]) -> dict[str, float]:
        """What the next outlet gains for each unit of a signal, in the signals' own units."""
        rise, flow, sun, inlet, _, flow_then, sun_then, _ = theta
        per_flow, per_sun = self.rise / self.flow, self.rise / self.sun
        return {
            "outlet": 1 + rise,
            "flow": flow * per_flow,
            "inlet": inlet - rise,
            "sun": sun * per_sun,
            "flow then": flow_then * per_flow,
            "sun then": sun_then * per_sun,
        }
