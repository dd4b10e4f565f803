"""What a sweep's rows say: who is best, and which key matters."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from controllers.signals import Array

BINS = 5


def quantile(values: Array, share: float) -> float:
    """Between neighbours where both runs finished, else infinite."""
    low, high = (float(np.quantile(values, share, method=method)) for method in ("lower", "higher"))
    return high if math.isinf(high) else low + (high - low) * (share * (len(values) - 1) % 1)


def influence(values: Sequence[Any], cost: Array) -> float:
    """The share of the variance of the costs' ranks that a key explains, less what chance would explain.

    Grouping, rather than a correlation, also sees a choice of files or a worst case in mid-range.
    """
    groups = _groups(values)
    ranks, count, sizes = _ranks(cost), len(cost), np.bincount(groups)
    total = float(np.sum((ranks - ranks.mean()) ** 2))
    if len(sizes) < 2 or total == 0:
        return 0.0
    between = float(np.sum(sizes * (np.bincount(groups, ranks) / sizes - ranks.mean()) ** 2))
    chance = (total - between) * (len(sizes) - 1) / max(count - len(sizes), 1)
    return max((between - chance) / total, 0.0)


def is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, Real) and not isinstance(value, bool) for value in values)


def _groups(values: Sequence[Any]) -> np.ndarray:
    labels = np.unique([repr(value) for value in values], return_inverse=True)[1]
    bins = min(BINS, max(len(values) // 4, 2))
    if is_numeric(values) and labels.max() >= max(bins, len(values) // 2):
        return np.unique(_ranks(np.array(values, dtype=float)) * bins // len(values), return_inverse=True)[1]
    return labels


def _ranks(values: Array) -> Array:
    """From 0, with ties at their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts + 1) / 2)[inverse])
