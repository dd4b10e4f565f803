"""The families of models that are tried, and the choice among them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from controllers.errors import DesignError
from controllers.identification.fitting.arx import ARX, regularised_arx
from controllers.identification.fitting.candidate import Candidate, Structure, cheapest
from controllers.identification.fitting.cross_validation import Fit, cross_validated, standard_error
from controllers.identification.fitting.dead_time import estimate_delays
from controllers.identification.fitting.prediction_error import CLOSE_ENOUGH, Problem
from controllers.identification.fitting.records import most_excited, oversampling, total_length
from controllers.identification.fitting.regression import affordable_windows, past_means, unexplained
from controllers.identification.fitting.selection import simplest, simplest_of, slow_modes
from controllers.identification.fitting.starts import (
    Projection,
    grown,
    project,
    subspace_models,
    within_limits,
)
from controllers.models.sampling import change_step
from controllers.signals import Array

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
ARX_LAGS = (1, 2, 4, 6, 9, 13, 20)
MAX_ORDER = 40
SPARE_PARAMETERS = 22
"""Those of the states beyond one for each output, in a log. More take long, and ARX offers them cheaply."""
SEARCH_SAMPLES, SEARCH_READINGS = 1200, 10_000
"""Forms of model are searched on records that are decimated towards the first size, and cut to the second."""
CONTEST_READINGS = 40_000
"""The search's winner meets the ARX models on this much of those records."""
STEADY_DRIFT = 3.5
"""The standard errors by which a slope must differ from zero. A wandering disturbance often shows two."""
WHITENESS = 0.01
"""The level of the test that a model's errors are white. If they are, no other family can do better."""
CLOSED_LOOP_LAGS = 4
"""The fewest of an ARX model under feedback. With fewer, noise and plant share poles, which biases both."""
BLURRED = 5
"""A search on data that is decimated this much more than the final fit's may have missed fast modes."""
POLISH_SIZE = 2_500_000
"""Readings times parameters in the last refinement, which bounds its time and memory."""
NO_MODEL = "No linear model fits this data. Check it for outliers and for columns mixed up."


@dataclass(frozen=True)
class Choice:
    """The chosen model of some of the outputs, and those that it was compared with."""

    outputs: list[int]
    problem: Problem
    decimation: int
    fit: Fit
    rivals: Sequence[Fit]
    singular_values: Array
    delays: Array
    """The first estimate of the dead times."""


