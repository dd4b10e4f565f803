"""The choice of decimation, dead time, horizon and order."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from controllers.errors import DesignError
from controllers.identification.dead_time import estimate_delays
from controllers.identification.records import liveliest, oversampling, total_length
from controllers.identification.recursion import spectral_radius
from controllers.identification.refine import CLOSE_ENOUGH, Candidate, Problem
from controllers.identification.sampling import change_step
from controllers.identification.subspace import Mon4sid
from controllers.signals import Array

ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20)
SEARCH_SAMPLES = 1200
"""Records are decimated towards this length while orders are compared, as far as their bandwidth allows."""
LONGEST_SEARCH = 6000
LONGEST_POLISH = 30_000
NO_MODEL = "No linear model fits this data. Check it for outliers and for columns mixed up."


@dataclass(frozen=True)
class Projection:
    """MON4SID at one choice of decimation, dead times and horizon."""

    method: Mon4sid
    decimation: int
    delays: Array
    horizon: int


@dataclass(frozen=True)
class Choice:
    """The chosen model, at `decimation` times the step of the data, and the evidence for its order."""

    model: Candidate
    decimation: int
    singular_values: Array
    errors: dict[int, float]
    """For each order tried, the outputs' geometric mean error as a share of their spread."""


def choose_model(problem: Problem, order: int | None, integrators: int | None) -> Choice:
    """The best model of the given order, or of the order that the data supports.

    `integrators` poles are put at exactly 1; with None, those that the records cannot tell from it.
    """
    length = total_length(problem.records)
    coarse = min(oversampling(problem.records, 0.03), math.ceil(length / SEARCH_SAMPLES))
    search = _thinned(problem, coarse, LONGEST_SEARCH)
    projections = list(_projections(search, order))
    ladder = _climb(search, projections, order, at_least=integrators or 0)
    best = ladder[order] if order else _supported(search, ladder)

    fine = min(coarse, math.ceil(length / LONGEST_POLISH))
    polish = _thinned(problem, fine, LONGEST_POLISH)
    if fine != coarse or total_length(polish.records) != total_length(search.records):
        A = change_step(best.A, best.B, fine / coarse)[0]
        best = polish.with_best_gains(polish.blank(_inside(A, polish), best.C, best.delays * coarse / fine))
    effort = int(np.clip(6e6 / (total_length(polish.records) * len(best.C) * (best.order + 2) ** 2), 4, 40))
    best = polish.refined(best, effort, 3e-3)
    if not order:
        best = _pruned(polish, best, at_least=max(integrators or 0, 1))
    best = _with_integrators(polish, best, integrators, effort)
    if (slight := (best.delays > 0) & (best.delays < 0.05)).any():  # not worth a state to a controller
        best = polish.with_best_gains(replace(best, delays=np.where(slight, 0.0, best.delays)))
    if not math.isfinite(best.cost):
        raise DesignError(NO_MODEL)
    return Choice(best, fine, projections[0].method.singular_values, _errors(ladder))


def choose_unrefined(problem: Problem, order: int | None) -> Choice:
    """The MON4SID model that simulates best, as the method gives it. The records must start at rest."""
    projections = list(_projections(problem, order))
    ladder = {}
    for n in [order] if order else ORDERS:
        best = min(map(problem.scored, _subspace_models(problem, projections, n)), key=_cost, default=None)
        if best and math.isfinite(best.cost):
            ladder[n] = best
    if not ladder:
        raise DesignError(NO_MODEL)
    return Choice(_supported(problem, ladder), 1, projections[0].method.singular_values, _errors(ladder))


def _errors(ladder: dict[int, Candidate]) -> dict[int, float]:
    return {n: math.exp(model.cost / len(model.C) / 2) for n, model in ladder.items()}


def _thinned(problem: Problem, decimation: int, samples: int) -> Problem:
    records = [record.decimated(decimation) for record in problem.records if len(record) >= 8 * decimation]
    records = liveliest(records, samples, count=len(records) if problem.at_rest else 8)
    return replace(problem, records=records, slowest=problem.slowest / decimation)


