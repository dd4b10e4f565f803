"""Performance figures, from true values. Each sample counts for the step that follows it."""

from collections.abc import Mapping

import numpy as np

from controllers import Signal
from controllers.signals import Array

Scores = dict[str, float]


def output_scores(
    signal: Signal,
    columns: Mapping[str, Array],
    scored: np.ndarray,
    since: float,
    shortfall: Array | None = None,
) -> Scores:
    """Over the rows in `scored`; ITAE and ITSE count time from `since`. `shortfall` is as in `Windows`."""
    time, setpoint = columns["time"], columns[f"{signal.name}.setpoint"]
    step, error = float(time[1] - time[0]), setpoint - columns[signal.name]
    size, age = np.abs(error[scored]), time[scored] - since
    direction, recovering = _approach(
        setpoint, error, np.zeros(len(time)) if shortfall is None else shortfall
    )
    beyond = -direction * error
    scores = {
        "iae": size.sum() * step,
        "ise": (size**2).sum() * step,
        "itae": (age * size).sum() * step,
        "itse": (age * size**2).sum() * step,
        "mse": (size**2).mean(),
        "mae": size.mean(),
        "peak": size.max(),
        "overshoot": beyond[scored].max(initial=0.0),
    }
    if shortfall is not None:
        scores["rebound"] = beyond[scored & recovering].max(initial=0.0)
    return {name: float(value) + 0.0 for name, value in scores.items()} | limit_scores(
        signal, columns, scored
    )


def limit_scores(signal: Signal, columns: Mapping[str, Array], scored: np.ndarray) -> Scores:
    """How far and for how long an output was outside its soft limits."""
    values, step = columns[signal.name], float(columns["time"][1] - columns["time"][0])
    above_others = [values - columns[other] - most for other, most in signal.max_above.items()]
    excess = np.max([signal.min - values, values - signal.max, *above_others], axis=0)[scored]
    return {"violation": float(excess.max(initial=0.0)), "violation_time": float((excess > 0).sum() * step)}


def input_scores(signal: Signal, columns: Mapping[str, Array], scored: np.ndarray) -> Scores:
    values = columns[signal.name]
    margin = 1e-6 * (signal.max - signal.min) if np.isfinite(signal.max - signal.min) else 0.0
    on_limit = (values <= signal.min + margin) | (values >= signal.max - margin)
    return {
        "travel": float(np.abs(np.diff(values, prepend=signal.initial))[scored].sum()),
        "saturated": float(on_limit[scored].mean()),
    }


def _approach(setpoint: Array, error: Array, shortfall: Array) -> tuple[Array, np.ndarray]:
    """The direction in which the output last had to move, and whether an unreachable spell was the reason.

    Overshoot is the excursion past the set point in that direction.
    """
    events = np.where(shortfall != 0, shortfall, np.sign(np.diff(setpoint, prepend=setpoint[0] - error[0])))
    latest = np.maximum.accumulate(np.where(events != 0, np.arange(len(events)), 0))
    return events[latest], shortfall[latest] != 0


def ranking(iae: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """Each controller's IAE over the best one's, as a geometric mean over the outputs; best first."""
    if not iae:
        return {}
    table = np.array([list(by_output.values()) for by_output in iae.values()])
    table = np.maximum(table, 1e-12 * table.max(axis=0) + 1e-300)
    merit = np.exp(np.log(table / table.min(axis=0)).mean(axis=1))
    return dict(sorted(zip(iae, (merit / merit.min()).tolist(), strict=True), key=lambda item: item[1]))
