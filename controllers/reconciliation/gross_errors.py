"""Which readings are wrong by more than their noise: a generalised likelihood ratio test."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from controllers.reconciliation.steady import checked, row_space

THRESHOLD = 4.0
"""Standard deviations."""
AS_GOOD = 4.0
"""Two explanations whose costs differ by less than this cannot be told apart."""
MOST_AT_ONCE = 2
"""Suspects. Every combination is tried, and more would need more balances than most plants have."""


@dataclass(frozen=True)
class GrossErrors:
    """Signals go by their column in the constraints."""

    sizes: dict[int, float]
    """For each suspect, how much too high it reads. Empty if the readings agree."""
    rivals: dict[int, tuple[int, ...]]
    """For each suspect, the signals that would explain the readings as well in its place."""


def find_gross_errors(
    constraints: ArrayLike, values: ArrayLike, weights: ArrayLike, threshold: ArrayLike = THRESHOLD
) -> GrossErrors:
    """The one or two signals, or none, whose removal best lowers the least cost of eq. 18.

    Parameters
    ----------
    constraints
        M of M h = 0, with a column for each signal.
    values
        The readings. NaN is a missing one.
    weights
        One over the variance of each reading.
    threshold
        Standard deviations. A signal is a suspect only if it takes the square of this off the cost: for a
        single one, that is the measurement test.

    Returns
    -------
    The suspects by column, with the `sizes` of their errors and the `rivals` that would explain as much.

    Examples
    --------
    >>> found = find_gross_errors([[1, -1, 0], [0, 1, -1]], [10, 13, 10], weights=100)
    >>> {column: round(size, 6) for column, size in found.sizes.items()}
    {1: 3.0}
    """
    M, h, spread = checked(constraints, values, weights)
    known, price = np.isfinite(h), np.ones(len(h)) * np.asarray(threshold, float) ** 2
    scaled = np.where(known, h / spread, 0.0)
    if scaled.dot(scaled) <= price.min():  # h = 0 meets the constraints, so the least cost is no more
        return GrossErrors({}, {})

    # Orthonormal constraints on the known signals, whose imbalances are then independent with unit variance.
    rows = row_space(M * spread)
    if not known.all():
        absent = row_space(rows[:, ~known].T)
        rows = row_space(rows - absent.T @ absent @ rows, floor=1e-8) * known
    imbalance = rows @ scaled
    if imbalance @ imbalance <= price.min():
        return GrossErrors({}, {})

    groups: list[tuple[int, ...]] = [()]
    costs, sizes = [0.0], [np.empty(0)]
    gram, scores = rows.T @ rows + 1e-12 * np.eye(len(h)), rows.T @ imbalance
    for count in range(1, min(MOST_AT_ONCE, len(rows)) + 1):
        members = _combinations(len(h), count)
        fitted = np.linalg.solve(gram[members[:, :, None], members[:, None]], scores[members, None])[..., 0]
        costs += (price[members] - fitted * scores[members]).sum(axis=1).tolist()
        groups += map(tuple, members.tolist())
        sizes += list(fitted * spread[members])
    best = int(np.argmin(costs))
    close = [set(group) for group, cost in zip(groups, costs, strict=True) if cost < costs[best] + AS_GOOD]
    chosen = set(groups[best])
    rivals = {
        j: tuple(sorted({i for group in close if j not in group for i in group - chosen})) for j in chosen
    }
    return GrossErrors(dict(zip(groups[best], sizes[best].tolist(), strict=True)), rivals)


@cache
def _combinations(signals: int, count: int) -> np.ndarray:
    return np.array(list(combinations(range(signals), count)), int).reshape(-1, count)
