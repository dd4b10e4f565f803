"""Prediction-error models of rising order, and the variants of the chosen one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from controllers.identification.fitting.candidate import Candidate, Structure, cheapest
from controllers.identification.fitting.cross_validation import Fit, cross_validated, standard_error
from controllers.identification.fitting.prediction_error import CLOSE_ENOUGH, Problem
from controllers.identification.fitting.records import total_length
from controllers.identification.fitting.regression import affordable_windows, past_means, unexplained
from controllers.identification.fitting.selection import simplest, slow_modes
from controllers.identification.fitting.starts import (
    Projection,
    grown,
    project,
    subspace_models,
)

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
SPARE_PARAMETERS = 22
"""Those of the states beyond one for each output, in a log. More take long, and ARX offers them cheaply."""
DELAY_TRIALS = 16
STEADY_DRIFT = 3.5
"""The standard errors by which a slope must differ from zero. A wandering disturbance often shows two."""
WHITENESS = 0.01
"""The level of the test that a model's errors are white. If they are, no other family can do better."""


def leaves_nothing(problem: Problem, fit: Fit) -> bool:
    """Whether a log's free-run errors are negligible or white, with no slow mode to hide a drift."""
    if problem.at_rest or problem.closed_loop or slow_modes(fit.model, problem.longest):
        return False
    errors, windows = np.vstack(problem.errors(fit.model)), affordable_windows(problem.longest)
    luck = special.chdtri(windows, WHITENESS) / len(errors)
    return all(
        each.std() < CLOSE_ENOUGH
        or unexplained(each, past_means(each, windows)).var() > (1 - luck) * each.var()
        for each in errors.T
    )


def climbed(
    problem: Problem, structure: Structure, projections: Sequence[Projection], order: int | None
) -> list[Fit]:
    """A model of each order until more states bring nothing, or that of the given order."""
    m, p = problem.shape
    affordable = total_length(problem.records) * p // (6 * (m + p + 1))
    highest = max(ORDERS[-1], p) if problem.at_rest else p + SPARE_PARAMETERS // (m + 1)
    most = order or min(max(affordable, problem.allowed.integrators, 1), highest)
    below = problem.fitted(
        problem.blank(structure, np.zeros((0, 0)), np.zeros((p, 0)), projections[0].delays)
    )
    # A search that may not cross the limit of stability stalls there.
    loose = problem if problem.at_rest else replace(problem, growth=2.0)
    fits: list[Fit] = []
    for n in [
        *(n for n in ORDERS if max(p if problem.at_rest else p - 1, problem.allowed.integrators) <= n < most),
        most,
    ]:
        below = _best_of_order(loose, projections, n, below)
        best = below if problem.at_rest else _stable_or_integrating(problem, below)
        if best.order == (order or n) and math.isfinite(best.cost):
            fits.append(_validated(problem, best))
        if fits:
            chosen = simplest(problem, fits)
            beyond = sum(fit.model.order > chosen.model.order for fit in fits)
            # The less is left to explain, the sooner the search may end. Resonances come in pairs of states.
            error = math.inf if problem.closed_loop else math.sqrt(np.nanmean(chosen.errors**2))
            little = error < 5 * CLOSE_ENOUGH or (beyond == 1 and leaves_nothing(problem, chosen))
            if beyond >= (0 if error < 1.7 * CLOSE_ENOUGH else 1 if little else 2):
                break
    return fits


def _best_of_order(
    problem: Problem, projections: Sequence[Projection], order: int, below: Candidate
) -> Candidate:
    """MON4SID's best model races the one `below` with a further lag, and the winner is refined to the end."""
    starts = [grown(problem, below, order)]
    if found := list(subspace_models(problem, below.structure, projections, order)):
        if problem.at_rest:  # they can be simulated as they are, which sorts out most of them cheaply
            found = sorted(map(problem.scored, found), key=lambda model: model.cost)[:3]
        starts.append(cheapest(problem.fitted(replace(model, noise=below.noise)) for model in found))
    best = _finished(problem, cheapest(problem.refined(start, 3, 2e-2) for start in starts))
    return best if math.isfinite(best.cost) else below


def _stable_or_integrating(problem: Problem, model: Candidate) -> Candidate:
    """With a pole that hardly fades, or grows, made an integrator. The cost is infinite if others remain."""
    if math.isfinite((stable := problem.scored(model)).cost) or not model.order:
        return stable
    return _finished(problem, cheapest(map(problem.fitted, _with_integrators(problem, model, 1))))


def _finished(problem: Problem, model: Candidate, iterations: int = 15) -> Candidate:
    # What a noise model leaves is mostly noise, so that small gains count.
    return problem.refined(model, iterations, 2e-3 if model.structure.windows else 1e-2)


def _validated(problem: Problem, model: Candidate) -> Fit:
    process = len(model.C) == 1 and model.driven <= 2
    return cross_validated(problem, model, "process model" if process else "state space")


