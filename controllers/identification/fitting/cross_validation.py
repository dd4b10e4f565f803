"""Blocked cross-validation: the choice among models, and the spread of each one's parameters."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.prediction_error import Problem, error_floor, normal_equations
from controllers.identification.fitting.records import Flags, total_length
from controllers.identification.fitting.regression import damped_solve
from controllers.signals import Array

BLOCKS = 8
HELD_OUT = 0.95
"""The share of a block's weight that is withheld. The rest pins what no other block shows, as a lone step."""
NEGLIGIBLE, SERIOUS = 0.02, 0.25
"""A squared error that is larger by the first share never counts as worse, and by the second always."""
CHANCE = 6.0
"""Over the number of rows, the share by which the best of many fits to white noise may lead by luck."""
STATE_PRICE = 0.2
"""The share of one output's squared error that a state must remove in a planned experiment.

With little noise, every further state helps a little, and a controller pays for each at every sample.
"""
SLOW_PRICE = 0.3
"""The same for a mode that is slower than a block of a log. Within the log, it can follow any drift."""
NUDGE = 1e-4
"""Replicas lie at this share of their true distance, where every property of a model changes linearly."""


@dataclass(frozen=True)
class Fit:
    model: Candidate
    family: str
    errors: Array
    """Each row's errors under the model that was fitted without its block. NaN in rows that are not used."""
    replicas: Sequence[Candidate]
    """Those models, each brought to `NUDGE` of its distance."""


def blocks(problem: Problem) -> list[slice]:
    edges = np.linspace(problem.blind, total_length(problem.records), BLOCKS + 1).astype(int)
    return list(itertools.starmap(slice, itertools.pairwise(edges.tolist())))


def cross_validated(problem: Problem, model: Candidate, family: str) -> Fit:
    """Each block's model is one Gauss-Newton step from the full fit, with errors linear in that step."""
    parts, cuts, free = list(problem.sensitivities(model)), blocks(problem), problem.free(model)
    hessians, gradients = normal_equations(model, parts, free, cuts)
    hessian, gradient = hessians.sum(0), gradients.sum(0)
    unfinished = damped_solve(hessian, gradient, 1e-9)  # the step that all blocks together would still take
    steps = np.zeros((len(cuts), len(free)))
    for step, own_hessian, own_gradient in zip(steps, hessians, gradients, strict=True):
        pull = HELD_OUT * (own_hessian @ unfinished - own_gradient)
        step[free] = damped_solve(hessian - HELD_OUT * own_hessian, pull, 1e-9)

    runs = np.full((len(cuts), total_length(problem.records), len(model.C)), np.nan)
    unfiltered = problem.sensitivities(replace(model, noise=0 * model.noise)) if model.noise.size else parts
    for one_step, free_run in zip(parts, unfiltered, strict=True):
        for k, i in enumerate(free_run.outputs):
            part = one_step if problem.fed_back[i] else free_run
            moved = (np.arange(len(free)) < len(free) - model.noise.size) | problem.fed_back[i]
            runs[:, part.rows, i] = part.table[:, k] - (steps * moved) @ part.weights[k].T @ part.table.T
    return Fit(model, family, held_out(problem, runs), [model.moved(NUDGE * step) for step in steps])


def held_out(problem: Problem, runs: Array) -> Array:
    """From the errors of each block's model on all rows, those on its own block."""
    errors = np.full(runs.shape[1:], np.nan)
    for block, run in zip(blocks(problem), runs, strict=True):
        # A noise model cares little for the outputs' level, so that comes from the other blocks.
        level = 0.0 if problem.at_rest else np.nanmean(np.delete(run, block, axis=0), axis=0)
        errors[block] = run[block] - level
    return errors


def standard_error(replicas: Sequence[Array]) -> Array:
    """The jackknife's, from a property's value for each of a fit's replicas."""
    return np.std(replicas, axis=0) / NUDGE * math.sqrt(len(replicas) - 1)


def losses(errors: Sequence[Array], fed_back: Flags) -> Array:
    """For each model, the mean over the outputs of the logarithm of its squared error, on shared rows.

    The error is the mean of the blocks' root mean squares, so that one wild block does not decide. The first
    column takes in all blocks, and each of the others all but one.
    """
    squares = np.array(errors) ** 2
    squares = squares[:, np.isfinite(squares).all(axis=(0, 2))]
    parts = np.array_split(squares, min(BLOCKS, squares.shape[1]), axis=1)
    sizes = np.sqrt(np.stack([block.mean(1) for block in parts], axis=1))
    total = sizes.sum(1, keepdims=True)
    means = np.concatenate([total / len(parts), (total - sizes) / (len(parts) - 1)], axis=1)
    return np.log(means**2 + error_floor(fed_back)).mean(2)


def simplest_of(problem: Problem, options: Sequence[Sequence[Fit]]) -> int:
    """The place of the smallest option that is not clearly worse than the best. Each covers all outputs."""
    (m, p), free_run = problem.shape, float(np.mean(~problem.fed_back))
    sizes = np.array([sum(fit.model.size for fit in option) for option in options])
    if problem.at_rest:
        prices = STATE_PRICE * sizes / (m + p)
    else:
        slow = [sum(_slow_modes(problem, fit.model) for fit in option) for option in options]
        prices = SLOW_PRICE * free_run * np.array(slow)
    table = losses([np.hstack([fit.errors for fit in option]) for option in options], problem.fed_back)
    table += prices[:, None] / p
    lags = table - table[table[:, 0].argmin()]
    standard_errors = lags[:, 1:].std(axis=1) * math.sqrt(BLOCKS - 1)  # the jackknife's
    rows = total_length(problem.records)
    least = min(max(NEGLIGIBLE * free_run, CHANCE / rows), SERIOUS)
    # One-step errors hardly change with the plant's model, so under feedback a smaller lag counts.
    clearly_worse = lags[:, 0] > np.clip((1 + free_run) * standard_errors, least, SERIOUS)
    # Among equally small ones, Schwarz's criterion on the one-step errors is the sharper judge.
    weight = math.log(rows) / rows
    surprises = [sum(fit.model.cost + weight * fit.model.noise.size for fit in option) for option in options]
    return int(np.lexsort(np.array([surprises, sizes, clearly_worse]))[0])


def simplest(problem: Problem, fits: Sequence[Fit]) -> Fit:
    return fits[simplest_of(problem, [[fit] for fit in fits])]


def _slow_modes(problem: Problem, model: Candidate) -> int:
    poles = np.linalg.eigvals(model.A[: model.driven, : model.driven])
    return int((np.abs(poles - 1) * problem.longest < BLOCKS).sum())
