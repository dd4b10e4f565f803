"""ARX models by least squares."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.errors import SettingsError
from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.cross_validation import HELD_OUT, NUDGE, Fit, blocks, judged
from controllers.identification.fitting.prediction_error import Problem
from controllers.identification.fitting.regression import damped_solve
from controllers.models.linear import LinearModel
from controllers.signals import Array, Dataset

ARX = "regularised ARX"


def fit_arx(
    data: Dataset, inputs: Sequence[str], outputs: Sequence[str], na: int = 2, nb: int = 2, delay: int = 0
) -> LinearModel:
    """The model y[k] = sum of a_i y[k-i], i = 1..na, + sum of b_i u[k-delay-i], i = 1..nb, + c + e[k].

    Parameters
    ----------
    data
        The signals. Rows that touch a missing value are left out.
    inputs, outputs
        Their names.
    na, nb
        The numbers of earlier outputs and inputs.
    delay
        The dead time in samples.

    Returns
    -------
    The least-squares model in observer form: the a_i fill the first block column of A and also K, and the
    b_i fill B. The constant sets the operating point.

    Examples
    --------
    >>> import numpy as np
    >>> from controllers import Dataset
    >>> u = np.random.default_rng(0).normal(size=500)
    >>> y = np.convolve(u, [0, *(0.5 ** np.arange(50))])[:500]
    >>> fit_arx(Dataset(1.0, {"u": u, "y": y}), ["u"], ["y"], na=1, nb=1).gain().round(3)
    array([[2.]])
    """
    if na < 0 or nb < 1 or delay < 0:
        raise SettingsError("An ARX model needs na >= 0, nb >= 1 and delay >= 0.")
    u, y = data.matrix(inputs), data.matrix(outputs)
    m, p = len(inputs), len(outputs)
    now = np.arange(max(na, nb + delay), len(data))
    causes = np.hstack(
        [y[now - lag] for lag in range(1, na + 1)] + [u[now - delay - lag] for lag in range(1, nb + 1)]
    )
    whole = np.isfinite(causes).all(1) & np.isfinite(y[now]).all(1)
    causes, effects = causes[whole], y[now][whole]
    if len(causes) <= causes.shape[1] + 1:
        raise SettingsError(
            f"Too little data: this ARX model needs more than {causes.shape[1] + 1} complete rows."
        )
    centre, spread = causes.mean(0), np.where(np.ptp(causes, axis=0) > 0, causes.std(0), np.inf)
    theta = (
        np.linalg.lstsq((causes - centre) / spread, effects - effects.mean(0), rcond=None)[0]
        / spread[:, None]
    )
    constant = effects.mean(0) - centre @ theta

    depth = max(na, nb)
    a, b = np.zeros((depth, p, p)), np.zeros((depth, p, m))
    a[:na] = theta[: na * p].reshape(na, p, p).transpose(0, 2, 1)
    b[:nb] = theta[na * p :].reshape(nb, m, p).transpose(0, 2, 1)
    A, C = _observer_form(a.reshape(-1, p))

    # The steady state nearest to the means: an integrating plant has none at the mean input.
    balance = np.hstack([np.eye(p) - a.sum(0), -b.sum(0)])
    means, spreads = np.nanmean(np.hstack([y, u]), axis=0), np.nanstd(np.hstack([y, u]), axis=0)
    point = means + spreads * np.linalg.lstsq(balance * spreads, constant - balance @ means, rcond=None)[0]
    return LinearModel(
        step=data.step,
        inputs=inputs,
        outputs=outputs,
        A=A,
        B=b.reshape(-1, m),
        C=C,
        K=a.reshape(-1, p),
        u0=point[p:],
        y0=point[:p],
        dead_times=np.full(m, delay * data.step),
        units={name: data.units.get(name, "") for name in (*inputs, *outputs)},
    )


def _observer_form(a: Array) -> tuple[Array, Array]:
    """A and C, from the weights of the earlier outputs, stacked from the latest."""
    n, p = a.shape
    A = np.eye(n, k=p)
    A[:, :p] = a
    return A, np.eye(p, n)


def regularised_arx(problem: Problem, lags: int, delays: Array) -> Fit | None:
    """With `lags` earlier values of every signal, the older ones drawn towards zero. None if unstable."""
    (m, p), terms = problem.shape, replace(problem.allowed, windows=0)
    pieces = []
    for record in problem.records:
        both = np.hstack([record.y, record.inputs(delays)[:, :m]])
        earlier = [np.vstack([both[[0] * lag], both[:-lag]]) for lag in range(1, lags + 1)]
        pieces.append(np.column_stack([*earlier, both[:, p:] * terms.direct, np.ones(len(both)), record.y]))
        pieces[-1][: problem.blind + lags] = 0
    table = np.vstack(pieces)
    grams = np.array([table[block].T @ table[block] for block in blocks(problem)])
    total = grams.sum(0)

    def solved(gram: Array, ridge: Array | float = 0.0) -> Array:
        return damped_solve(gram[:-p, :-p] + ridge * np.eye(len(gram) - p), gram[:-p, -p:])

    def candidate(theta: Array) -> Candidate:
        a, b = np.split(
            theta[: -m - 1].reshape(lags, p + m, p).transpose(0, 2, 1).reshape(lags * p, -1), [p], 1
        )
        D = np.column_stack([theta[-m - 1 : -1].T, np.zeros(p)])
        B = np.column_stack([b, np.r_[theta[-1], np.zeros(len(b) - p)]]) + a @ D
        return replace(problem.blank(terms, *_observer_form(a), delays), B=B, D=D)

    # The prior gives a weight `lag` samples back a standard deviation of 1 / lag.
    variance = np.mean((table[:, -p:] - table[:, :-p] @ solved(total)) ** 2)
    ridge = variance * np.r_[np.repeat(np.arange(1, lags + 1) ** 2, p + m), np.ones(m), 0]
    theta, others = solved(total, ridge), [solved(total - HELD_OUT * gram, ridge) for gram in grams]
    model = problem.started(candidate(theta))
    if not math.isfinite(model.cost):
        return None
    surprises = np.where(table[:, -p - 1, None] > 0, table[:, -p:] - table[:, :-p] @ np.array(others), np.nan)
    refitted, replicas = (
        [replace(candidate(theta + share * (other - theta)), starts=model.starts) for other in others]
        for share in (1, NUDGE)
    )
    return judged(problem, model, ARX, refitted, replicas, surprises)
