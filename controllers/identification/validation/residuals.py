"""Judging a model on data that it has not seen."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from controllers.identification.fitting.observers import mirror_gain
from controllers.models.linear import LinearModel
from controllers.models.recursion import delayed, spectral_radius, state_sequence
from controllers.signals import Array, Dataset

LEAD_IN = 50
RESIDUAL_LAGS = 25
GROWTH = 2.0
"""The free run of an unstable model starts anew whenever its errors have grown by this many factors of e."""
Z_99 = 2.576
REST = 10.0
"""The variance of the steady state in which a run may begin, beside that of the inputs."""
WHITE = 0.05
"""The share of a model's errors that is taken to be uncorrelated, however smooth they have been."""


@dataclass(frozen=True)
class Validation:
    """A free run beside the measurements. Scores are in percent, and NaN for a constant output."""

    data: Dataset
    simulated: Dataset
    """The model's outputs. They are driven by the inputs alone, from a state that the lead-in gave."""
    predicted: Dataset | None
    """One-step predictions, for a model with a Kalman gain."""
    lead_in: int
    """Samples whose outputs were used for the first state; 0 for a run from a known steady state."""
    restart: int = 0
    """For an unstable model, the samples after which its run starts anew from the earlier readings."""

    @property
    def fit(self) -> dict[str, float]:
        """100 (1 - |y - model| / |y - mean y|): 100 is perfect, and 0 no better than the mean."""
        return self._fit(self.simulated)

    @property
    def one_step_fit(self) -> dict[str, float]:
        return (
            self._fit(self.predicted) if self.predicted else dict.fromkeys(self.simulated.signals, math.nan)
        )

    @property
    def rmse(self) -> dict[str, float]:
        """In each output's own unit."""
        return self._rmse(self.simulated)

    @property
    def nrmse(self) -> dict[str, float]:
        """The root mean squared error over the output's range."""
        return {
            y: _percent(error, np.nanmax(self.data[y]) - np.nanmin(self.data[y]))
            for y, error in self.rmse.items()
        }

    def _rmse(self, run: Dataset) -> dict[str, float]:
        return {y: float(np.sqrt(np.nanmean((self.data[y] - run[y]) ** 2))) for y in run.signals}

    def _fit(self, run: Dataset) -> dict[str, float]:
        return {
            y: 100 - _percent(error, float(np.nanstd(self.data[y]))) for y, error in self._rmse(run).items()
        }

    def correlation(self, output: str, cause: str | None = None) -> tuple[Array, float]:
        """Of the one-step errors with their own past or an input's, from lag 0; and its 99 % bound."""
        errors = (self.data[output] - (self.predicted or self.simulated)[output])[self.lead_in :]
        errors = np.nan_to_num(errors - np.nanmean(errors))
        own = _correlation(errors, errors)
        if cause is None:
            return own, Z_99 / math.sqrt(len(errors))
        u = self.data[cause][self.lead_in :] - self.data[cause][self.lead_in :].mean()
        variance = max(2 * float(own @ _correlation(u, u)) - 1, 1.0) / len(errors)  # Bartlett's formula
        return _correlation(errors, u), Z_99 * math.sqrt(variance)


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole > 0 else math.nan


