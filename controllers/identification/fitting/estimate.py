"""From named signals in their own units to a model in the same terms."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import SettingsError
from controllers.identification.fitting.candidate import Candidate, Structure
from controllers.identification.fitting.observers import kalman_gain
from controllers.identification.fitting.prediction_error import Problem
from controllers.identification.fitting.records import (
    Record,
    has_one_frequency,
    is_constant,
    most_excited_rows,
)
from controllers.identification.fitting.search import MAX_ORDER, Choice, choose_models, choose_unrefined
from controllers.models.linear import LinearModel, side_by_side
from controllers.models.recursion import spectral_radius
from controllers.signals import Array, Dataset

KALMAN_SAMPLES = 5000


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What is known before the fit. A planned experiment tells much more than a log."""

    rest: Mapping[str, float] | None = None
    """The steady state in which every record begins."""
    held: Collection[str] = ()
    """Inputs that are set after the outputs are read, and so have no direct term."""
    fed_back: Collection[str] = ()
    """Outputs that an input reacts to, in data whose excitation may be small beside its disturbances."""
    regulated: bool = False
    """Whether that reaction is seen to be a controller's."""
    idle: Collection[str] = ()
    """Inputs that have no effect."""
    integrators: int | None = 0
    """None where their number is not known."""
    unstable: bool = False
    """Whether the plant may be."""
    slowest: float = math.inf
    """Seconds. No time constant is longer, integrators apart."""
    memory: float = math.inf
    """Seconds. Slower changes get less weight, so that the drift of an integrator does not decide the fit."""


@dataclass(frozen=True)
class Part:
    """The model of one output or of all, at the step at which it was fitted."""

    model: LinearModel
    replicas: Sequence[LinearModel]
    choice: Choice


@dataclass(frozen=True)
class Estimate:
    model: LinearModel
    parts: Sequence[Part]


def estimate(
    data: Sequence[Dataset],
    inputs: Sequence[str],
    outputs: Sequence[str],
    order: int | None,
    known: Knowledge,
    refine: bool = True,
) -> Estimate:
    """A model at the step of the data. Signals that never change get no part in it."""
    step = data[0].step
    (u_centre, u_scale), (y_centre, y_scale) = (_scaling(data, names, known) for names in (inputs, outputs))
    moving, moved = (u_scale > 0) & ~np.isin(inputs, list(known.idle)), np.flatnonzero(y_scale)
    records = [
        Record(
            (part.matrix(inputs) - u_centre)[:, moving] / u_scale[moving],
            (part.matrix(outputs) - y_centre)[:, moved] / y_scale[moved],
            at_rest=known.rest is not None,
        )
        for part in data
    ]
    if math.isfinite(known.memory):
        records = [record.high_passed(known.memory / step) for record in records]
        spread = np.sqrt(np.mean(np.vstack([record.y for record in records]) ** 2, axis=0))
        records = [replace(record, y=record.y / spread) for record in records]
        y_scale[moved] *= spread
    # At a single frequency, a dead time or a direct term cannot be told from a lag.
    rich = np.array([not has_one_frequency(u) for u in max(records, key=len).u.T])
    direct = rich & ~np.isin(inputs, list(known.held))[moving]
    problem = Problem(
        records,
        Structure(direct, rich, integrators=known.integrators or 0),
        fed_back=np.isin(outputs, list(known.fed_back))[moved],
        regulated=known.regulated,
        growth=math.inf if known.unstable else 0.0 if known.integrators == 0 else 2.0,
        slowest=known.slowest / step,
    )
    choices = choose_models(problem, order, known.integrators) if refine else choose_unrefined(problem, order)
    to_u = np.eye(len(inputs))[moving] / u_scale[moving, None]

    def in_units(found: Candidate, choice: Choice) -> LinearModel:
        (u_rest, y_rest), rows, m = _steady_state(found), moved[choice.outputs], len(found.delays)
        return LinearModel(
            step=step * choice.decimation,
            inputs=inputs,
            outputs=[outputs[i] for i in rows],
            A=found.A,
            B=found.B[:, :m] @ to_u,
            C=y_scale[rows, None] * found.C,
            D=y_scale[rows, None] * found.D[:, :m] @ to_u,
            u0=u_centre + (u_rest * u_scale[moving]) @ (to_u != 0),
            y0=y_centre[rows] + y_scale[rows] * y_rest,
            dead_times=step * choice.decimation * found.delays @ (to_u != 0),
        )

    parts = [
        Part(in_units(_centred(each), each), [in_units(one, each) for one in each.fit.replicas], each)
        for each in choices
    ]
    sample = max(data, key=len)
    rows = most_excited_rows(sample.matrix(inputs), KALMAN_SAMPLES)
    models = [_with_gain(part.model.at_step(step), sample.rows(rows.start, rows.stop)) for part in parts]
    for name, level in zip(np.compress(y_scale == 0, outputs).tolist(), y_centre[y_scale == 0], strict=True):
        none = np.empty(0)
        models.append(
            replace(models[0], outputs=[name], y0=level[None], A=none, B=none, C=none, D=none, K=none)
        )
    units = {name: data[0].units.get(name, "") for name in (*inputs, *outputs)}
    return Estimate(replace(side_by_side(models, outputs), units=units), parts)


