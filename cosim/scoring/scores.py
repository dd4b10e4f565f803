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
    time = columns["time"]
    if signal.zone:  # anywhere between the limits is right
        setpoint = np.clip(columns[signal.name], *limits_of(signal, columns))
    else:
        setpoint = columns[f"{signal.name}.setpoint"]
    step, error = float(time[1] - time[0]), setpoint - columns[signal.name]
    size, age = np.abs(error[scored]), time[scored] - since
    direction, recovering = _approach(
        setpoint, error, np.zeros(len(time)) if shortfall is None else shortfall
    )
    beyond = np.zeros(len(time)) if signal.zone else -direction * error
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


def limits_of(signal: Signal, columns: Mapping[str, Array]) -> tuple[Array, Array]:
    """The lower and the upper limit at each row."""
    varying, rows = columns if signal.limits_vary else {}, len(columns[signal.name])
    return (
        np.broadcast_to(varying.get(f"{signal.name}.min", signal.min), rows),
        np.broadcast_to(varying.get(f"{signal.name}.max", signal.max), rows),
    )


def limit_scores(signal: Signal, columns: Mapping[str, Array], scored: np.ndarray) -> Scores:
    """How far and for how long an output was outside its soft limits, and what it cost."""
    values, step = columns[signal.name], float(columns["time"][1] - columns["time"][0])
    above_others = [values - columns[other] - most for other, most in signal.max_above.items()]
    low, high = limits_of(signal, columns)
    # A soft sensor has gaps, which count as no violation.
    excess = np.fmax.reduce([np.zeros(len(values)), low - values, values - high, *above_others])[scored]
    return {
        "violation": float(excess.max(initial=0.0)),
        "violation_time": float((excess > 0).sum() * step),
        "violation_integral": float(excess.sum() * step),
    } | _cost(signal, columns, scored)


def input_scores(signal: Signal, columns: Mapping[str, Array], scored: np.ndarray) -> Scores:
    values = columns[signal.name]
    margin = 1e-6 * (signal.max - signal.min) if np.isfinite(signal.max - signal.min) else 0.0
    on_limit = (values <= signal.min + margin) | (values >= signal.max - margin)
    moves = np.abs(np.diff(values, prepend=signal.initial))[scored]
    return {
        "travel": float(moves.sum()),
        "saturated": float(on_limit[scored].mean()),
        "switches": int((moves > margin).sum()),
    } | _cost(signal, columns, scored)


def total_cost(by_signal: Mapping[str, Scores]) -> float:
    """NaN where no signal has a price."""
    costs = [scores["cost"] for scores in by_signal.values() if "cost" in scores]
    return sum(costs) if costs else np.nan


def _cost(signal: Signal, columns: Mapping[str, Array], scored: np.ndarray) -> Scores:
    if not signal.priced:
        return {}
    step = float(columns["time"][1] - columns["time"][0])
    return {"cost": float((columns[f"{signal.name}.price"] * columns[signal.name])[scored].sum() * step)}


def _approach(setpoint: Array, error: Array, shortfall: Array) -> tuple[Array, np.ndarray]:
    """The direction in which the output last had to move, and whether an unreachable spell was the reason.

    Overshoot is the excursion past the set point in that direction.
    """
    events = np.where(shortfall != 0, shortfall, np.sign(np.diff(setpoint, prepend=setpoint[0] - error[0])))
    latest = np.maximum.accumulate(np.where(events != 0, np.arange(len(events)), 0))
    return events[latest], shortfall[latest] != 0