def _correlation(late: Array, early: Array) -> Array:
    norm = np.linalg.norm(late) * np.linalg.norm(early) or 1.0
    lags = range(min(RESIDUAL_LAGS, len(late) // 2) + 1)
    return np.array([late[lag:] @ early[: len(early) - lag] for lag in lags]) / norm


def validate(
    model: LinearModel,
    data: Dataset,
    *,
    fitted: Dataset | None = None,
    earlier: Dataset | None = None,
    at_rest: bool = False,
) -> Validation:
    """Run a model freely on recorded inputs, and compare its outputs with the recorded ones.

    Parameters
    ----------
    model
        It is brought to the step of the data.
    data
        Its outputs may have gaps (NaN).
    fitted
        The data that the model was fitted to. It tells which first states are likely, and how large the
        model's errors are.
    earlier
        The rows just before `data`, whose inputs fill the dead times.
    at_rest
        Whether the data starts at rest at the operating point. If not, a short lead-in gives the first state.

    Returns
    -------
    The run, `.simulated`, and by output its `.fit`, `.rmse`, `.nrmse` and `.one_step_fit`.

    Examples
    --------
    >>> import numpy as np
    >>> from controllers import Dataset
    >>> from controllers.identification import LinearModel
    >>> model = LinearModel(step=1.0, inputs=["u"], outputs=["y"], A=[[0.5]], B=[[1.0]], C=[[1.0]])
    >>> data = Dataset(1.0, {"u": np.ones(4), "y": np.array([0, 1, 1.5, 1.75])})
    >>> validate(model, data, at_rest=True).fit
    {'y': 100.0}
    """
    model = model.at_step(data.step)
    v, y = _deviations(model, data, at_rest, earlier)
    lead_in = 0 if at_rest else min(LEAD_IN, max(len(data) // 5, 1))
    start = np.zeros(model.order)
    if not at_rest:
        start = _first_state(model, v[:lead_in], y[:lead_in], fitted or data.rows(0, lead_in))
    forcing, direct = v @ model.B.T, v @ model.D.T

    growth = math.log(max(spectral_radius(model.A), 1.0))
    restart = max(int(GROWTH / growth), 2) if growth * len(data) > GROWTH else 0
    x = state_sequence(model.A, forcing[: restart or None], start)
    if restart:
        K = model.K if model.K is not None else mirror_gain(model.A, model.C, 1.0)
        known = _filtered(model, K, forcing, y - direct, start)
        later = [
            state_sequence(model.A, forcing[k : k + restart], known[k])
            for k in range(restart, len(data), restart)
        ]
        x = np.vstack([x, *later])

    def outputs(states: Array) -> Dataset:
        columns = (states @ model.C.T + direct + model.y0).T
        return Dataset(data.step, dict(zip(model.outputs, columns, strict=True)), data.units)

    predicted = None if model.K is None else outputs(_filtered(model, model.K, forcing, y - direct, start))
    used: Mapping[str, Array] = {name: data[name] for name in (*model.inputs, *model.outputs)}
    return Validation(Dataset(data.step, used, data.units), outputs(x), predicted, lead_in, restart)


def _deviations(
    model: LinearModel, data: Dataset, at_rest: bool, earlier: Dataset | None = None
) -> tuple[Array, Array]:
    u = np.vstack([part.matrix(model.inputs) for part in (earlier, data) if part]) - model.u0
    v = delayed(u, model.delays, 0.0 if at_rest else u[0])[-len(data) :]
    return v, data.matrix(model.outputs) - model.y0


def _filtered(model: LinearModel, K: Array, forcing: Array, y: Array, start: Array) -> Array:
    """The predictor's states. Where a reading is missing, it runs on uncorrected."""
    missing = np.isnan(y.sum(axis=1))
    edges = np.r_[0, np.flatnonzero(np.diff(missing)) + 1, len(y)]
    x = np.empty((len(y) + 1, model.order))
    x[0] = start
    for first, last in itertools.pairwise(edges):
        gain = np.zeros_like(K) if missing[first] else K
        drive = forcing[first:last] + np.nan_to_num(y[first:last]) @ gain.T
        x[first : last + 1] = state_sequence(
            model.A - gain @ model.C, np.vstack([drive, drive[-1:]]), x[first]
        )
    return x[:-1]


def _free_responses(A: Array, C: Array, samples: int) -> Array:
    """C A^k: samples by outputs by states."""
    return state_sequence(A.T, np.zeros((samples, *C.shape)), C)


def _first_state(model: LinearModel, v: Array, y: Array, fitted: Dataset) -> Array:
    """The most likely state, given the lead-in.

    Plain least squares would explain the lead-in's noise by huge values of states that it barely shows. So
    the state is taken to lie near those of the fitted run, or near some steady state, and errors to be
    correlated as they were.
    """
    states, errors = _past_run(model, fitted.rows(0, 20_000))
    rests = np.linalg.solve((1 + 1 / len(states)) * np.eye(model.order) - model.A, model.B)
    rests = rests * np.maximum(fitted.matrix(model.inputs).std(0), np.abs(v[0]))
    prior = np.atleast_2d(np.cov(states.T, bias=True)) + REST * rests @ rests.T
    variances, axes = np.linalg.eigh(prior)
    root = axes * np.sqrt(np.maximum(variances, 0))

    mean = states.mean(0)
    left = y - state_sequence(model.A, v @ model.B.T, mean) @ model.C.T - v @ model.D.T
    free = _free_responses(model.A, model.C, len(v)) @ root
    rows, targets = [np.eye(model.order)], [np.zeros(model.order)]
    for i, error in enumerate(errors.T):
        seen = np.flatnonzero(np.isfinite(left[:, i]))
        covariance = np.array(
            [error[lag:] @ error[: max(len(error) - lag, 0)] for lag in range(len(v))]
        ) / len(error)
        if len(seen) and free[:, i].any():
            covariance[0] += WHITE * covariance[0] + 1e-14 * np.abs(free[:, i]).max() ** 2
            factor = np.linalg.cholesky(linalg.toeplitz(covariance)[np.ix_(seen, seen)])
            rows.append(linalg.solve_triangular(factor, free[seen, i], lower=True))
            targets.append(linalg.solve_triangular(factor, left[seen, i], lower=True))
    return mean + root @ np.linalg.lstsq(np.vstack(rows), np.concatenate(targets), rcond=None)[0]


def _past_run(model: LinearModel, data: Dataset) -> tuple[Array, Array]:
    """The states and errors of the model's closest run to `data`."""
    v, y = _deviations(model, data, at_rest=False)
    K = mirror_gain(model.A, model.C, math.exp(1 / len(data)))
    seen = np.isfinite(y)
    y = np.nan_to_num(y) - v @ model.D.T
    F, forcing = model.A - K @ model.C, v @ model.B.T + y @ K.T
    free = _free_responses(F, model.C, len(data))
    spread = np.where(y.std(0) > 0, y.std(0), 1.0)
    left = (y - state_sequence(F, forcing) @ model.C.T) / spread
    start: np.ndarray = np.linalg.lstsq((free / spread[:, None])[seen], left[seen], rcond=1e-4)[0]
    states = state_sequence(F, forcing, start)
    return states, np.where(seen, y - states @ model.C.T, 0.0)