def choose_models(problem: Problem, order: int | None, integrators: int | None) -> list[Choice]:
    """One model of all outputs, or a model of each. With `integrators` None, their number is chosen too."""
    most = max(
        SEARCH_READINGS // sum(problem.shape), 2 * SEARCH_SAMPLES if problem.at_rest else SEARCH_SAMPLES
    )
    coarse = _decimation(problem, SEARCH_SAMPLES, most)
    search, (m, p) = _thinned(problem, coarse, most), problem.shape
    if order or problem.at_rest:
        chosen = [_search(search, list(range(p)), order, integrators, [0] if problem.at_rest else None)]
    else:
        contest = _thinned(problem, coarse, max(most, CONTEST_READINGS // (m + p)))
        apart = [_contest(contest, _search(search, [i], None, integrators)) for i in range(p)]
        # Noise models serve one output each, so all outputs together are searched without them.
        joint = (
            [_contest(contest, _search(search, list(range(p)), None, integrators, [0]))] if p > 1 else apart
        )
        # Integrators that were fitted apart may have no inputs at which they all rest.
        options = [joint, apart][: 1 + (sum(part.fit.model.structure.integrators for part in apart) < 2)]
        chosen = options[simplest_of(contest, [[part.fit for part in parts] for parts in options])]
    return [_polished(problem, part, coarse, order) for part in chosen]


def choose_unrefined(problem: Problem, order: int | None) -> list[Choice]:
    """The MON4SID model that simulates best, as the method gives it. The records must start at rest."""
    projections, fits = project(problem, _delays(problem, 0), order), []
    for n in [order] if order else ORDERS:
        models = list(
            map(
                problem.scored,
                subspace_models(problem, replace(problem.allowed, integrators=0), projections, n),
            )
        )
        if models and math.isfinite((model := cheapest(models)).cost):
            errors = np.vstack(problem.errors(model))
            fits.append(Fit(model, "MON4SID", errors, errors, [], np.zeros(len(model.C))))
    if not fits:
        raise DesignError(NO_MODEL)
    outputs = list(range(problem.shape[1]))
    return [
        Choice(
            outputs,
            problem,
            1,
            simplest(problem, fits),
            fits,
            projections[0].method.singular_values,
            projections[0].delays,
        )
    ]


def _delays(problem: Problem, windows: int) -> Array:
    found = estimate_delays(problem.records, problem.allowed.direct, windows, wary=not problem.closed_loop)
    return found * problem.allowed.delayed


def _thinned(problem: Problem, factor: int, most: int) -> Problem:
    records = [each.decimated(factor) for each in problem.records if len(each) >= problem.blind + 8 * factor]
    records = most_excited(records, most, count=len(records) if problem.at_rest else 8)
    return replace(problem, records=records, slowest=problem.slowest / factor, blind=problem.blind // factor)


def _decimation(problem: Problem, aim: int, most: int) -> int:
    """Towards `aim` rows, as far as the outputs' bandwidth allows. A log that is still too long is cut.

    A planned experiment needs all its parts, so it is decimated to `most` rows instead. Under feedback there
    is no decimation, as that would blur which signal moved first.
    """
    length = total_length(problem.records)
    factor = 1 if problem.closed_loop else min(oversampling(problem.records, 0.03), math.ceil(length / aim))
    if problem.at_rest:
        return max(factor, math.ceil(length / most))
    # Decimation blurs a dead time, so a log with rows to spare spends them on a shorter step.
    return math.ceil(factor * aim / most) if length > factor * most else factor


def _of_outputs(problem: Problem, outputs: list[int]) -> Problem:
    records = [replace(record, y=record.y[:, outputs]) for record in problem.records]
    return replace(problem, records=records, fed_back=problem.fed_back[outputs])


def _search(
    problem: Problem,
    outputs: list[int],
    order: int | None,
    integrators: int | None,
    noise_models: Sequence[int] | None = None,
) -> Choice:
    """Among the models that the prediction-error method fits."""
    problem = _of_outputs(problem, outputs)
    most = affordable_windows(problem.longest)
    noise_models = noise_models or [min(2, most) if problem.closed_loop else 0, most]
    guesses = {
        windows or most: _delays(problem, windows or most)
        for windows in {windows or most for windows in noise_models}
    }
    delays = np.max(list(guesses.values()), axis=0)
    if not problem.at_rest:
        # After a dead time, a direct term would be another way to say that it is a sample shorter.
        allowed = replace(problem.allowed, direct=problem.allowed.direct & (delays < 2))
        blind = min(math.ceil(1.2 * delays.max()), min(map(len, problem.records)) // 2)
        problem = replace(problem, allowed=allowed, blind=blind)
    starts = {windows: project(problem, guess, order) for windows, guess in guesses.items()}
    fits: list[Fit] = []
    for windows in dict.fromkeys(noise_models):
        projections = starts[windows or most]
        ladder = _ladder(
            problem, replace(problem.allowed, windows=windows, integrators=0), projections, order
        )
        fits += _with_variants(problem, ladder, order, integrators) if ladder else []
        if fits and _leaves_nothing(problem, simplest(problem, fits)):
            break
    if not fits:
        raise DesignError(NO_MODEL)
    singular_values = projections[0].method.singular_values
    return Choice(outputs, problem, 1, simplest(problem, fits), fits, singular_values, delays)


def _contest(whole: Problem, choice: Choice) -> Choice:
    """The search's winner against the ARX models, which can afford more of a long log."""
    problem = replace(
        _of_outputs(whole, choice.outputs), allowed=choice.problem.allowed, blind=choice.problem.blind
    )
    (m, p), fits = problem.shape, list(choice.rivals)
    if total_length(problem.records) != total_length(choice.problem.records):
        fits = list(filter(None, [_refitted(problem, choice.fit, 1.0)]))
    depths = [lags for lags in ARX_LAGS if lags * p <= MAX_ORDER and 5 * lags * (m + p) < problem.longest]
    if problem.closed_loop:
        depths = [lags for lags in depths if lags >= min(CLOSED_LOOP_LAGS, depths[-1])]
    if not (fits and _leaves_nothing(problem, simplest(problem, fits))):
        for lags, delays in itertools.product(depths, np.unique([0 * choice.delays, choice.delays], axis=0)):
            fits += filter(None, [regularised_arx(problem, lags, delays)])
    if not fits:
        raise DesignError(NO_MODEL)
    return replace(choice, problem=problem, fit=simplest(problem, fits), rivals=fits)


def _leaves_nothing(problem: Problem, fit: Fit) -> bool:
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


def _ladder(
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
            little = error < 5 * CLOSE_ENOUGH or (beyond == 1 and _leaves_nothing(problem, chosen))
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


def _with_variants(
    problem: Problem, fits: list[Fit], order: int | None, integrators: int | None
) -> list[Fit]:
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


def _with_fast_modes(problem: Problem, fit: Fit, order: int | None) -> Fit:
    """Or `fit` itself. Decimation hides such modes, and an experiment is clean enough to show them."""
    fits, projections = [fit], project(problem, fit.model.delays.round(), order)
    for n in [order] if order else range(fit.model.order, ORDERS[-1]):
        if np.mean(fit.errors**2) < CLOSE_ENOUGH**2 / 100 or n > fit.model.order + 1:
            break
        fits.append(_validated(problem, _best_of_order(problem, projections, n, fits[-1].model)))
        fit = simplest(problem, fits)
    return fit


def _refitted(problem: Problem, fit: Fit, ratio: float) -> Fit | None:
    """To the end, on records whose step is `ratio` times as long."""
    model, rows = fit.model, total_length(problem.records)
    if rows != len(fit.errors):
        A = within_limits(change_step(model.A, model.B, ratio)[0], problem, model.structure)
        model = problem.fitted(problem.blank(model.structure, A, model.C, model.delays / ratio))
    iterations = int(np.clip(6e6 / (rows * len(model.C) * (model.order + 2) ** 2), 4, 30))
    model = problem.refined(model, iterations, 3e-3 if problem.at_rest else 0.1 / rows)
    return cross_validated(problem, model, fit.family) if math.isfinite(model.cost) else None


def _polished(whole: Problem, choice: Choice, coarse: int, order: int | None) -> Choice:
    """The chosen model, fitted anew to as much of the data as is affordable, at as short a step."""
    model, family, (m, p) = choice.fit.model, choice.fit.family, choice.problem.shape
    whole = replace(
        _of_outputs(whole, choice.outputs),
        allowed=choice.problem.allowed,
        blind=choice.problem.blind * coarse,
    )
    samples = max(POLISH_SIZE // (p * (model.order + 1) * (model.order + m + 2)), 10 * SEARCH_SAMPLES)
    fine = coarse if family == ARX else _decimation(whole, samples, samples)  # the lags are whole samples
    problem = _thinned(whole, fine, samples)
    if family == ARX:
        fit = regularised_arx(problem, model.order // p, model.delays)
    else:
        fit = _refitted(problem, choice.fit, fine / coarse)
        if fit and problem.at_rest and coarse >= BLURRED * fine and not model.structure.integrators:
            fit = _with_fast_modes(problem, fit, order)
    return (
        replace(choice, problem=problem, decimation=fine, fit=fit)
        if fit
        else replace(choice, decimation=coarse)
    )
