"""Models for the refinement to start from."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from controllers.identification.fitting.candidate import Candidate, Structure, cheapest
from controllers.identification.fitting.prediction_error import Problem
from controllers.identification.fitting.records import oversampling, total_length
from controllers.identification.fitting.subspace import Mon4sid
from controllers.models.recursion import spectral_radius
from controllers.models.sampling import change_step
from controllers.signals import Array

HORIZONS = (8, 24)
WIDEST_WINDOW = 160
"""The most signals times samples in either half of the Hankel matrix."""


@dataclass(frozen=True)
class Projection:
    """MON4SID at one choice of decimation, dead times and horizon."""

    method: Mon4sid
    decimation: int
    delays: Array


def project(problem: Problem, dead_times: Array, order: int | None) -> list[Projection]:
    """With and without further decimation and these dead times, at a long and a short horizon."""
    m, p = problem.shape
    least = 1 + math.ceil((order or 1) / p)
    projections = []
    for decimation, delays in itertools.product(
        sorted({1, oversampling(problem.records, 0.15)}),
        [dead_times, np.zeros(m)] if dead_times.any() else [dead_times],
    ):
        records = [
            replace(record, u=record.inputs(delays)).decimated(decimation) for record in problem.records
        ]
        pairs = [(record.u, record.y) for record in records]
        most = min(
            total_length(records) // (4 * (m + p) + 2), max(map(len, records)) // 3, WIDEST_WINDOW // (m + p)
        )
        if decimation == 1 or most >= least:
            horizons = sorted({max(min(wanted, most), least) for wanted in HORIZONS}, reverse=True)
            projections += [Projection(Mon4sid(pairs, horizon), decimation, delays) for horizon in horizons]
    return projections


def subspace_models(
    problem: Problem, structure: Structure, projections: Sequence[Projection], order: int
) -> Iterator[Candidate]:
    for projection in projections:
        if order <= projection.method.max_order:
            found = projection.method.realise(order)
            A, B = change_step(found.A, found.B, 1 / projection.decimation)
            D = found.D.copy()
            D[:, np.flatnonzero(~structure.direct)] = 0
            yield replace(
                problem.blank(structure, within_limits(A, problem, structure), found.C, projection.delays),
                B=B,
                D=D,
            )


def within_limits(A: Array, problem: Problem, structure: Structure) -> Array:
    """A with each pole that lies beyond its limit reflected in that circle."""
    T, Z = linalg.schur(A)
    firsts = [row for row in range(len(T)) if not (row and T[row, row - 1])]
    blocks = [T[first:last, first:last] for first, last in itertools.pairwise([*firsts, len(T)])]
    limits = problem.limits(len(T), structure)
    for block in sorted(blocks, key=spectral_radius):
        if (modulus := spectral_radius(block)) > limits[0]:
            block *= (limits[0] / modulus) ** 2
        limits = limits[len(block) :]
    return Z @ T @ Z.T


def grown(problem: Problem, model: Candidate, order: int) -> Candidate:
    """The model with further lags where its errors are largest: a start that is never worse than it was."""
    poles = np.exp(-1 / np.geomspace(1.5, max(min(problem.longest / 10, problem.slowest / 3), 2), 3))
    while model.order < order and math.isfinite(model.cost):
        errors = np.vstack(problem.errors(model))
        C = np.hstack([model.C, np.linalg.eigh(errors.T @ errors)[1][:, -1:]])
        model = cheapest(
            problem.fitted(
                replace(
                    problem.blank(model.structure, linalg.block_diag(model.A, pole), C, model.delays),
                    noise=model.noise,
                )
            )
            for pole in poles
        )
    return model
