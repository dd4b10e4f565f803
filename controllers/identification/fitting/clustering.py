"""Operating regions for a bank of local models: fuzzy C-means, with the count chosen by Davies-Bouldin.

Equation numbers are those of Lu and Dong 2017. Points are rows. Only `find_clusters` scales the columns.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.errors import DesignError, SettingsError
from controllers.signals import Array

# The density is taken over an even subset of this size, since its cost grows with the square.
_DENSITY_POINTS = 1000


@dataclass(frozen=True)
class Clusters:
    centres: Array
    """A row for each cluster, in the units of the data."""
    memberships: Array
    """A row for each point, which sums to one."""
    davies_bouldin: Mapping[int, float]
    """The index of each count that was tried."""

    @property
    def labels(self) -> NDArray[np.intp]:
        return self.memberships.argmax(axis=1)


def find_clusters(
    points: ArrayLike, counts: Iterable[int] = range(2, 10), fuzziness: float = 2.0
) -> Clusters:
    """Cluster the standardised points for each of `counts`, and keep the least Davies-Bouldin index."""
    data = np.asarray(points, dtype=np.float64)
    counts = sorted(set(counts))
    if data.ndim != 2 or not data.size or not np.isfinite(data).all():
        raise SettingsError("Clustering needs a table of finite numbers, with a row for each point.")
    if not counts or counts[0] < 2:
        raise SettingsError(f"The counts of clusters to try are {counts}. Give at least one, each 2 or more.")
    mean = data.mean(axis=0)
    spread = np.where(np.ptp(data, axis=0) > 0, data.std(axis=0), 1.0)
    scaled = (data - mean) / spread
    seeds = subtractive_centres(scaled, counts[-1])
    if len(seeds) < counts[0]:
        raise DesignError(
            f"The data hold {len(seeds)} distinct points, too few for {counts[0]} clusters. "
            "Record more varied data."
        )
    fits = {count: fuzzy_c_means(scaled, seeds[:count], fuzziness) for count in counts if count <= len(seeds)}
    indices = {count: davies_bouldin(scaled, shares.argmax(axis=1)) for count, (_, shares) in fits.items()}
    centres, memberships = fits[min(indices, key=indices.__getitem__)]
    return Clusters(centres * spread + mean, memberships, indices)


def subtractive_centres(points: Array, count: int, radius: float = 1.0) -> Array:
    """Up to `count` distinct points, each the densest once the earlier ones are subtracted (Chiu 1994)."""
    candidates = points[:: -(-len(points) // _DENSITY_POINTS)]
    distances = _squared_distances(candidates, candidates)
    potential = np.exp(-4 * distances / radius**2).sum(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and np.isfinite(potential).any():
        best = int(potential.argmax())
        chosen.append(best)
        potential -= max(potential[best], 0.0) * np.exp(-4 * distances[best] / (1.5 * radius) ** 2)
        potential[distances[best] == 0] = -np.inf
    return candidates[chosen]


def fuzzy_c_means(
    points: Array, centres: Array, fuzziness: float = 2.0, tolerance: float = 1e-6, iterations: int = 300
) -> tuple[Array, Array]:
    """The centres and memberships with the least sum of membership^fuzziness x squared distance (eq. 5)."""
    if not fuzziness > 1:
        raise SettingsError(f"The fuzziness is {fuzziness}. It must be above 1; 2 is usual.")
    cost = np.inf
    for _ in range(iterations):
        distances = _squared_distances(centres, points)
        weights = _memberships(distances, fuzziness) ** fuzziness
        centres = weights @ points / weights.sum(axis=1, keepdims=True)  # eq. 4
        previous, cost = cost, float(np.vdot(weights, distances))
        if previous - cost <= tolerance * cost:
            break
    return centres, _memberships(_squared_distances(centres, points), fuzziness).T


def davies_bouldin(points: Array, labels: NDArray[np.intp]) -> float:
    """The mean over clusters of the worst ratio of scatter to separation. Smaller is better."""
    groups = [points[labels == label] for label in np.unique(labels)]
    if len(groups) < 2:
        return np.inf
    centres = np.array([group.mean(axis=0) for group in groups])
    scatter = np.array([np.linalg.norm(group - group.mean(axis=0), axis=1).mean() for group in groups])
    separation = np.sqrt(_squared_distances(centres, centres))
    np.fill_diagonal(separation, np.inf)
    with np.errstate(divide="ignore"):
        return float(((scatter[:, None] + scatter) / separation).max(axis=1).mean())


def _memberships(distances: Array, fuzziness: float) -> Array:
    """Eq. 3, a row for each centre. A point on a centre belongs to it alone."""
    distances = np.maximum(distances, np.finfo(np.float64).tiny)
    closeness = (distances.min(axis=0) / distances) ** (1 / (fuzziness - 1))
    return closeness / closeness.sum(axis=0)


def _squared_distances(rows: Array, columns: Array) -> Array:
    total = np.zeros((len(rows), len(columns)))
    for left, right in zip(rows.T, columns.T, strict=True):
        total += (left[:, None] - right) ** 2
    return total