def _projections(problem: Problem, order: int | None) -> Iterator[Projection]:
    m, p = problem.records[0].u.shape[1], problem.records[0].y.shape[1]
    estimate = estimate_delays(problem.records)
    least = 1 + math.ceil((order or 1) / p)
    for decimation in sorted({1, oversampling(problem.records, 0.15)}):
        for delays in [estimate, np.zeros(m)] if estimate.any() else [estimate]:
            records = [replace(r, u=r.inputs(delays)).decimated(decimation) for r in problem.records]
            pairs = [(r.u if r.at_rest else np.column_stack([r.u, np.ones(len(r))]), r.y) for r in records]
            most = min(
                total_length(records) // (4 * (m + p) + 2), max(map(len, records)) // 3, 160 // (m + p)
            )
            if decimation == 1 or most >= least:
                for horizon in sorted({max(min(wanted, most), least) for wanted in (8, 24)}, reverse=True):
                    yield Projection(Mon4sid(pairs, horizon), decimation, delays, horizon)


def _climb(
    problem: Problem, projections: Sequence[Projection], order: int | None, at_least: int
) -> dict[int, Candidate]:
    """A refined model of each order, until further rungs bring nothing that the data supports."""
    m, p = problem.records[0].u.shape[1], problem.records[0].y.shape[1]
    most = order or min(max(total_length(problem.records) * p // (8 * (m + p + 1)), at_least, 1), ORDERS[-1])
    ladder: dict[int, Candidate] = {}
    below = problem.with_best_gains(problem.blank(np.zeros((0, 0)), np.zeros((p, 0)), projections[0].delays))
    for n in [*(n for n in ORDERS if max(p, at_least) <= n < most), most]:
        best = _best_of_order(problem, projections, n, below)
        if math.isfinite(best.cost):
            ladder[n] = below = best
        if ladder and not order:
            error = min(_errors(ladder).values())
            idle = sum(rung > _supported(problem, ladder).order for rung in ladder)
            if error < 1.7 * CLOSE_ENOUGH or idle >= (1 if error < 4 * CLOSE_ENOUGH else 2):
                break
    if not ladder or (order and order not in ladder):
        raise DesignError(NO_MODEL)
    return ladder


def _best_of_order(
    problem: Problem, projections: Sequence[Projection], order: int, below: Candidate
) -> Candidate:
    """The best of MON4SID's models races the model of the rung below, and the winner is refined further."""
    found = list(_subspace_models(problem, projections, order))
    if problem.at_rest:  # they can be simulated as they are, which sorts out most of them cheaply
        found = sorted(map(problem.scored, found), key=_cost)[:3]
    starts = [problem.with_best_gains(problem.blank(model.A, model.C, model.delays)) for model in found]
    starts = [*sorted(starts, key=_cost)[:1], _grown(problem, below, order)]
    best = min((problem.refined(start, 3, 2e-2) for start in starts), key=_cost)
    return problem.refined(best, 15, 2e-2)


def _cost(model: Candidate) -> float:
    return model.cost


def _subspace_models(problem: Problem, projections: Sequence[Projection], order: int) -> Iterator[Candidate]:
    for projection in projections:
        if order <= projection.method.max_order:
            found = projection.method.realise(order)
            A, B = change_step(found.A, found.B, 1 / projection.decimation)
            D = found.D.copy()
            D[:, np.flatnonzero(~problem.feedthrough)] = 0
            yield replace(problem.blank(_inside(A, problem), found.C, projection.delays), B=B, D=D)


def _inside(A: Array, problem: Problem) -> Array:
    """A with each pole that lies beyond its limit reflected in that circle."""
    T, Z = linalg.schur(A)
    firsts = [row for row in range(len(T)) if not (row and T[row, row - 1])]
    blocks = [T[first:last, first:last] for first, last in itertools.pairwise([*firsts, len(T)])]
    limits = problem.limits(len(T))
    for block in sorted(blocks, key=spectral_radius):
        if (modulus := spectral_radius(block)) > limits[0]:
            block *= (limits[0] / modulus) ** 2
        limits = limits[len(block) :]
    return Z @ T @ Z.T


def _grown(problem: Problem, model: Candidate, order: int) -> Candidate:
    """The model with further lags where its errors are largest: a start that is never worse than the rung below."""
    while model.order < order and math.isfinite(model.cost):
        errors = np.vstack(problem.errors(model))
        direction = np.linalg.eigh(errors.T @ errors)[1][:, -1:]
        C = np.hstack([model.C, direction])
        poles = np.exp(-1 / np.geomspace(1.5, max(min(problem.longest / 10, problem.slowest / 3), 2), 3))
        trials = (problem.blank(linalg.block_diag(model.A, pole), C, model.delays) for pole in poles)
        model = min(map(problem.with_best_gains, trials), key=_cost)
    return model


def _pruned(problem: Problem, model: Candidate, at_least: int) -> Candidate:
    """Without the modes that the data does not support, such as those that only made up for decimation."""
    while math.isfinite(model.cost):
        fewer = [
            problem.with_best_gains(less)
            for less in _without_a_mode(problem, model)
            if less.order >= at_least
        ]
        if not fewer:
            break
        less = problem.refined(min(fewer, key=_cost), 6, 1e-2)
        if not math.isfinite(less.cost) or _supported(problem, {1: less, 2: model}) is model:
            break
        model = less
    return model


def _without_a_mode(problem: Problem, model: Candidate, count: int = 3) -> Iterator[Candidate]:
    """For each of the `count` modes that add least to the outputs, the dynamics without it."""
    poles, vectors = np.linalg.eig(model.A)
    shares = np.linalg.lstsq(vectors, problem.states(model).T, rcond=None)[0]
    strengths = np.linalg.norm(model.C @ vectors, axis=0) * np.linalg.norm(shares, axis=1)
    for index in [index for index in np.argsort(strengths) if poles[index].imag >= 0][:count]:
        others = vectors[:, (poles != poles[index]) & (poles != poles[index].conjugate())]
        basis = np.linalg.svd(np.hstack([others.real, others.imag]))[0][:, : others.shape[1]]
        yield problem.blank(basis.T @ model.A @ basis, model.C @ basis, model.delays)


def _supported(problem: Problem, ladder: dict[int, Candidate]) -> Candidate:
    """The order with the least information criterion, counting only as many samples as have independent errors."""
    best = min(ladder.values(), key=_cost)
    samples = independent_samples(np.vstack(problem.errors(best)))
    least = LEAST_GAIN[problem.at_rest]
    per_state = PENALTY(samples) * (len(best.delays) + len(best.C))
    return min(ladder.values(), key=lambda model: model.cost + max(per_state / samples, least) * model.order)


PENALTY = lambda s: max(2, math.log(s))
LEAST_GAIN = 0.02, 0.2


def independent_samples(errors: Array) -> float:
    """The number of rows over the errors' correlation time, averaged over the columns."""
    spectrum = np.abs(np.fft.rfft(errors - errors.mean(0), 2 * len(errors), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(errors) // 4 + 1]
    correlation = covariance / np.maximum(covariance[0], 1e-300)
    until_first_zero = np.cumprod(correlation > 0, axis=0)
    times = np.maximum(2 * (correlation * until_first_zero).sum(0) - 1, 1)
    return float(np.mean(len(errors) / times))


def _with_integrators(problem: Problem, model: Candidate, count: int | None, effort: int) -> Candidate:
    """The model with its slowest poles at exactly 1, so that a controller can recognise them."""
    distances = np.sort(np.abs(np.linalg.eigvals(model.A) - 1))
    count = int((distances * problem.longest < 0.5).sum()) if count is None else min(count, model.order)
    if not count or not math.isfinite(model.cost):
        return model
    border = (distances[count - 1] + distances[count]) / 2 if count < model.order else math.inf
    T, Z, others = linalg.schur(model.A, sort=lambda re, im: math.hypot(re - 1, im) >= border)
    count = model.order - others
    slow = T[others:, others:]
    # Integrators stand side by side, unless the data needs them in series.
    forms = [np.eye(count)] + [
        np.eye(count) + part for part in (np.triu(slow, 1), np.tril(slow, -1)) if part.any()
    ]
    fits = []
    for form in forms:
        T[others:, others:] = form
        start = replace(problem.blank(T.copy(), model.C @ Z, model.delays), integrators=count)
        fits.append(problem.refined(problem.with_best_gains(start), effort // 2, 1e-2))
        if fits[0].cost < model.cost + 0.5 * len(model.C):
            break
    return min(fits, key=_cost)
