"""The controller as a linear law in each region, to judge how safe a tuning is while no limit is active."""

from functools import reduce

import numpy as np

from controllers.hybrid.estimator import Noises
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.target import steady_inverse
from controllers.models.piecewise_affine import SwitchedPrediction
from controllers.optimization.condensed import unconstrained_feedback
from controllers.optimization.problem import Problem
from controllers.signals import Array
from controllers.tuning import margins

ENOUGH = 0.85
"""The share of a linear controller's margin that is asked for: a model has only its region to cover."""


class Margins:
    def __init__(
        self, plant: HybridPlant, prediction: SwitchedPrediction, paces: Array, noise: Array
    ) -> None:
        self._plant, self._paces, self._noise = plant, paces, noise
        self._model = model = plant.family.incremental()
        self._frequencies = margins.frequency_grid(10 * plant.rise, 60)
        self._difference = (1 - np.exp(-1j * self._frequencies))[:, None, None]
        self._responses = [
            margins.frequency_response(A, B, model.C, self._frequencies) * self._difference
            for A, B in zip(model.A, model.B, strict=True)
        ]
        self._paths = [
            reduce(prediction.extend, [region] * len(prediction.pace), prediction.start)
            for region in range(len(model.A))
        ]

    def safety(self, problem: Problem, noises: Noises) -> float:
        """One or more if every region has its margin, and noise does not shake the inputs."""
        ranges = np.full(len(self._paces), 100.0)
        return min(
            0.0
            if law is None
            else margins.safety(plant, law, self._frequencies, self._noise, ranges) / ENOUGH
            for plant, law in self._loops(problem, noises)
        )

    def least(self, problem: Problem, noises: Noises) -> float:
        """The smallest disk margin of the regions; zero if one is unstable."""
        loops = self._loops(problem, noises)
        return min(0.0 if law is None else margins.disk_margin(plant, law) for plant, law in loops)

    def _loops(
        self, problem: Problem, noises: Noises
    ) -> list[tuple[margins.Response, margins.Response | None]]:
        m = len(self._paces)
        return [(plant[:, :, :m], self._law(problem, noises, i)) for i, plant in enumerate(self._responses)]

    def _law(self, problem: Problem, noises: Noises, region: int) -> margins.Response | None:
        """The response from -y to u, or None if it does not stabilise the region's model."""
        model, K = self._model, self._feedback(problem, region) / self._paces[:, None]
        advance = model.A[region] - model.B[region, :, : len(K)] @ K
        # An output that is not controlled leaves a pole at exactly one.
        if np.abs(np.linalg.eigvals(advance)).max() > 1 + 1e-7:
            return None
        _, L = noises.settled(model, region)
        correct = np.eye(model.order) - L @ model.C
        moves = (
            margins.frequency_response(advance @ correct, advance @ L, K @ correct, self._frequencies) + K @ L
        )
        return moves / self._difference

    def _feedback(self, problem: Problem, region: int) -> Array:
        """K of the first move -K x, for set points of zero."""
        m, moves = len(self._paces), problem.moving.size
        n, p, outputs = self._model.order, self._model.outputs, self._paths[region].outputs
        forced, free = outputs[:, :, :moves], outputs[:, :, moves : moves + n]
        settled = np.eye(n)[-p:] - np.eye(n)[-2 * p : -p]
        off_target = steady_inverse(self._plant.family.gain[region, :, :m], problem.output_weights) @ settled
        return -unconstrained_feedback(problem, forced, free, off_target)
