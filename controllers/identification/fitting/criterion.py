"""Whether the data supports the larger of two models."""

import math
from collections.abc import Iterable

import numpy as np

from controllers.identification.fitting.candidate import Candidate, cheapest
from controllers.identification.fitting.refine import Problem
from controllers.signals import Array

DEAD_TIME = 2
"""Parameters that a dead time counts for. Like a change point, it is the best of many places tried."""
SLOW_MODE = 0.7
"""The price of each slow mode beyond one for each output. Together they can mimic any drift in a log."""
STATE_IN_A_LOG, STATE_IN_A_TEST = 0.02, 0.2
"""The least price of a state. A test without noise would else support states that change nothing of use."""


def supported(problem: Problem, models: Iterable[Candidate]) -> Candidate:
    """The model with the least Hannan-Quinn information criterion.

    A simulation's errors are strongly correlated, so only as many samples count as have independent errors.
    """
    models = list(models)
    samples = independent_samples(np.vstack(problem.errors(cheapest(models))))
    per_state = sum(problem.shape)
    least = STATE_IN_A_TEST if problem.at_rest else STATE_IN_A_LOG
    price = max(2 * math.log(math.log(max(samples, 16))) / samples, least / per_state)

    def criterion(model: Candidate) -> float:
        direct = np.count_nonzero(model.D[:, : len(model.delays)])
        parameters = per_state * model.order + DEAD_TIME * np.count_nonzero(model.delays) + direct
        return model.cost + price * parameters + SLOW_MODE * _slow_modes(problem, model)

    return min(models, key=criterion)


def _slow_modes(problem: Problem, model: Candidate) -> float:
    """How many are spare. One counts in part from a twentieth of the record, in full from an eighth."""
    if problem.at_rest:
        return 0.0
    poles = np.linalg.eigvals(model.A)
    rates = np.maximum(
        1 - np.abs(poles), np.abs(np.angle(poles)) / (2 * np.pi)
    )  # of decay, or of oscillation
    count = np.interp(rates * problem.longest, [8, 20], [1, 0]).sum()
    return max(float(count) - len(model.C), 0.0)


def independent_samples(errors: Array) -> float:
    """The number of rows over the errors' correlation time, averaged over the columns."""
    spectrum = np.abs(np.fft.rfft(errors - errors.mean(0), 2 * len(errors), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(errors) // 4 + 1]
    correlation = covariance / np.maximum(covariance[0], 1e-300)
    until_first_zero = np.cumprod(correlation > 0, axis=0)
    times = np.maximum(2 * (correlation * until_first_zero).sum(0) - 1, 1)
    return float(np.mean(len(errors) / times))
