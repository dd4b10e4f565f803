"""The choice of a model's structure: its order, dead times, direct terms and integrators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from controllers.errors import DesignError
from controllers.identification.fitting.candidate import Candidate, cheapest
from controllers.identification.fitting.criterion import STATE_IN_A_TEST, supported
from controllers.identification.fitting.drift import as_drift
from controllers.identification.fitting.records import liveliest, oversampling, total_length
from controllers.identification.fitting.refine import CLOSE_ENOUGH, Problem
from controllers.identification.fitting.starts import (
    Projection,
    grown,
    project,
    shrunk,
    subspace_models,
    within_limits,
)
from controllers.models.sampling import change_step
from controllers.signals import Array

ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20)
SEARCH_SAMPLES = 1200
"""Records are decimated towards this length while orders are compared, as far as their bandwidth allows."""
LONGEST_SEARCH = 5000
POLISH_READINGS = 24_000
"""Samples times outputs in the last refinement."""
NO_MODEL = "No linear model fits this data. Check it for outliers and for columns mixed up."

Ladder = dict[int, Candidate]


@dataclass(frozen=True)
class Choice:
    """The chosen model, at `decimation` times the step of the data, and the evidence for its order."""

    model: Candidate
    decimation: int
    singular_values: Array
    errors: dict[int, float]
    """For each order tried, the outputs' geometric mean error as a share of their spread."""
    drifts: bool = False
    """Whether the model has a slow mode that no input reaches."""


