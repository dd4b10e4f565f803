"""Linear recursions over long records, without a Python loop over the samples."""

import numpy as np
from scipy.linalg import lapack

from controllers.signals import Array

SHORT = 20_000
"""Up to about this many multiplications, a call to LAPACK costs less than halving the length once more."""


def propagate(A: Array, drive: Array) -> Array:
    """The solution of x[k] = A x[k-1] + drive[k] from x[-1] = 0, written over `drive`.

    Time is the first axis and the state the last; any axes between them hold separate runs. Pairs of samples
    are merged into a recursion of half the length in A squared, so the work stays proportional to the length.
    """
    if len(drive) < 2 or not drive.size:
        return drive
    if drive.size * (len(A) + 4) <= SHORT:
        drive[...] = _substituted(A, drive)
        return drive
    odd = drive[1::2]
    odd[...] = propagate(A @ A, odd + _apply(A, drive[:-1:2]))
    even = drive[2::2]
    even += _apply(A, odd[: len(even)])
    return drive


def _substituted(A: Array, drive: Array) -> Array:
    """The recursion as one triangular, banded system of equations."""
    samples, n = len(drive), len(A)
    band, places = np.zeros((samples, n, 2 * n)), np.arange(n)
    band[:, places[:, None], n + places - places[:, None]] = -A.T
    runs = drive.reshape(samples, -1, n).swapaxes(0, 1).reshape(-1, samples * n)
    solved = lapack.dtbtrs(band.reshape(-1, 2 * n).T, runs.T, uplo="L", diag="U")[0]
    return solved.T.reshape(-1, samples, n).swapaxes(0, 1).reshape(drive.shape)


def _apply(A: Array, states: Array) -> Array:
    return (states.reshape(-1, len(A)) @ A.T).reshape(states.shape)


def state_sequence(A: Array, forcing: Array, start: Array | float = 0.0) -> Array:
    """The states of x[k+1] = A x[k] + forcing[k] from x[0] = start, a row for each row of `forcing`."""
    drive = np.empty_like(forcing)
    drive[:1] = start
    drive[1:] = forcing[:-1]
    return propagate(A, drive)


def delayed(u: Array, samples: Array, before: Array | float) -> Array:
    """Each column of `u` later by its number of samples, with the values `before` ahead of the first row.

    A fraction of a sample blends the two neighbouring whole delays.
    """
    late = u.copy()
    for j in np.flatnonzero(samples):
        whole, fraction = divmod(min(float(samples[j]), len(u)), 1)
        padded = np.full(len(u) + 1, before if np.ndim(before) == 0 else np.asarray(before)[j], dtype=float)
        padded[int(whole) + 1 :] = u[: len(u) - int(whole), j]
        late[:, j] = padded[1:] + fraction * (padded[:-1] - padded[1:])
    return late


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))
