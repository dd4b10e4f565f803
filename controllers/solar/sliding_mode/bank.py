"""The bank of local models: one for each cluster of the operating data (Lu and Dong 2017, section 2)."""

from dataclasses import dataclass

import numpy as np

from controllers.errors import DesignError
from controllers.estimation.rls import RecursiveLeastSquares
from controllers.identification.fitting.clustering import find_clusters
from controllers.models.recursion import delayed
from controllers.signals import Array, Dataset
from controllers.solar.roles import Roles
from controllers.solar.sliding_mode.regressors import FLOW, Regression

_LEAST_MEMBERSHIP = 0.15


@dataclass(frozen=True, kw_only=True)
class Bank:
    """Plain data, for the bench to keep. Centres and points are rows of outlet, inlet, flow and sun."""

    delay: float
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


def fit_bank(days: list[Dataset], roles: Roles, regression: Regression, clusters: int | None) -> Bank:
    """Cluster the days, and fit each model to its cluster's samples, weighted by membership squared."""
    delay = _best_delay(days, roles, regression)
    points, regressors, changes = _tabulate(days, roles, regression, delay)
    found = find_clusters(points, [clusters] if clusters else range(2, 10))
    order = np.argsort(found.centres[:, 2])
    memberships = found.memberships[:, order]
    parameters, errors = [], []
    for shares in memberships.T:
        estimator = RecursiveLeastSquares(np.zeros(regressors.shape[1]), covariance=1e5)  # eq. 21
        for k in np.flatnonzero(shares > min(_LEAST_MEMBERSHIP, 1 / len(order))):
            estimator.update(regressors[k], changes[k], weight=shares[k] ** 2)
        parameters.append(estimator.parameters)
        residuals = regressors @ estimator.parameters - changes
        errors.append(regression.rise * float(np.average(residuals**2, weights=shares**2)) ** 0.5)
    if not all(theta[FLOW] < 0 for theta in parameters):
        raise DesignError(
            f'In some of the simulated weather, more "{roles.flow}" does not cool "{roles.outlet}". '
            'Try fewer `clusters`, or type = "pnmpc".'
        )
    return Bank(
        delay=delay,
        parameters=np.array(parameters).tolist(),
        errors=errors,
        centres=found.centres[order].tolist(),
        counts=list(found.davies_bouldin),
        indices=list(found.davies_bouldin.values()),
        points=points[::5].tolist(),
        labels=memberships[::5].argmax(axis=1).tolist(),
    )


def _best_delay(days: list[Dataset], roles: Roles, regression: Regression) -> float:
    """The dead time that predicts one step best. That of the field's model also stands for lags it lacks."""

    def misfit(delay: float) -> float:
        _, regressors, changes = _tabulate(days, roles, regression, delay)
        return float(np.std(regressors @ np.linalg.lstsq(regressors, changes)[0] - changes))

    return min((regression.model.delay * np.linspace(0.5, 1.2, 8)).tolist(), key=misfit)


def _tabulate(
    days: list[Dataset], roles: Roles, regression: Regression, delay: float
) -> tuple[Array, Array, Array]:
    """For each sample: the point to cluster, the regressors, and the change that they should predict."""
    points, regressors, changes = [], [], []
    for day in days:
        outlet, inlet, flow, sun = day[roles.outlet], day[roles.inlet], day[roles.flow], roles.sun(day)
        delivered = delayed(flow[:, None], np.array([delay / day.step]), flow[0])[:, 0]
        points.append(np.column_stack([outlet, inlet, flow, sun])[:-1])
        regressors.append(regression.table(outlet, delivered, sun, inlet).T[:-1])
        changes.append(np.diff(outlet) / regression.rise)
    return np.vstack(points), np.vstack(regressors), np.concatenate(changes)
