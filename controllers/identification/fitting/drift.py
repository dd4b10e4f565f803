"""Telling an output's own drift from a slow response to the inputs."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.refine import CLOSE_ENOUGH, Problem

SLOW = 4.0
"""A mode is slow if the longest record spans fewer of its time constants than this."""
MEMORY = 10
"""Earlier errors from which the next is predicted."""
MARGIN = 3.0
"""Times Schwarz's price, since neither model was fitted to that criterion."""


def as_drift(problem: Problem, model: Candidate) -> Candidate | None:
    """The model with its slow modes cut off from the inputs, if the records allow that.

    A fit can follow any drift by summing the inputs, which ruins the gains. Only a real slow response also
    tells, sample by sample, where the error goes next: so the two are compared by Schwarz's criterion on the
    part of their errors that earlier errors do not predict.
    """
    border = SLOW / problem.longest
    A, basis, quick = linalg.schur(model.A, sort=lambda re, im: math.hypot(re - 1, im) >= border)
    slow = model.order - quick
    if not (slow and quick) or problem.longest - problem.blind < 10 * MEMORY:
        return None
    problem = replace(problem, drifts=slow)
    drifting = replace(problem.fitted(A, model.C @ basis, model.delays), integrators=slow)
    drifting = problem.refined(drifting, 15, 3e-3)
    if not math.isfinite(drifting.cost):
        return None
    samples = problem.longest - problem.blind
    price = MARGIN * slow * problem.shape[0] * math.log(samples) / samples
    return drifting if _surprise(problem, drifting) < _surprise(problem, model) + price else None


def _surprise(problem: Problem, model: Candidate) -> float:
    """The cost on the longest record, of what is left when each error is predicted from earlier ones."""
    cost = 0.0
    for errors in max(problem.errors(model), key=len).T:
        windows = sliding_window_view(errors, MEMORY + 1)
        earlier, latest = windows[:, :-1], windows[:, -1]
        left = latest - earlier @ np.linalg.lstsq(earlier, latest, rcond=None)[0]
        cost += math.log(np.mean(left**2) + (CLOSE_ENOUGH / 100) ** 2)
    return cost
