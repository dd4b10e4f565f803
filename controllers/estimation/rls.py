"""Recursive least squares with forgetting and a bounded covariance (Lu and Dong 2017, eq. 21)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controllers.errors import SettingsError
from controllers.signals import Array


class RecursiveLeastSquares:
    """Tracks the `parameters` of `target = regressor @ parameters`, a sample at a time.

    Forgetting divides the covariance by a number below one at every sample, so it grows without end in any
    direction that the data leave unexcited, and the next disturbance throws the estimate. Here no eigenvalue
    of the covariance may pass `bound`; excited directions go on forgetting at the full rate. The bound, which
    is the initial `covariance` unless given, is the same in all directions: scale the regressors alike.
    """

    def __init__(
        self,
        parameters: ArrayLike,
        *,
        covariance: float = 1e5,
        forgetting: float = 1.0,
        bound: float | None = None,
    ) -> None:
        if not 0 < forgetting <= 1:
            raise SettingsError(f"The forgetting factor is {forgetting}. It must be above 0 and at most 1.")
        self.bound = covariance if bound is None else bound
        if not 0 < covariance <= self.bound or math.isinf(covariance):
            raise SettingsError(
                f"The initial covariance is {covariance}. It must be positive, finite and within the bound."
            )
        self.forgetting = forgetting
        self.parameters: Array = np.array(parameters, dtype=np.float64, ndmin=1)
        self.covariance: Array = covariance * np.eye(len(self.parameters))

    def update(self, regressor: ArrayLike, target: float, weight: float = 1.0) -> float:
        """Take in a sample, and return its error before the update. One with a NaN changes nothing."""
        phi = np.asarray(regressor, dtype=np.float64)
        error = float(target - phi @ self.parameters)
        if not math.isfinite(error):
            return math.nan
        direction = self.covariance @ phi
        gain = weight / (self.forgetting + weight * (phi @ direction))
        self.parameters = self.parameters + gain * error * direction
        self.covariance = (self.covariance - gain * np.outer(direction, direction)) / self.forgetting
        if self.forgetting < 1 and self.covariance.trace() > self.bound:
            values, vectors = np.linalg.eigh(self.covariance)
            root = vectors * np.sqrt(values.clip(0.0, self.bound))
            self.covariance = root @ root.T
        return error
