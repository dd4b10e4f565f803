"""The stages of a fit: a search on a thinned copy of the data, a contest with ARX, and a last refinement."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError
from controllers.identification.fitting.arx import ARX, regularised_arx
from controllers.identification.fitting.candidate import cheapest
from controllers.identification.fitting.cross_validation import Fit, cross_validated
from controllers.identification.fitting.dead_time import estimate_delays
from controllers.identification.fitting.ladder import (
    ORDERS,
    climbed,
    leaves_nothing,
    with_fast_modes,
    with_variants,
)
from controllers.identification.fitting.prediction_error import Problem
from controllers.identification.fitting.records import most_excited, oversampling, total_length
from controllers.identification.fitting.regression import affordable_windows
from controllers.identification.fitting.selection import simplest, simplest_of
from controllers.identification.fitting.starts import (
    project,
    subspace_models,
    within_limits,
)
from controllers.models.sampling import change_step
from controllers.signals import Array

ARX_LAGS = (1, 2, 4, 6, 9, 13, 20)
MAX_ORDER = 40
SEARCH_SAMPLES, SEARCH_READINGS = 1200, 10_000
"""Forms of model are searched on records that are decimated towards the first size, and cut to the second."""
CONTEST_READINGS = 40_000
"""The search's winner meets the ARX models on this much of those records."""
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
    delays, terms, p = _delays(problem, 0), replace(problem.allowed, integrators=0), problem.shape[1]
    projections, fits = project(problem, delays, order), []
    for n in [order] if order else ORDERS:
        models = [problem.scored(model) for model in subspace_models(problem, terms, projections, n)]
        if models and math.isfinite((model := cheapest(models)).cost):
            errors = np.vstack(problem.errors(model))
            fits.append(Fit(model, "MON4SID", errors, errors, [], np.zeros(p)))
    if not fits:
        raise DesignError(NO_MODEL)
    singular_values = projections[0].method.singular_values
    return [Choice(list(range(p)), problem, 1, simplest(problem, fits), fits, singular_values, delays)]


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
        ladder = climbed(
            problem, replace(problem.allowed, windows=windows, integrators=0), projections, order
        )
        fits += with_variants(problem, ladder, order, integrators) if ladder else []
        if fits and leaves_nothing(problem, simplest(problem, fits)):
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
    if not (fits and leaves_nothing(problem, simplest(problem, fits))):
        for lags, delays in itertools.product(depths, np.unique([0 * choice.delays, choice.delays], axis=0)):
            fits += filter(None, [regularised_arx(problem, lags, delays)])
    if not fits:
        raise DesignError(NO_MODEL)
    return replace(choice, problem=problem, fit=simplest(problem, fits), rivals=fits)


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
            fit = with_fast_modes(problem, fit, order)
    return (
        replace(choice, problem=problem, decimation=fine, fit=fit)
        if fit
        else replace(choice, decimation=coarse)
    )
