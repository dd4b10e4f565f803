"""Changing the sample time of a state-space model whose inputs are held between samples."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from controllers.signals import Array

FASTEST_POLE = 1e-3
"""A mode that shrinks by more than this in one sample has no trustworthy continuous counterpart."""


def change_step(A: Array, B: Array, ratio: float) -> tuple[Array, Array]:
    """A and B for a sample time `ratio` times as long, in the same basis."""
    if math.isclose(ratio, round(ratio), rel_tol=1e-9) or not len(A):
        return _held(A, B, lambda M: np.linalg.matrix_power(M, round(ratio)))
    T, Z, kept = linalg.schur(
        A, sort=lambda re, im: math.hypot(re, im) > FASTEST_POLE and (re > 0 or im != 0)
    )
    basis = np.eye(len(A))
    if 0 < kept < len(A):
        basis[:kept, kept:] = linalg.solve_sylvester(T[:kept, :kept], -T[kept:, kept:], -T[:kept, kept:])
    basis = Z @ basis
    B = np.linalg.solve(basis, B)

    def blended(M: Array) -> Array:
        """Modes at the origin or on the negative axis have no logarithm. This keeps their gain and delay."""
        whole, fraction = divmod(ratio, 1)
        return np.linalg.matrix_power(M, int(whole)) @ ((1 - fraction) * np.eye(len(M)) + fraction * M)

    A1, B1 = _held(T[:kept, :kept], B[:kept], lambda M: _power(M, ratio))
    A2, B2 = _held(T[kept:, kept:], B[kept:], blended)
    return basis @ linalg.block_diag(A1, A2) @ np.linalg.inv(basis), basis @ np.vstack([B1, B2])


def _power(M: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eig(M)
    if np.linalg.cond(vectors) < 1e5:  # ten times as fast as the logarithm
        return (vectors * values.astype(complex) ** exponent @ np.linalg.inv(vectors)).real
    return linalg.expm(exponent * linalg.logm(M).real)


def _held(A: Array, B: Array, power: Callable[[Array], Array]) -> tuple[Array, Array]:
    """A and B after `power` is taken of the model whose held inputs are further states."""
    n, m = B.shape
    M = power(np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]))
    return M[:n, :n], M[:n, n:]


def absorb_delays(
    A: Array, B: Array, C: Array, D: Array, samples: Array, longest: float = math.inf
) -> tuple[Array, Array, Array, Array]:
    """The same model with each input's delay as a chain of further states, newest value first.

    A delay of more than `longest` samples becomes that many equal lags.
    """
    n, m = B.shape
    rates, samples = 1 / np.maximum(samples / longest, 1), np.minimum(samples, longest)
    lengths = np.ceil(samples).astype(int)
    extra = int(lengths.sum())
    shift, load = np.zeros((extra, extra)), np.zeros((extra, m))
    taps = np.zeros((m, extra + m))  # the delayed inputs, from the chains and from the present inputs
    first = 0
    for j, length in enumerate(lengths):
        ages = [extra + j, *range(first, first + length)]
        taps[j, ages[length]] = 1 - (length - samples[j])
        if length:
            taps[j, ages[length - 1]] = length - samples[j]
            load[first, j] = rates[j]
            chain = slice(first, first + length)
            shift[chain, chain] = rates[j] * np.eye(length, k=-1) + (1 - rates[j]) * np.eye(length)
        first += length
    chains, present = taps[:, :extra], taps[:, extra:]
    return (
        np.block([[A, B @ chains], [np.zeros((extra, n)), shift]]),
        np.vstack([B @ present, load]),
        np.hstack([C, D @ chains]),
        D @ present,
    )
