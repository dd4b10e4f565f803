"""MON4SID: appendix B of Yang et al. 2022, whose equation numbers are used here.

The block Hankel matrix is never held whole. Its triangular factor is updated a block of samples at a time,
and every later step works on that factor, so memory does not grow with the record.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from controllers.errors import SettingsError
from controllers.models.linear import LinearModel
from controllers.signals import Array, Dataset

BLOCK = 2048
RIDGE = 1e-7
"""Relative to signals of unit size. It keeps the factor invertible when the data has no noise."""


@dataclass(frozen=True)
class Realisation:
    A: Array
    B: Array
    C: Array
    D: Array
    noise: Array
    """The covariance of the residuals of (A19): states first, then outputs."""

    def kalman_gain(self) -> Array | None:
        A, C, n = self.A, self.C, len(self.A)
        Q, S, R = self.noise[:n, :n], self.noise[:n, n:], self.noise[n:, n:]
        with suppress(np.linalg.LinAlgError, ValueError):
            P = linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
            return (A @ P @ C.T + S) @ np.linalg.inv(C @ P @ C.T + R)
        return None


class Mon4sid:
    """The part of the method that does not depend on the order.

    `records` yields pairs of inputs and outputs: deviations from a steady state, of about unit size, a row a
    sample. `horizon` is the number of block rows, in the past and in the future.
    """

    def __init__(self, records: Iterable[tuple[Array, Array]], horizon: int) -> None:
        long_enough = ((u, y) for u, y in records if len(y) >= 2 * horizon)
        if (first := next(long_enough, None)) is None:
            raise SettingsError(f"A horizon of {horizon} needs more than {2 * horizon} samples in a row.")
        m, p = first[0].shape[1], first[1].shape[1]
        # Where each sample of a window lies among the rows of (U_f, W_p, Y_f), with W_p = (U_p, Y_p).
        self._u = np.roll(np.arange(2 * horizon * m).reshape(2 * horizon, m), horizon, axis=0)
        self._y = self._u.size + np.arange(2 * horizon * p).reshape(2 * horizon, p)
        self._horizon = horizon
        self._L = self._factor(itertools.chain([first], long_enough))  # (A13)

        past, future = slice(horizon * m, horizon * (2 * m + p)), slice(horizon * (2 * m + p), None)
        L22, L32 = self._L[past, past], self._L[future, past]
        self._Gamma, self.singular_values, _ = linalg.svd(L32, full_matrices=False)  # (A14)
        self._projection = linalg.solve_triangular(L22, L32.T, lower=True, trans="T").T  # (A17)

    def _factor(self, records: Iterable[tuple[Array, Array]]) -> Array:
        width, window = self._u.size + self._y.size, 2 * self._horizon
        R, columns = np.zeros((width, width), order="F"), 0

        def updated(R: Array, block: Array) -> Array:
            return linalg.lapack.dtpqrt(0, min(32, width), R, block.T, overwrite_a=True, overwrite_b=True)[0]

        for u, y in records:
            for rows in _blocks(len(y), window):
                block = np.empty((width, len(y[rows]) - window + 1))
                for places, values in ((self._u, u[rows]), (self._y, y[rows])):
                    block[places] = sliding_window_view(values, window, axis=0).T
                R, columns = updated(R, block), columns + block.shape[1]
        return np.triu(updated(R / np.sqrt(columns), RIDGE * np.eye(width))).T

    @property
    def max_order(self) -> int:
        return (self._horizon - 1) * self._y.shape[1]

    def realise(self, order: int) -> Realisation:
        """The model with that many states."""
        if not 1 <= order <= self.max_order:
            raise SettingsError(f"A horizon of {self._horizon} allows orders from 1 to {self.max_order}.")
        now, n = self._horizon, order
        estimator = self._Gamma[:, :n].T @ self._projection  # (A18)

        def states(shift: int) -> Array:
            past = slice(shift, now + shift)
            return estimator @ self._L[np.r_[self._u[past].ravel(), self._y[past].ravel()]]

        # (A19). The orthogonal factor Q is common to both sides, and drops out.
        causes = np.vstack([states(0), self._L[self._u[now]]])
        effects = np.vstack([states(1), self._L[self._y[now]]])
        theta = np.linalg.lstsq(causes.T, effects.T, rcond=None)[0].T
        residuals = effects - theta @ causes
        return Realisation(
            theta[:n, :n], theta[:n, n:], theta[n:, :n], theta[n:, n:], residuals @ residuals.T
        )


def _blocks(samples: int, window: int) -> Iterator[slice]:
    """They overlap, so that each window lies in exactly one."""
    return (slice(first, first + BLOCK + window - 1) for first in range(0, samples - window + 1, BLOCK))


def mon4sid(
    data: Dataset,
    inputs: Sequence[str],
    outputs: Sequence[str],
    order: int,
    horizon: int = 20,
    steady_state: Mapping[str, float] | None = None,
) -> LinearModel:
    """Yang's subspace method alone, with nothing chosen or refined.

    Parameters
    ----------
    data
        The signals, without gaps. All rows are used.
    inputs, outputs
        Their names.
    order
        The number of states.
    horizon
        The block rows of the Hankel matrices, in the past and in the future.
    steady_state
        By name, the values that the model is about. The mean stands in for those that are left out.

    Returns
    -------
    The model, with its Kalman gain.

    Examples
    --------
    >>> import numpy as np
    >>> from controllers import Dataset
    >>> u = np.random.default_rng(0).normal(size=500)
    >>> y = np.convolve(u, [0, *(0.5 ** np.arange(50))])[:500]
    >>> mon4sid(Dataset(1.0, {"u": u, "y": y}), ["u"], ["y"], order=1).poles.round(2)
    array([0.5])
    """
    names, m = [*inputs, *outputs], len(inputs)
    if len(data) < 2 * horizon * (len(names) + 1):
        raise SettingsError(
            f"A horizon of {horizon} needs {2 * horizon * (len(names) + 1)} samples of these signals."
        )
    centre = np.array([(steady_state or {}).get(name, data[name].mean()) for name in names])
    scale = np.array([np.ptp(data[name]) / 2 or 1.0 for name in names])
    if not np.isfinite(scale).all():
        raise SettingsError("MON4SID needs data without gaps. `identify` works round them.")

    def pieces() -> Iterator[tuple[Array, Array]]:
        for rows in _blocks(len(data), 2 * horizon):
            scaled = (data.rows(rows.start, rows.stop).matrix(names) - centre) / scale
            yield scaled[:, :m], scaled[:, m:]

    found = Mon4sid(pieces(), horizon).realise(order)
    K, u_scale, y_scale = found.kalman_gain(), scale[:m], scale[m:]
    return LinearModel(
        step=data.step,
        inputs=inputs,
        outputs=outputs,
        A=found.A,
        B=found.B / u_scale,
        C=y_scale[:, None] * found.C,
        D=y_scale[:, None] * found.D / u_scale,
        K=None if K is None else K / y_scale,
        u0=centre[:m],
        y0=centre[m:],
        units={name: data.units.get(name, "") for name in names},
    )
