"""Changing the sample time of a state-space model whose inputs are held between samples."""

import math

import numpy as np
from scipy import linalg

from controllers.signals import Array

FASTEST_POLE = 1e-3
"""A mode that shrinks by more than this in one sample has no trustworthy continuous counterpart."""


def change_step(A: Array, B: Array, ratio: float) -> tuple[Array, Array]:
    """A and B for a sample time `ratio` times as long, in the same basis."""
    n, m = B.shape
    if math.isclose(ratio, round(ratio), rel_tol=1e-9) or n == 0:
        power = np.linalg.matrix_power(_with_held_inputs(A, B), round(ratio))
    else:
        logarithm = linalg.logm(_with_held_inputs(*_with_logarithm(A, B)))
        power = linalg.expm(ratio * logarithm.real)
    return power[:n, :n], power[:n, n : n + m]


def _with_held_inputs(A: Array, B: Array) -> Array:
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])


def _with_logarithm(A: Array, B: Array) -> tuple[Array, Array]:
    """Modes at the origin or on the negative axis become fast lags with the same steady-state gain."""
    T, Z, kept = linalg.schur(
        A, sort=lambda re, im: math.hypot(re, im) > FASTEST_POLE and (re > 0 or im != 0)
    )
    if kept == len(A):
        return A, B
    basis = np.eye(len(A))
    if kept:
        basis[:kept, kept:] = linalg.solve_sylvester(T[:kept, :kept], -T[kept:, kept:], -T[:kept, kept:])
    basis = Z @ basis
    B = np.linalg.solve(basis, B)
    identity = np.eye(len(A) - kept)
    B[kept:] = (1 - FASTEST_POLE) * np.linalg.solve(identity - T[kept:, kept:], B[kept:])
    A = linalg.block_diag(T[:kept, :kept], FASTEST_POLE * identity)
    return basis @ A @ np.linalg.inv(basis), basis @ B


def absorb_delays(
    A: Array, B: Array, C: Array, D: Array, samples: Array
) -> tuple[Array, Array, Array, Array]:
    """The same model with each input's delay as a chain of further states, newest value first."""
    n, m = B.shape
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
            load[first, j] = 1
            shift[first : first + length, first : first + length] = np.eye(length, k=-1)
        first += length
    chains, present = taps[:, :extra], taps[:, extra:]
    return (
        np.block([[A, B @ chains], [np.zeros((extra, n)), shift]]),
        np.vstack([B @ present, load]),
        np.hstack([C, D @ chains]),
        D @ present,
    )
