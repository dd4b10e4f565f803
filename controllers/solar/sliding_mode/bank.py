"""The bank of local models: one for each cluster of the operating data (Lu and Dong 2017, section 2).

Each is eq. 7 with a constant, written for the change of the outlet so that its terms are of like size:

    y(k+1) - y(k) = theta . [y - T_in, flow, sun, T_in, 1]

The flow is the one delivered after the pump's dead time, and T_in is that of the oil now reaching the outlet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.errors import DesignError
from controllers.identification.clustering import find_clusters
from controllers.identification.recursion import delayed
from controllers.identification.rls import RecursiveLeastSquares
from controllers.signals import Array, Dataset
from controllers.solar.model import FieldModel
from controllers.solar.roles import Roles

RISE, FLOW, SUN = range(3)

_LEAST_MEMBERSHIP = 0.15


@dataclass(frozen=True, kw_only=True)
class Scales:
    """What makes the regressors about one in size."""

    rise: float
    flow: float
    sun: float
    inlet: float

    def regressors(self, outlet: Any, flow: Any, sun: Any, inlet: Any) -> Array:
        """A column for each sample, if the arguments are arrays."""
        rise, warmth = (outlet - inlet) / self.rise - 1, (inlet - self.inlet) / self.rise
        return np.array([rise, flow / self.flow, sun / self.sun, warmth, 0 * flow + 1.0])

    def unscaled(self, theta: Sequence[float]) -> list[float]:
        """The factors of the outlet, the flow, the inlet and the sun in eq. 7, and the constant."""
        rise, flow, sun, warmth, constant = theta
        offset = (constant - rise) * self.rise - warmth * self.inlet
        return [1 + rise, flow * self.rise / self.flow, warmth - rise, sun * self.rise / self.sun, offset]


@dataclass(frozen=True, kw_only=True)
class Bank:
    """Plain data, for the bench to keep. Centres and points are rows of outlet, inlet, flow and sun."""

    parameters: list[list[float]]
    errors: list[float]
    centres: list[list[float]]
    counts: list[int]
    indices: list[float]
    """Davies-Bouldin's, for each of the `counts`."""
    points: list[list[float]]
    labels: list[int]

    def nearest(self, flow: float) -> int:
        return int(np.abs(np.array(self.centres)[:, 2] - flow).argmin())


def inlet_volume(model: FieldModel) -> float:
    """The volume pumped between a change of the inlet and its arrival at the outlet."""
    return model.pipe + model.volume * (1 - 1 / model.cells) / 2


def fit_bank(
    days: list[Dataset], roles: Roles, model: FieldModel, scales: Scales, clusters: int | None
) -> Bank:
    """Cluster the days, and fit each model to its cluster's samples, weighted by membership squared."""
    points, regressors, changes = (
        np.concatenate(part)
        for part in zip(*(_tabulate(day, roles, model, scales) for day in days), strict=True)
    )
    found = find_clusters(points, [clusters] if clusters else range(2, 10))
    order = np.argsort(found.centres[:, 2])
    memberships = found.memberships[:, order]
    parameters, errors = [], []
    for shares in memberships.T:
        estimator = RecursiveLeastSquares(np.zeros(5), covariance=1e5)  # eq. 21
        for k in np.flatnonzero(shares > min(_LEAST_MEMBERSHIP, 1 / len(order))):
            estimator.update(regressors[k], changes[k], weight=shares[k] ** 2)
        parameters.append(estimator.parameters)
        misses = regressors @ estimator.parameters - changes
        errors.append(scales.rise * float(np.average(misses**2, weights=shares**2)) ** 0.5)
    if not all(theta[FLOW] < 0 for theta in parameters):
        raise DesignError(
            f'In some of the simulated weather, more "{roles.flow}" does not cool "{roles.outlet}". '
            'Try fewer `clusters`, or type = "pnmpc".'
        )
    return Bank(
        parameters=np.array(parameters).tolist(),
        errors=errors,
        centres=found.centres[order].tolist(),
        counts=list(found.davies_bouldin),
        indices=list(found.davies_bouldin.values()),
        points=points[::5].tolist(),
        labels=memberships[::5].argmax(axis=1).tolist(),
    )


def _tabulate(day: Dataset, roles: Roles, model: FieldModel, scales: Scales) -> tuple[Array, Array, Array]:
    """For each sample: the point to cluster, the regressors, and the change that they should predict."""
    outlet, inlet, flow, sun = day[roles.outlet], day[roles.inlet], day[roles.flow], roles.sun(day)
    delivered = delayed(flow[:, None], np.array([model.delay / day.step]), flow[0])[:, 0]
    pumped = (delivered.cumsum() - delivered) * day.step
    arriving = np.interp(pumped - inlet_volume(model), pumped, inlet)
    points = np.column_stack([outlet, inlet, flow, sun])
    return (
        points[:-1],
        scales.regressors(outlet, delivered, sun, arriving).T[:-1],
        np.diff(outlet) / scales.rise,
    )
