"""Least squares on the past of signals."""

import numpy as np
from scipy import linalg

from controllers.signals import Array

WINDOWS = np.array([0, 1, 2, 3, 4, 6, 10, 18, 34, 66])
"""Edges, in samples back. Windows that widen with age give a long memory for few parameters."""


def affordable_windows(samples: int) -> int:
    """Those that reach back over at most a tenth of a record."""
    return max(int((WINDOWS[1:] <= samples / 10).sum()), 1)


def past_means(x: Array, count: int) -> Array:
    """The means of `x` over the first `count` windows before each row, along a new last axis."""
    edges = WINDOWS[: count + 1]
    sums = _sums(x, edges[-1])
    shifted = np.stack([sums[edges[-1] - edge :][: len(x)] for edge in edges])
    return np.moveaxis(shifted[:-1] - shifted[1:], 0, -1) / np.diff(edges)


def whitened(x: Array, weights: Array) -> Array:
    """`x - past_means(x) @ weights`, without holding the means."""
    if not len(weights):
        return x
    edges = WINDOWS[: len(weights) + 1]
    sums, left = _sums(x, edges[-1]), x.copy()
    for edge, factor in zip(edges, np.diff(weights / np.diff(edges), prepend=0, append=0), strict=True):
        left -= factor * sums[edges[-1] - edge :][: len(x)]
    return left


def _sums(x: Array, lead: int) -> Array:
    sums = np.zeros((lead + 1 + len(x), *x.shape[1:]))
    np.cumsum(x, axis=0, out=sums[lead + 1 :])
    return sums


def damped_solve(gram: Array, moment: Array, damping: float = 1e-10) -> Array:
    """The solution of normal equations whose diagonal is raised by the share `damping`; else zeros."""
    diagonal = np.diag(gram)
    scale = 1 / np.sqrt(diagonal + 1e-12 * diagonal.max(initial=0) + 1e-300)
    scaled = gram * np.outer(scale, scale) + damping * np.eye(len(scale))
    _, solution, failed = linalg.lapack.dposv(scaled, (scale * moment.T).T) if len(scale) else (0, moment, 1)
    return np.zeros_like(moment) if failed else (scale * solution.T).T


def unexplained(effect: Array, *causes: Array) -> Array:
    """What least squares leaves of `effect`, given a constant and `causes`, each with a row a sample."""
    given = np.column_stack(
        [np.ones(len(effect)), *(cause.reshape(len(effect), cause[0].size) for cause in causes)]
    )
    return effect - given @ damped_solve(given.T @ given, given.T @ effect)