def _centred(choice: Choice) -> Candidate:
    """With the offsets that leave its free run no mean error. A noise model cares little for those."""
    model = choice.fit.model
    if choice.problem.at_rest:
        return model
    model = replace(model, D=model.D.copy())
    model.D[:, -1] += np.vstack(choice.problem.errors(model)).mean(0)
    return model


def _with_gain(model: LinearModel, data: Dataset) -> LinearModel:
    u, y = data.matrix(model.inputs), data.matrix(model.outputs)
    v = Record(u - model.u0, y).inputs(model.delays)[:, :-1]
    scale = np.where(np.ptp(y, axis=0) > 0, y.std(0), 1.0)
    left = (y - model.y0 - v @ model.D.T) / scale
    K = kalman_gain(model.A, model.C / scale[:, None], v @ model.B.T, left, skip=len(y) // 10)
    return replace(model, K=None if K is None else K / scale)


def _scaling(data: Sequence[Dataset], names: Sequence[str], known: Knowledge) -> tuple[Array, Array]:
    """Each signal's centre and spread; the spread is zero for one that only rounding moves."""
    centres, spreads = np.zeros(len(names)), np.zeros(len(names))
    for i, name in enumerate(names):
        values = np.concatenate([part[name] for part in data])
        centres[i] = values.mean() if known.rest is None else known.rest[name]
        spreads[i] = 0.0 if is_constant(values) else np.sqrt(np.mean((values - centres[i]) ** 2))
    return centres, spreads


def check_order(order: int | None) -> None:
    if order is not None and not 1 <= order <= MAX_ORDER:
        raise SettingsError(f"order: must lie between 1 and {MAX_ORDER}, not at {order}.")


def _steady_state(model: Candidate) -> tuple[Array, Array]:
    """Scaled inputs and outputs at which the constant terms vanish, if possible at the mean input."""
    n, m = model.order, len(model.delays)
    if model.B.shape[1] == m:
        return np.zeros(m), np.zeros(len(model.C))
    B, drift, D, offset = model.B[:, :m], model.B[:, m], model.D[:, :m], model.D[:, m]
    if spectral_radius(model.A) < 1:
        y = model.C @ np.linalg.solve(np.eye(n) - model.A, drift) + offset
        if np.abs(y).max() < 3:
            return np.zeros(m), y
    # A plant that nearly integrates rests, within the range of the data, only at some other input.
    balance = np.hstack([np.eye(n) - model.A, -B])
    point: np.ndarray = np.linalg.lstsq(balance, drift, rcond=None)[0]
    others = np.linalg.svd(balance)[2][n:].T
    signals = np.block([[model.C, D], [np.zeros((m, n)), np.eye(m)]])
    point -= (
        others
        @ np.linalg.lstsq(signals @ others, signals @ point + np.r_[offset, np.zeros(m)], rcond=None)[0]
    )
    return point[n:], model.C @ point[:n] + D @ point[n:] + offset