def with_variants(problem: Problem, fits: list[Fit], order: int | None, integrators: int | None) -> list[Fit]:
    """The ladder, and its chosen model with each kind of term changed in turn."""

    def tried(models: Iterable[Candidate]) -> list[Fit]:
        best = min(map(problem.fitted, models), key=lambda model: model.cost, default=None)
        best = best and _finished(problem, best, 6 if problem.at_rest else 15)
        return [_validated(problem, best)] if best and math.isfinite(best.cost) else []

    def without(model: Candidate, **terms: np.ndarray) -> Iterator[Candidate]:
        if any((kept != getattr(model.structure, name)).any() for name, kept in terms.items()):
            less = problem.blank(replace(model.structure, **terms), model.A, model.C, model.delays)  # type: ignore[arg-type]
            yield replace(less, noise=model.noise)

    rungs = [fit.model for fit in fits]
    delays = cheapest(rungs).delays
    if (
        np.abs(delays - rungs[0].delays).max(initial=0) > 1 and not problem.at_rest
    ):  # a local minimum, perhaps
        fits += tried([replace(rungs[0], delays=delays)])
    if problem.closed_loop and rungs[0].structure.windows:  # a faint dead time has many local minima
        for j in np.flatnonzero(problem.allowed.delayed):
            fits += tried(_with_other_delays(simplest(problem, fits).model, int(j)))
    # Only beside a noise model can a drift be told from a disturbance that wanders.
    if rungs[0].structure.windows and not (order or problem.closed_loop):
        chosen = simplest(problem, fits).model
        for each in [each for each in rungs if each.order <= chosen.order and not each.structure.integrators][
            -2:
        ]:
            fits += filter(_drifts_steadily, tried([_with_drift(problem, each)]))
    model = simplest(problem, fits).model
    fits += tried(without(model, direct=np.zeros_like(model.structure.direct)))
    model = simplest(problem, fits).model
    if 0 < (model.delays > 1).sum() < np.count_nonzero(model.delays):
        fits += tried(without(model, delayed=model.delays > 1))
    prompt = list(without(model, delayed=np.zeros_like(model.structure.delayed))) * bool(model.delays.any())
    fits += tried(prompt)
    # A further lag may do a dead time's work. Special states must remain the last.
    if not (order or problem.at_rest or model.structure.drifts or model.structure.integrators):
        fits += tried(grown(problem, problem.fitted(each), each.order + 1) for each in prompt)
    model = simplest(problem, fits).model
    if integrators:
        return tried(_with_integrators(problem, model, min(integrators, model.order)))
    if integrators is None:
        near = int((np.abs(np.linalg.eigvals(model.A) - 1) * problem.longest < 4).sum())
        for count in range(1, near + 1):
            fits += tried(_with_integrators(problem, model, count))
    return fits


def _with_other_delays(model: Candidate, j: int) -> Iterator[Candidate]:
    """Of input `j`, up to three times as long."""
    for delay in np.linspace(0, max(3 * model.delays[j], DELAY_TRIALS), DELAY_TRIALS + 1)[1:]:
        yield replace(model, delays=np.where(np.arange(len(model.delays)) == j, delay, model.delays))


def _with_drift(problem: Problem, model: Candidate) -> Candidate:
    """One output's model, with a straight line that no input reaches, so that it is no part of the gains."""
    pole = math.exp(-0.01 / problem.longest)  # stable, and yet all but 1
    A = linalg.block_diag(model.A, [[pole, 1 / problem.longest], [0, pole]])
    return problem.blank(replace(model.structure, drifts=2), A, np.c_[model.C, 1, 0], model.delays)


def _drifts_steadily(fit: Fit) -> bool:
    doubt = standard_error([replica.starts[0, -1] for replica in fit.replicas])
    return bool(abs(fit.model.starts[0, -1]) > STEADY_DRIFT * doubt)


def _with_integrators(problem: Problem, model: Candidate, count: int) -> Iterator[Candidate]:
    """With its slowest poles at exactly 1, where a controller recognises them: side by side, or chained."""
    distances = np.sort(np.abs(np.linalg.eigvals(model.A) - 1))
    border = (distances[count - 1] + distances[count]) / 2 if count < model.order else math.inf
    T, Z, others = linalg.schur(model.A, sort=lambda re, im: math.hypot(re - 1, im) >= border)
    count, slow = model.order - others, T[others:, others:]
    for links in [0 * slow, np.triu(slow, 1), np.tril(slow, -1)][: 3 if count > 1 else 1]:
        A = T.copy()
        A[others:, others:] = np.eye(count) + links
        terms = replace(model.structure, integrators=count)
        yield problem.blank(terms, A, model.C @ Z, model.delays)


def with_fast_modes(problem: Problem, fit: Fit, order: int | None) -> Fit:
    """Or `fit` itself. Decimation hides such modes, and an experiment is clean enough to show them."""
    fits, projections = [fit], project(problem, fit.model.delays.round(), order)
    for n in [order] if order else range(fit.model.order, ORDERS[-1]):
        if np.mean(fit.errors**2) < CLOSE_ENOUGH**2 / 100 or n > fit.model.order + 1:
            break
        fits.append(_validated(problem, _best_of_order(problem, projections, n, fits[-1].model)))
        fit = simplest(problem, fits)
    return fit