def choose_model(problem: Problem, order: int | None, integrators: int | None) -> Choice:
    """The best model of the given order, or of the order that the data supports.

    `integrators` poles are put at exactly 1; with None, those that the records cannot tell from it.
    """
    length = total_length(problem.records)
    coarse = min(oversampling(problem.records, 0.03), math.ceil(length / SEARCH_SAMPLES))
    search = _thinned(problem, coarse, LONGEST_SEARCH)
    projections = project(search, order)
    if not problem.at_rest:
        # A dead time and a direct term would be two ways to say the same, a sample apart.
        delays = projections[0].delays
        problem = replace(
            problem,
            feedthrough=problem.feedthrough & (delays < 2),
            blind=math.ceil(1.2 * delays.max()) * coarse,
        )
        search = _thinned(problem, coarse, LONGEST_SEARCH)
    ladder = _climb(search, projections, order)
    best = ladder[order] if order else supported(search, ladder.values())

    if not problem.at_rest:
        # Noise and drift can lead the refinement astray, so a second search does without the risky freedoms.
        none = np.zeros_like(search.feedthrough)
        plain = replace(search, feedthrough=none, delayed=none, slowest=max(search.longest / 8, 5))
        rungs = _climb(plain, [each for each in projections if not each.delays.any()], order, best.order + 3)
        rival = rungs[order] if order else supported(plain, rungs.values())
        if supported(search, [rival, _with_fewer_terms(search, best)[1]]) is rival:
            best, ladder = rival, rungs
            problem = replace(problem, feedthrough=none, delayed=none, slowest=plain.slowest * coarse)

    samples = max(POLISH_READINGS // problem.shape[1], LONGEST_SEARCH)
    fine = min(coarse, math.ceil(length / samples))
    polish = _thinned(problem, fine, samples)
    A = within_limits(change_step(best.A, best.B, fine / coarse)[0], polish)
    best = _polished(polish, polish.fitted(A, best.C, best.delays * coarse / fine), bool(order), integrators)
    if not math.isfinite(best.cost):
        raise DesignError(NO_MODEL)
    # The terms that were dropped stay dropped.
    direct = np.count_nonzero(best.D[:, : len(best.delays)], axis=0) > 0
    polish = replace(polish, feedthrough=direct, delayed=best.delays > 0)
    drifting = None if problem.at_rest or problem.growth else as_drift(polish, best)
    singular_values = projections[0].method.singular_values
    return Choice(drifting or best, fine, singular_values, _errors(ladder), drifts=drifting is not None)


def choose_unrefined(problem: Problem, order: int | None) -> Choice:
    """The MON4SID model that simulates best, as the method gives it. The records must start at rest."""
    projections, ladder = project(problem, order), {}
    for n in [order] if order else ORDERS:
        models = [problem.scored(model) for model in subspace_models(problem, projections, n)]
        if models and math.isfinite(cheapest(models).cost):
            ladder[n] = cheapest(models)
    if not ladder:
        raise DesignError(NO_MODEL)
    return Choice(
        supported(problem, ladder.values()), 1, projections[0].method.singular_values, _errors(ladder)
    )


def _errors(ladder: Ladder) -> dict[int, float]:
    return {n: math.exp(model.cost / len(model.C) / 2) for n, model in ladder.items()}


def _thinned(problem: Problem, decimation: int, samples: int) -> Problem:
    records = [
        record.decimated(decimation)
        for record in problem.records
        if len(record) >= problem.blind + 8 * decimation
    ]
    records = liveliest(records, samples, count=len(records) if problem.at_rest else 8)
    return replace(
        problem, records=records, slowest=problem.slowest / decimation, blind=problem.blind // decimation
    )


def _climb(
    problem: Problem, projections: Sequence[Projection], order: int | None, limit: int = ORDERS[-1]
) -> Ladder:
    """A refined model of each order, until further rungs bring nothing that the data supports."""
    m, p = problem.shape
    affordable = total_length(problem.records) * p // (6 * (m + p + 1))
    most = order or min(max(affordable, problem.integrators, 1), max(limit, p))
    ladder: Ladder = {}
    below = problem.fitted(np.zeros((0, 0)), np.zeros((p, 0)), projections[0].delays)
    for n in [*(n for n in ORDERS if p <= n < most), most]:
        best = _best_of_order(problem, projections, n, below)
        if math.isfinite(best.cost):
            ladder[n] = below = best
        if ladder and not order:
            error = min(_errors(ladder).values())
            chosen = supported(problem, ladder.values()).order
            # The more is left to explain, the longer it pays to look: resonances come in pairs of states.
            patience = 1 if error < 4 * CLOSE_ENOUGH else 2 if error < 0.1 or p > 1 else 3
            if error < 1.7 * CLOSE_ENOUGH or sum(rung > chosen for rung in ladder) >= patience:
                break
    if not ladder or (order and order not in ladder):
        raise DesignError(NO_MODEL)
    return ladder


def _best_of_order(
    problem: Problem, projections: Sequence[Projection], order: int, below: Candidate
) -> Candidate:
    """MON4SID's best model races the one grown from the rung below, and the winner is refined further."""
    found = list(subspace_models(problem, projections, order))
    if problem.at_rest:  # they can be simulated as they are, which sorts out most of them cheaply
        found = sorted(map(problem.scored, found), key=lambda model: model.cost)[:3]
    starts = [grown(problem, below, order)]
    if found:
        starts.append(cheapest(problem.fitted(model.A, model.C, model.delays) for model in found))
    return problem.refined(cheapest(problem.refined(start, 3, 2e-2) for start in starts), 15, 1e-2)


def _polished(problem: Problem, model: Candidate, keep_order: bool, integrators: int | None) -> Candidate:
    work = total_length(problem.records) * len(model.C) * (model.order + 2) ** 2
    iterations = int(np.clip(6e6 / work, 4, 40))
    model = problem.refined(model, iterations, 3e-3)
    if not math.isfinite(model.cost):
        return model
    if not keep_order:
        model = _with_fewer_modes(problem, model)
    problem, model = _with_fewer_terms(problem, model)
    if integrators is not None:
        return _with_integrators(problem, model, min(integrators, model.order), iterations // 2)
    for count in range(int((np.abs(np.linalg.eigvals(model.A) - 1) * problem.longest < 4).sum()), 0, -1):
        snapped = _with_integrators(problem, model, count, iterations // 2)
        if snapped.cost < model.cost + STATE_IN_A_TEST:
            return snapped
    return model


def _with_fewer_modes(problem: Problem, model: Candidate) -> Candidate:
    """Without those that the data does not support, such as the ones that only made up for decimation."""
    while fewer := [less for less in shrunk(problem, model) if less.order >= problem.integrators]:
        less = supported(problem, fewer)
        if less.cost < model.cost + 3:  # beyond that, no refinement makes up for the mode
            less = problem.refined(less, 6, 1e-2)
        if not math.isfinite(less.cost) or supported(problem, [less, model]) is model:
            break
        model = less
    return model


def _with_fewer_terms(problem: Problem, model: Candidate) -> tuple[Problem, Candidate]:
    """Without the direct terms, and the dead times under a sample, if the data does not support them."""
    for delayed, feedthrough in (
        (problem.delayed & (model.delays > 0.05), problem.feedthrough),
        (problem.delayed & (model.delays > 1), problem.feedthrough),
        (problem.delayed, np.zeros_like(problem.feedthrough)),
    ):
        simpler = replace(problem, delayed=delayed & problem.delayed, feedthrough=feedthrough)
        if (model.delays * ~simpler.delayed).any() or model.D[:, np.flatnonzero(~feedthrough)].any():
            less = simpler.refined(simpler.fitted(model.A, model.C, model.delays * simpler.delayed), 2, 1e-2)
            if supported(problem, [less, model]) is model:
                continue
            model = less
        problem = simpler
    return problem, model


def _with_integrators(problem: Problem, model: Candidate, count: int, iterations: int) -> Candidate:
    """The model with its slowest poles at exactly 1, so that a controller can recognise them."""
    distances = np.sort(np.abs(np.linalg.eigvals(model.A) - 1))
    if not count:
        return model
    border = (distances[count - 1] + distances[count]) / 2 if count < model.order else math.inf
    T, Z, others = linalg.schur(model.A, sort=lambda re, im: math.hypot(re - 1, im) >= border)
    count, slow = model.order - others, T[others:, others:].copy()
    problem = replace(problem, integrators=count)

    def fitted(links: Array) -> Candidate:
        A = T.copy()
        A[others:, others:] = np.eye(count) + links
        return problem.refined(
            replace(problem.fitted(A, model.C @ Z, model.delays), integrators=count), iterations, 1e-2
        )

    side_by_side = fitted(0 * slow)
    if count == 1 or side_by_side.cost < model.cost + 0.5 * len(model.C):
        return side_by_side
    return cheapest([side_by_side, fitted(np.triu(slow, 1)), fitted(np.tril(slow, -1))])
