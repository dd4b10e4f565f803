"""Blocked cross-validation: how well a model does on rows that it was not fitted to, and how sure it is."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.prediction_error import Problem, error_floor, normal_equations
from controllers.identification.fitting.records import total_length
from controllers.identification.fitting.regression import damped_solve
from controllers.signals import Array

BLOCKS = 8
HELD_OUT = 0.95
"""The share of a block's weight that is withheld. The rest pins what no other block shows, as a lone step."""
NUDGE = 1e-4
"""Replicas lie at this share of their true distance, where every property of a model changes linearly."""
RUNAWAY = 1e3
"""An error this large, beside outputs of unit size, is that of an unstable model."""
UNSCORED, UNSCORED_SHARE = 20, 0.025
"""Rows at a record's start, where the first state hides the errors; but at most that share of the record."""
STEP_POINTS = 16
"""The times at which step responses are compared."""


@dataclass(frozen=True)
class Fit:
    model: Candidate
    family: str
    errors: Array
    """Each row's free-run errors under the model that was fitted without its block. NaN in unused rows."""
    surprises: Array
    """The same for the one-step errors."""
    replicas: Sequence[Candidate]
    """Those models, each brought to `NUDGE` of its distance."""
    doubt: Array
    """For each output, the variance of its step responses over a record's length, summed over the inputs."""
    optimism: float = 0.0
    """What its loss may owe to disturbances that the search for it has followed."""


def blocks(problem: Problem) -> list[slice]:
    edges = np.linspace(problem.blind, total_length(problem.records), BLOCKS + 1).astype(int)
    return list(itertools.starmap(slice, itertools.pairwise(edges.tolist())))


def cross_validated(problem: Problem, model: Candidate, family: str) -> Fit:
    """Each block's model is one Gauss-Newton step from the full fit."""
    parts, cuts, free = list(problem.sensitivities(model)), blocks(problem), problem.free(model)
    hessians, gradients = normal_equations(model, parts, free, cuts)
    hessian, gradient = hessians.sum(0), gradients.sum(0)
    unfinished = damped_solve(hessian, gradient, 1e-9)  # the step that all blocks together would still take
    steps = np.zeros((len(cuts), len(free)))
    for step, own_hessian, own_gradient in zip(steps, hessians, gradients, strict=True):
        pull = HELD_OUT * (own_hessian @ unfinished - own_gradient)
        step[free] = damped_solve(hessian - HELD_OUT * own_hessian, pull, 1e-9)

    surprises = np.full((len(cuts), total_length(problem.records), len(model.C)), np.nan)
    for part in parts:
        for k, i in enumerate(part.outputs):
            surprises[:, part.rows, i] = part.table[:, k] - steps @ part.weights[k].T @ part.table.T
    others, replicas = ([model.moved(share * step) for step in steps] for share in (1, NUDGE))
    fit = judged(problem, model, family, others, replicas, surprises)
    return fit if problem.at_rest or model.noise.size else replace(fit, optimism=_optimism(problem, model))


def _optimism(problem: Problem, model: Candidate) -> float:
    """Half of Akaike's price, for the rows that coloured errors make worthless without a noise model.

    One step from the full fit keeps the poles and dead times that all blocks chose, so it misses that much.
    """
    errors = np.vstack(problem.errors(model))
    spectra = np.abs(fft.rfft(errors - errors.mean(0), 2 * len(errors), axis=0)) ** 2
    covariances = fft.irfft(spectra, axis=0)[: len(errors) // BLOCKS]
    correlations = covariances[1:] / (covariances[0] + len(errors) * error_floor(False))
    return model.size / len(errors) * float(2 * (correlations**2).sum(0).mean())


def judged(
    problem: Problem,
    model: Candidate,
    family: str,
    others: Sequence[Candidate],
    replicas: Sequence[Candidate],
    surprises: Array,
) -> Fit:
    """From the model without each block, its replica, and its one-step errors on all rows."""
    if problem.at_rest:  # a planned experiment shows every mode, and has no noise model
        errors = _held_out(problem, surprises)
        return Fit(model, family, errors, errors, replicas, np.zeros(len(model.C)))
    # The runs are real, not linearised, so a model that one block's absence can unsettle is found out.
    runs = np.full(surprises.shape, np.nan)
    used = np.concatenate([np.arange(len(record)) >= problem.blind for record in problem.records])
    with np.errstate(over="ignore", invalid="ignore"):
        for run, other in zip(runs, others, strict=True):
            run[used] = np.nan_to_num(np.vstack(problem.errors(other)), nan=RUNAWAY).clip(-RUNAWAY, RUNAWAY)
    scored = [
        np.arange(len(each)) >= problem.blind + min(UNSCORED, UNSCORED_SHARE * len(each))
        for each in problem.records
    ]
    runs[:, ~np.concatenate(scored)] = np.nan
    doubt = (standard_error(_step_responses(replicas, problem.longest)) ** 2).mean(0).sum(-1)
    return Fit(model, family, _held_out(problem, runs), _held_out(problem, surprises), replicas, doubt)


def _held_out(problem: Problem, runs: Array) -> Array:
    """From the errors of each block's model on all rows, those on its own block."""
    errors = np.full(runs.shape[1:], np.nan)
    for block, run in zip(blocks(problem), runs, strict=True):
        # A noise model cares little for the outputs' level, so that comes from the other blocks.
        level = 0.0 if problem.at_rest else np.nanmean(np.delete(run, block, axis=0), axis=0)
        errors[block] = run[block] - level
    return errors


def _step_responses(models: Sequence[Candidate], samples: int) -> Array:
    """At even times up to `samples`: models by times by outputs by inputs."""
    m, n = len(models[0].delays), models[0].order
    transitions = np.tile(np.eye(n + m), (len(models), 1, 1))
    transitions[:, :n] = [np.hstack([each.A, each.B[:, :m]]) for each in models]
    leap = np.linalg.matrix_power(transitions, math.ceil(samples / STEP_POINTS))
    states = itertools.accumulate([leap] * STEP_POINTS, np.matmul)
    readings = np.array([np.hstack([each.C, each.D[:, :m]]) for each in models])
    return np.stack([readings @ state[:, :, n:] for state in states], axis=1)


def standard_error(replicas: Sequence[Array] | Array) -> Array:
    """The jackknife's, from a property's value for each of a fit's replicas."""
    return np.std(replicas, axis=0) / NUDGE * math.sqrt(len(replicas) - 1)
