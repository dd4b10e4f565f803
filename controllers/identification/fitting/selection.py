"""The choice among cross-validated models: the simplest that is not clearly worse than the best."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from controllers.identification.fitting.candidate import DEAD_TIME, Candidate
from controllers.identification.fitting.cross_validation import BLOCKS, Fit
from controllers.identification.fitting.prediction_error import Problem, error_floor
from controllers.identification.fitting.records import Flags, total_length
from controllers.signals import Array

NEGLIGIBLE, SERIOUS = 0.02, 0.25
"""A free run's squared error that is larger by the first share is never worse, and by the second always."""
CLEAR = 2.0
"""Between those, the standard errors that make it worse."""
DOUBT_PRICE = 0.1
"""The weight of the step responses' variance beside a free run's squared error.

A model is used on other inputs than the log's. This counts against modes and gains that those hardly tested.
"""
SLOW_PRICE = 0.3
"""The share of one output's squared error that a mode must remove if it is slower than a block of a log.

Within the log, it can follow any disturbance that wanders.
"""
STATE_PRICE = 0.2
"""The same for any state in a planned experiment.

With little noise, every further state helps a little, and a controller pays for each at every sample.
"""
LOOP_DEAD_TIME = 0.5
"""The parameters that a dead time counts for under feedback, where leaving it out biases gain and lag."""
BIAS_GAIN = 3.0
"""Under feedback, a biased model's free run may beat the plant's own by this much loss."""


def simplest(problem: Problem, fits: Sequence[Fit]) -> Fit:
    return fits[simplest_of(problem, [[fit] for fit in fits])]


def simplest_of(problem: Problem, options: Sequence[Sequence[Fit]]) -> int:
    """The place of the chosen option. Each has models that cover all outputs between them."""
    (m, p), rows = problem.shape, total_length(problem.records)

    def total(measure: Callable[[Candidate], float]) -> Array:
        return np.array([sum(measure(fit.model) for fit in option) for option in options], float)

    sizes = total(lambda model: model.size)
    doubts = np.array([np.hstack([fit.doubt for fit in option]) for option in options])
    errors = [np.hstack([fit.errors for fit in option]) for option in options]
    free_run = _losses(errors, DOUBT_PRICE * doubts[:, None] + error_floor(False))
    one_step = _losses([np.hstack([fit.surprises for fit in each]) for each in options], error_floor(True))
    weight = math.log(rows) / rows  # of a parameter, in Schwarz's criterion
    chance = 2 * weight  # the lead that the best of as many tries as rows has by luck, as a dead time may be
    refuted = _clearly_worse(one_step, chance)
    noise = total(lambda model: model.noise.size)
    if problem.closed_loop:
        # Only one-step errors are free of bias. The free run rules out the models that it finds far worse.
        wild = free_run[:, 0] > free_run[~(refuted & problem.regulated), 0].min() + BIAS_GAIN
        sizes -= (DEAD_TIME - LOOP_DEAD_TIME) * total(lambda model: (model.delays > 0).sum())
        return int(np.lexsort((one_step[:, 0] + weight * (sizes + noise) / p, wild))[0])

    least = max(NEGLIGIBLE, chance)
    if problem.at_rest:
        worse = _clearly_worse(free_run + STATE_PRICE * sizes[:, None] / (m + p) / p, least)
    else:
        prices = SLOW_PRICE * total(lambda model: slow_modes(model, problem.longest))
        prices += [sum(fit.optimism for fit in option) for option in options]
        free_run += prices[:, None] / p
        # A model that may be the true one has the benefit of the doubt. A refuted one stands on its score.
        worse = np.where(
            refuted, free_run[:, 0] > free_run[:, 0].min() + least, _clearly_worse(free_run, least)
        )
    # Models of single outputs are used as one, in which every state counts for every output.
    sizes += total(lambda model: model.driven * (p - len(model.C)))
    # Among equally small ones, Schwarz's criterion on the one-step errors is the sharper judge.
    return int(np.lexsort((total(lambda model: model.cost) + weight * noise, sizes, worse))[0])


def slow_modes(model: Candidate, samples: int) -> int:
    """The number of those that outlast a block of so many samples."""
    poles = np.linalg.eigvals(model.A[: model.driven, : model.driven])
    return int((np.abs(poles - 1) * samples < BLOCKS).sum())


def _losses(errors: Sequence[Array], added: Array | float) -> Array:
    """For each model, the mean over the outputs of log(squared error + `added`), on the rows that all share.

    The error is the mean of the blocks' root mean squares, so that one wild block does not decide. The first
    column takes in all blocks, and each of the others all but one.
    """
    squares = np.array(errors) ** 2
    squares = squares[:, np.isfinite(squares).all(axis=(0, 2))]
    parts = np.array_split(squares, min(BLOCKS, squares.shape[1]), axis=1)
    sizes = np.sqrt(np.stack([block.mean(1) for block in parts], axis=1))
    total = sizes.sum(1, keepdims=True)
    means = np.concatenate([total / len(parts), (total - sizes) / (len(parts) - 1)], axis=1)
    return np.log(means**2 + added).mean(2)


def _clearly_worse(losses: Array, negligible: float) -> Flags:
    """Than the best, beyond chance."""
    lags = losses - losses[losses[:, 0].argmin()]
    standard_errors = lags[:, 1:].std(axis=1) * math.sqrt(BLOCKS - 1)  # the jackknife's
    return lags[:, 0] > np.clip(CLEAR * standard_errors, negligible, SERIOUS)
