"""The oil's profile and the mirrors' efficiency, from the outlet alone (Igreja et al., section IV).

The paper's law for the efficiency (eq. 25) needs the error of the whole profile. Here it is driven by the
outlet's error, through a regressor that has passed the observer's own dynamics (Zhang 2002):

    dx/dt = -speed (A x + B x0) + efficiency x sunshine - loss + speed K0 (y - D x) + Y d(efficiency)/dt
    dY/dt = -speed (A + K0 D) Y + sunshine

Then y - D x tends to D Y times the error of the efficiency: a regression for recursive least squares.
"""

import math

import numpy as np
from scipy.linalg import solve_continuous_are

from controllers.estimation.rls import RecursiveLeastSquares
from controllers.signals import Array
from controllers.solar.adaptive_rhc.collocation import Collocation, Modes

EFFICIENCY_RANGE = (0.05, 3.0)

MODEL_ERROR = 3.0
"""The model's error over one residence time, relative to the sensor's."""


def kalman_gain(collocation: Collocation) -> Array:
    """K0 for errors in heating that are alike over half the tube. It suits any number of points."""
    z = collocation.positions
    noise = MODEL_ERROR**2 * np.exp(-2 * np.abs(z[:, None] - z))
    covariance: Array = solve_continuous_are(-collocation.a.T, np.eye(len(z))[:, -1:], noise, np.eye(1))
    return covariance[:, -1]


class AdaptiveObserver:
    """`efficiency` is relative to the model's, `forgetting` is for one sample, and `rise` is typical."""

    def __init__(
        self,
        collocation: Collocation,
        gain: Array,
        *,
        inlet: float,
        outlet: float,
        efficiency: float,
        forgetting: float,
        rise: float,
    ) -> None:
        closed = collocation.a + np.outer(gain, np.eye(len(gain))[-1])  # eq. 22, over the speed
        self._gain, self._open, self._closed = gain, collocation.modes, Modes(closed)
        self.profile: Array = inlet + (outlet - inlet) * collocation.positions
        self._outlet, self._flushed = outlet, 0.0
        self._sensitivity = np.zeros(len(gain))
        # The bound slows the adaptation where the sun is too weak to tell of the mirrors.
        usual = rise * np.linalg.solve(closed, np.ones(len(gain)))[-1]
        self._estimator = RecursiveLeastSquares(
            [efficiency], covariance=(1 - forgetting) / usual**2, forgetting=forgetting
        )

    @property
    def efficiency(self) -> float:
        return float(self._estimator.parameters[0])

    def update(
        self,
        *,
        travel: float,
        inlet: float,
        sunshine: Array | float,
        loss: Array | float,
        outlet: float,
        weight: float = 1.0,
    ) -> None:
        """Cover one sample, in which the heat moved `travel` tube lengths and the outlet came to `outlet`.

        `sunshine` and `loss` are the kelvin gained at full efficiency and lost. A NaN outlet corrects
        nothing. `weight` is the sample's weight in the adaptation.
        """
        rise, warming = self.profile - inlet, self.efficiency * sunshine - loss
        if not math.isfinite(outlet):
            self.profile = inlet + self._open.advance(rise, travel, warming)
            self._sensitivity = self._open.advance(self._sensitivity, travel, sunshine)
            self._outlet = self.profile[-1]
            return
        # With the outlet as a ramp between its readings, the solution is exact and stable at any sample time.
        injection = travel * self._gain
        self.profile = inlet + self._closed.advance(
            rise, travel, warming + injection * (self._outlet - inlet), injection * (outlet - self._outlet)
        )
        self._sensitivity = self._closed.advance(self._sensitivity, travel, sunshine)
        self._outlet = outlet
        # Until the oil that was in the tube at the start has left, the error is that of the first profile.
        self._flushed += travel
        self._adapt(outlet - self.profile[-1], weight * min(max(self._flushed - 1, 0.0), 1.0))

    def _adapt(self, error: float, weight: float) -> None:
        before, regressor = self.efficiency, self._sensitivity[-1]
        self._estimator.update([regressor], error + regressor * before, weight)
        self._estimator.parameters[0] = min(max(self.efficiency, EFFICIENCY_RANGE[0]), EFFICIENCY_RANGE[1])
        self.profile = self.profile + self._sensitivity * (self.efficiency - before)
