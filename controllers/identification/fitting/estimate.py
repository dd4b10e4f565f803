"""From named signals in their own units to a model in the same terms."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import SettingsError
from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.innovations import kalman_gain
from controllers.identification.fitting.records import Record, has_one_frequency, liveliest
from controllers.identification.fitting.refine import Problem
from controllers.identification.fitting.search import choose_model, choose_unrefined
from controllers.models.linear import LinearModel
from controllers.models.recursion import spectral_radius
from controllers.signals import Array, Dataset

MAX_ORDER = 40
KALMAN_SAMPLES = 5000


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What a planned experiment tells of the plant, and a log does not."""

    rest: Mapping[str, float] | None = None
    """The steady state in which every record begins."""
    held: Collection[str] = ()
    """Inputs that are set after the outputs are read, and so have no direct term."""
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
class Estimate:
    model: LinearModel
    singular_values: Array
    errors: dict[int, float]
    drifts: bool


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
    moving, moved = (u_scale > 0) & ~np.isin(inputs, list(known.idle)), y_scale > 0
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
    growth = math.inf if known.unstable else 0.0 if known.integrators == 0 else 2.0
    feedthrough = np.array([name not in known.held for name in inputs])[moving]
    # At a single frequency, a dead time or a direct term cannot be told from a lag.
    rich = np.array([not has_one_frequency(u) for u in max(records, key=len).u.T])
    problem = Problem(records, feedthrough & rich, rich, growth, known.slowest / step, known.integrators or 0)
    choice = choose_model(problem, order, known.integrators) if refine else choose_unrefined(problem, order)

    found, (u_rest, y_rest) = choice.model, _steady_state(choice.model)
    m = len(found.delays)
    scaled = LinearModel(
        step=step * choice.decimation,
        inputs=[name for name, kept in zip(inputs, moving, strict=True) if kept],
        outputs=[name for name, kept in zip(outputs, moved, strict=True) if kept],
        A=found.A,
        B=found.B[:, :m],
        C=found.C,
        D=found.D[:, :m],
        dead_times=found.delays * step * choice.decimation,
    ).at_step(step)
    K = _gain(
        scaled, [Record(r.u - u_rest, r.y - y_rest, r.at_rest) for r in liveliest(records, KALMAN_SAMPLES)]
    )

    # From the scaled signals that move to all signals in their own units.
    to_u = np.eye(len(inputs))[moving] / u_scale[moving, None]
    from_y = np.eye(len(outputs))[:, moved] * y_scale[moved]
    model = LinearModel(
        step=step,
        inputs=inputs,
        outputs=outputs,
        A=scaled.A,
        B=scaled.B @ to_u,
        C=from_y @ scaled.C,
        D=from_y @ scaled.D @ to_u,
        u0=u_centre + (u_rest * u_scale[moving]) @ (to_u != 0),
        y0=y_centre + from_y @ y_rest,
        dead_times=scaled.dead_times @ (to_u != 0),
        K=None if K is None else (K / y_scale[moved]) @ (from_y != 0).T,
        units={name: data[0].units.get(name, "") for name in (*inputs, *outputs)},
    )
    return Estimate(model, choice.singular_values, choice.errors, choice.drifts)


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


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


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


def _gain(model: LinearModel, records: Sequence[Record]) -> Array | None:
    inputs = [record.inputs(model.delays) for record in records]
    runs = [(u @ model.B.T, record.y - u @ model.D.T) for u, record in zip(inputs, records, strict=True)]
    skip = 0 if records[0].at_rest else min(min(map(len, records)) // 5, 50)
    return kalman_gain(model.A, model.C, runs, skip)
