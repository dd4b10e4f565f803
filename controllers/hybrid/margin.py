"""The controller as a linear law in each region, to judge how safe a tuning is while no limit is active."""

import numpy as np

from controllers.hybrid.estimator import Filter, steady_inverse
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Problem
from controllers.signals import Array
from controllers.tuning import margins

ENOUGH = 0.85
"""The share of a linear controller's margin that is asked for: a model has only its region to cover."""


class Margins:
    def __init__(self, plant: HybridPlant, paces: Array, noise: Array) -> None:
        self._plant, self._paces, self._noise = plant, paces, noise
        self._model = model = plant.family.incremental()
        self._frequencies = margins.frequency_grid(10 * plant.rise, 60)
        self._difference = (1 - np.exp(-1j * self._frequencies))[:, None, None]
        self._responses = [
            margins.frequency_response(A, B, model.C, self._frequencies) * self._difference
            for A, B in zip(model.A, model.B, strict=True)
        ]

    def safety(self, problem: Problem, kalman: Filter) -> float:
        """One or more if every region has its margin, and noise does not shake the inputs."""
        ranges = np.full(len(problem.rate), 100.0)
        return min(
            0.0
            if law is None
            else margins.safety(plant, law, self._frequencies, self._noise, ranges) / ENOUGH
            for plant, law in self._loops(problem, kalman)
        )

    def least(self, problem: Problem, kalman: Filter) -> float:
        """The smallest disk margin of the regions; zero if one is unstable."""
        loops = self._loops(problem, kalman)
        return min(0.0 if law is None else margins.disk_margin(plant, law) for plant, law in loops)

    def _loops(
        self, problem: Problem, kalman: Filter
    ) -> list[tuple[margins.Response, margins.Response | None]]:
        m = len(problem.rate)
        return [(plant[:, :, :m], self._law(problem, kalman, i)) for i, plant in enumerate(self._responses)]

    def _law(self, problem: Problem, kalman: Filter, region: int) -> margins.Response | None:
        """The response from -y to u, or None if it does not stabilise the region's model."""
        model, K = self._model, self._feedback(problem, region) / self._paces[:, None]
        advance = model.A[region] - model.B[region, :, : len(K)] @ K
        # An output that is not controlled leaves a pole at exactly one.
        if np.abs(np.linalg.eigvals(advance)).max() > 1 + 1e-7:
            return None
        P, C = kalman.settled(model, region), model.C
        L = np.linalg.solve(C @ P @ C.T + np.diag(kalman.sensor_noise), C @ P).T
        correct = np.eye(model.order) - L @ C
        moves = (
            margins.frequency_response(advance @ correct, advance @ L, K @ correct, self._frequencies) + K @ L
        )
        return moves / self._difference

    def _feedback(self, problem: Problem, region: int) -> Array:
        """K of the first move -K x, for set points of zero."""
        model, m = problem.model, len(problem.rate)
        n, p, free = model.order, model.outputs, m * len(problem.blocks)
        settled = np.eye(n)[-p:] - np.eye(n)[-2 * p : -p]
        # Matrices on [moves; x].
        state = np.eye(n, free + n, free)
        off_target = steady_inverse(self._plant.family.gain[region, :, :m], problem.Q2) @ settled @ state
        terms = []
        for j, step in enumerate(problem.pace):
            move = np.pad(np.kron(step, np.eye(m)), ((0, 0), (0, n)))
            state, off_target = model.A[region] @ state + model.B[region] @ move, off_target + move
            terms += [np.sqrt(problem.Q2)[:, None] * state[-p:], np.sqrt(problem.R)[:, None] * move]
            terms += [np.sqrt(problem.Q1)[:, None] * off_target] * (j < sum(problem.blocks))
        errors = np.vstack(terms)
        return np.linalg.lstsq(errors[:, :free], errors[:, free:], rcond=None)[0][:m]
