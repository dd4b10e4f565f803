"""Two adaptive models beside the fixed bank, and the choice among them (Lu and Dong 2017, 3.4 and 3.5)."""

import numpy as np

from controllers.estimation.rls import RecursiveLeastSquares
from controllers.signals import Array
from controllers.solar.sliding_mode.regressors import FLOW, RISE, SUN

PRESENT, PAST = 0.3, 0.7
"""The weights alpha and beta of eq. 20."""

_COVARIANCE = 0.5
"""The bound on the adaptive models' covariance. Their regressors are about one in size."""


class Supervisor:
    """Rows of `parameters` are the fixed models, then the free-running and the reassigned adaptive one."""

    def __init__(self, bank: Array, first: int, window: int, forgetting: float) -> None:
        self._bank, self._forgetting = bank, forgetting
        self.active = self._best_fixed = first
        self._adaptive = [self._estimator(), self._estimator()]
        self.parameters = np.vstack([bank, bank[first], bank[first]])
        self._squares = np.zeros((window + 1, len(self.parameters)))
        self._weights = np.append(PRESENT, np.full(window, PAST))
        # A closed loop excites too little to keep estimates physical: flow must cool, and sunshine heat.
        self._lowest, self._highest = np.full(bank.shape[1], -np.inf), np.full(bank.shape[1], np.inf)
        self._lowest[FLOW], self._highest[FLOW] = 2 * bank[:, FLOW].min(), bank[:, FLOW].max() / 2
        self._lowest[RISE], self._highest[RISE], self._lowest[SUN] = -1.0, 0.0, 0.0

    @property
    def model(self) -> Array:
        return self.parameters[self.active]

    def update(self, regressors: Array, change: float) -> None:
        """Score every model on a new sample, adapt, and make the one with the least index (eq. 20) active."""
        self._squares[1:] = self._squares[:-1]
        self._squares[0] = (change - self.parameters @ regressors) ** 2
        index = self._weights @ self._squares
        best_fixed = int(index[:-2].argmin())
        if index[best_fixed] < index[-1]:
            self._best_fixed = best_fixed
            self._adaptive[1] = self._estimator()
            self._squares[:, -1], index[-1] = self._squares[:, best_fixed], index[best_fixed]
        for row, estimator in zip((-2, -1), self._adaptive, strict=True):
            estimator.update(regressors, change)
            estimator.parameters = np.minimum(np.maximum(estimator.parameters, self._lowest), self._highest)
            self.parameters[row] = estimator.parameters
        self.active = int(index.argmin())

    def _estimator(self) -> RecursiveLeastSquares:
        return RecursiveLeastSquares(
            self._bank[self._best_fixed], covariance=_COVARIANCE, forgetting=self._forgetting
        )
