"""MON4SID: appendix B of Yang et al. 2022, whose equation numbers are used here.

The block Hankel matrix is never held whole. Its triangular factor is updated a block of samples at a time, and every
later step works on that factor, so memory does not grow with the record.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from controllers.errors import SettingsError
from controllers.signals import Array

BLOCK = 2048
RIDGE = 1e-7
"""Relative to signals of unit size. It keeps the factor invertible when the data has no noise."""


@dataclass(frozen=True)
class Realisation:
    A: Array
    B: Array
    C: Array
    D: Array


class Mon4sid:
    """The part of the method that does not depend on the order.

    `records` holds pairs of inputs and outputs: deviations from a steady state, of about unit size, a row a sample.
    `horizon` is the number of block rows, in the past and in the future.
    """

    def __init__(self, records: Iterable[tuple[Array, Array]], horizon: int) -> None:
        records = [(u, y) for u, y in records if len(y) >= 2 * horizon]
        if not records:
            raise SettingsError(f"A horizon of {horizon} needs more than {2 * horizon} samples in a row.")
        m, p = records[0][0].shape[1], records[0][1].shape[1]
        # Where each sample of a window lies among the rows of (U_f, W_p, Y_f), with W_p = (U_p, Y_p).
        self._u = np.roll(np.arange(2 * horizon * m).reshape(2 * horizon, m), horizon, axis=0)
        self._y = self._u.size + np.arange(2 * horizon * p).reshape(2 * horizon, p)
        self._horizon = horizon
        self._L = self._factor(records).T  # (A13)

        past, future = slice(horizon * m, horizon * (2 * m + p)), slice(horizon * (2 * m + p), None)
        L22, L32 = self._L[past, past], self._L[future, past]
        self._Gamma, self.singular_values, _ = linalg.svd(L32, full_matrices=False)  # (A14)
        self._projection = linalg.solve_triangular(L22, L32.T, lower=True, trans="T").T  # (A17)

    def _factor(self, records: list[tuple[Array, Array]]) -> Array:
        width, window = self._u.size + self._y.size, 2 * self._horizon
        columns = sum(len(y) - window + 1 for _, y in records)
        R = np.asfortranarray(RIDGE * np.sqrt(columns) * np.eye(width))
        for u, y in records:
            for first in range(0, len(y) - window + 1, BLOCK):
                rows = slice(first, first + BLOCK + window - 1)
                block = np.empty((width, len(y[rows]) - window + 1))
                for places, values in ((self._u, u[rows]), (self._y, y[rows])):
                    block[places] = sliding_window_view(values, window, axis=0).T
                R = linalg.lapack.dtpqrt(0, min(32, width), R, block.T, overwrite_a=True, overwrite_b=True)[0]
        return np.triu(R) / np.sqrt(columns)

    @property
    def max_order(self) -> int:
        return (self._horizon - 1) * self._y.shape[1]

    def realise(self, order: int) -> Realisation:
        """The model with that many states."""
        if not 1 <= order <= self.max_order:
            raise SettingsError(f"A horizon of {self._horizon} allows orders from 1 to {self.max_order}.")
        now = self._horizon
        estimator = self._Gamma[:, :order].T @ self._projection  # (A18)

        def states(shift: int) -> Array:
            past = slice(shift, now + shift)
            return estimator @ self._L[np.r_[self._u[past].ravel(), self._y[past].ravel()]]

        # (A19). The orthogonal factor Q is common to both sides, and drops out.
        causes = np.vstack([states(0), self._L[self._u[now]]])
        effects = np.vstack([states(1), self._L[self._y[now]]])
        theta = np.linalg.lstsq(causes.T, effects.T, rcond=None)[0].T
        n = order
        return Realisation(theta[:n, :n], theta[:n, n:], theta[n:, :n], theta[n:, n:])
