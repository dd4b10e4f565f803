"""Identification from recorded data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controllers.errors import DesignError, SettingsError
from controllers.identification.fitting.estimate import Estimate, Knowledge, check_order, estimate
from controllers.identification.fitting.feedback import Feedback, detect_feedback
from controllers.identification.fitting.records import is_constant
from controllers.identification.result import Identification
from controllers.identification.validation.charts import thinned
from controllers.identification.validation.diagnosis import (
    data_warnings,
    feedback_warning,
    fit_warnings,
    objections,
)
from controllers.identification.validation.intervals import responses
from controllers.identification.validation.residuals import Validation, validate
from controllers.signals import Array, Dataset

FEWEST_SAMPLES = 20
MOST_SIGNALS = 40
WIDEST_SPIKE = 2
LONGEST_BRIDGE = 0.05
"""As a share of the validation data."""


def identify(
    data: Dataset,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    validation: Dataset | None = None,
    order: int | None = None,
    setpoints: Mapping[str, str] | None = None,
    open_loop: bool = False,
) -> Identification:
    """A validated linear model from recorded data, for a plant that is stable or integrates.

    Parameters
    ----------
    data
        The signals. Rows with a missing value (NaN) break the fitted data into separate stretches.
    inputs, outputs
        Their names.
    validation
        Other data, at the same step. Without it, the first half of `data` is fitted and the second validates.
    order
        The number of states, dead times apart. It is chosen if left out.
    setpoints
        For outputs that a controller held, the name of the signal that holds the set point.
    open_loop
        Whether the inputs are known not to have reacted to the outputs. If not, the data is tested for that.

    Returns
    -------
    The `.model` with its evidence: `.validation`, the intervals in `.responses`, `.warnings` and `.usable`.

    Examples
    --------
    >>> import numpy as np
    >>> from controllers import Dataset
    >>> u = np.repeat(np.random.default_rng(0).normal(size=30), 10)
    >>> y = np.convolve(u, [0, *(0.4 * 0.8 ** np.arange(99))])[:300]
    >>> found = identify(Dataset(1.0, {"u": u, "y": y}), ["u"], ["y"])
    >>> found.usable, round(found.responses[0].gain.value, 2)
    (True, 2.0)
    """
    names = [*inputs, *outputs]
    _check_names(inputs, outputs)
    check_order(order)
    for name in setpoints or ():
        if name not in outputs:
            raise SettingsError(f'setpoints: "{name}" is none of the outputs, {", ".join(outputs)}.')
    notes, warnings, split = [], [], 0
    if validation is None:
        split = _split(data, inputs, names)
        data, validation = data.rows(0, split), data.rows(split, None)
        notes.append(
            f"It was fitted to the first {split} samples and validated on the other {len(validation)}."
        )
    elif not math.isclose(validation.step, data.step, rel_tol=1e-6):
        raise SettingsError(f"The validation data has a step of {validation.step:g} s, not {data.step:g} s.")
    elif len(validation) == len(data) and np.array_equal(
        data.matrix(names), validation.matrix(names), equal_nan=True
    ):
        warnings.append("The validation data is the fitted data, so the scores flatter the model.")

    cleaned, spikes = _without_spikes(data, outputs)
    warnings += [
        f"{y} has lone spikes, which were left out of the fit: {len(rows)} in all, the first "
        f"{rows[0] * data.step:g} s into the data."
        for y, rows in spikes.items()
    ]
    parts = _stretches(cleaned, names, max(FEWEST_SAMPLES, 2 * len(names), 3 * (order or 0) + 6))
    _check_movement(parts, inputs, outputs)
    if (unused := len(data) - sum(map(len, parts))) > 0:
        notes.append(f"Gaps left {unused} samples out of the fit.")
    first, last = _runnable(validation, inputs)
    if last - first < len(validation):
        notes.append(
            f"Gaps in the inputs left {len(validation) - last + first} samples out of the validation."
        )
    validation = _with_inputs_bridged(validation.rows(first, last), inputs, outputs)
    if open_loop:
        found, loops = estimate(parts, inputs, outputs, order, Knowledge()), list[Feedback]()
    else:
        found, loops = _estimate_in_loops(parts, inputs, outputs, order, setpoints or {})
    earlier = (
        data.rows(int(np.flatnonzero(~_whole(data, inputs)).max(initial=-1)) + 1, None)
        if split and not first
        else None
    )
    # The scores count every reading, but spikes neither set the first state nor are blamed on the model.
    cleaned, spikes = _without_spikes(validation, outputs)
    fair = validate(found.model, cleaned, fitted=max(parts, key=len), earlier=earlier)
    warnings += [
        f"{y} has lone spikes in the validation data, {len(rows)} in all, which count in its scores. "
        f"Without them the free run fits {fair.fit[y]:.0f} %."
        for y, rows in spikes.items()
    ]
    result = _result(found, replace(fair, data=validation), thinned(data, names), notes)
    warnings += [
        *map(feedback_warning, loops),
        *fit_warnings(fair, loops),
        *data_warnings(parts, found, result.responses),
    ]
    return replace(
        result,
        validated_from=(split + first) * data.step,
        warnings=warnings,
        objections=objections(fair, loops),
    )


def identify_experiment(
    fitting: Sequence[Dataset],
    validation: Dataset,
    inputs: Sequence[str],
    outputs: Sequence[str],
    known: Knowledge,
    *,
    order: int | None = None,
    refine: bool = True,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Identification:
    """A validated model from planned runs, which all begin in the steady state `known.rest`."""
    joined = {name: np.concatenate([part[name] for part in fitting]) for name in (*inputs, *outputs)}
    if all(is_constant(joined[y]) for y in outputs):
        raise DesignError(
            f"No input has any effect on {', '.join(outputs)}. Check that the right variables are named."
        )
    found = estimate(fitting, list(inputs), list(outputs), order, known, refine)
    checked = validate(found.model, validation, at_rest=True)
    result = _result(found, checked, thinned(Dataset(found.model.step, joined)), notes)
    return replace(result, warnings=[*warnings, *fit_warnings(checked)], objections=objections(checked, []))


def _estimate_in_loops(
    parts: Sequence[Dataset],
    inputs: Sequence[str],
    outputs: Sequence[str],
    order: int | None,
    setpoints: Mapping[str, str],
) -> tuple[Estimate, list[Feedback]]:
    """The model that no feedback biases, and the loops that were found."""
    if not (loops := detect_feedback(parts, inputs, outputs, setpoints)):
        naive = estimate(parts, inputs, outputs, order, Knowledge())
        if not (loops := detect_feedback(parts, inputs, outputs, setpoints, naive.model)):
            return naive, []
    known = Knowledge(
        held={loop.input for loop in loops},
        fed_back={loop.output for loop in loops},
        regulated=any(loop.regulated for loop in loops),
    )
    found = estimate(parts, inputs, outputs, order, known)
    duration = max(map(len, parts)) * found.model.step
    pairs = [each for part in found.parts for each in responses(part, duration)]
    shown = {each.output for each in pairs if each.input in known.held and each.shown}
    return found, [
        replace(loop, excited=False) if loop.regulated and loop.output not in shown else loop
        for loop in loops
    ]


def _result(found: Estimate, checked: Validation, fitted: Dataset, notes: Sequence[str]) -> Identification:
    families = [f"{part.choice.fit.family} for {', '.join(part.model.outputs)}" for part in found.parts]
    return Identification(
        model=found.model,
        validation=checked,
        fitted=fitted,
        responses=[each for part in found.parts for each in responses(part, len(fitted) * fitted.step)],
        singular_values=found.parts[0].choice.singular_values.tolist(),
        candidates=[
            (
                ", ".join(part.model.outputs),
                fit.family,
                fit.model.order,
                100
                * math.sqrt(
                    np.nanmean((fit.surprises if part.choice.problem.closed_loop else fit.errors) ** 2)
                ),
            )
            for part in found.parts
            for fit in part.choice.rivals
        ],
        notes=[f"Its form: {'; '.join(families)}.", *notes],
    )


def _check_names(inputs: Sequence[str], outputs: Sequence[str]) -> None:
    names = [*inputs, *outputs]
    if not (inputs and outputs):
        raise SettingsError("Name at least one input and one output.")
    if len(names) > MOST_SIGNALS:
        raise SettingsError(f"{len(names)} signals are more than the {MOST_SIGNALS} that one model can have.")
    for name in names:
        if names.count(name) > 1:
            raise SettingsError(f'"{name}" is named twice. A signal is either one input or one output.')


def _split(data: Dataset, inputs: Sequence[str], names: Sequence[str]) -> int:
    """The middle, or later if an input is still until then and has moved well before the end."""
    rows = np.flatnonzero(_whole(data, names))
    split = int(rows[len(rows) // 2]) if len(rows) else 0
    for name in inputs:
        seen = np.flatnonzero(np.isfinite(data[name]))
        moves = seen[1:][np.diff(data[name][seen]) != 0]
        if len(moves) and 0.4 * len(data) < moves[0] < 0.8 * len(data):
            split = max(split, int(moves[0] + len(data)) // 2)
    return split


def _whole(data: Dataset, names: Sequence[str]) -> np.ndarray:
    return np.logical_and.reduce([np.isfinite(data[name]) for name in names])


def _spans(flags: np.ndarray) -> np.ndarray:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _without_spikes(data: Dataset, outputs: Sequence[str]) -> tuple[Dataset, dict[str, np.ndarray]]:
    """And their rows. A lone reading far outside the usual range would outweigh all the others in a fit."""
    signals, spikes = dict(data.signals), {}
    for name in outputs:
        y = data[name]
        if np.isfinite(y).sum() < FEWEST_SAMPLES:
            continue
        low, high = np.quantile(y[np.isfinite(y)], [0.02, 0.98])
        mended = y.copy()
        for width in range(1, WIDEST_SPIKE + 1):
            windows = sliding_window_view(mended, width + 2)
            between = (windows[:, 0] + windows[:, -1]) / 2
            height = np.abs(windows[:, 1:-1] - between[:, None]).min(axis=1)
            lone = (height > high - low) & (np.abs(windows[:, 0] - windows[:, -1]) < 0.3 * height)
            for row in np.flatnonzero(lone):
                mended[row + 1 : row + 1 + width] = between[row]
        if high > low and len(rows := np.flatnonzero(np.abs(mended - y) > 0)):
            signals[name], spikes[name] = mended, rows
    return Dataset(data.step, signals, data.units), spikes


def _runnable(data: Dataset, inputs: Sequence[str]) -> tuple[int, int]:
    """The longest span of rows in which the inputs have only short gaps."""
    known = _whole(data, inputs)
    for start, stop in _spans(~known):
        known[start:stop] = stop - start <= LONGEST_BRIDGE * len(data)
    first, last = max(_spans(known).tolist(), key=lambda span: span[1] - span[0], default=(0, 0))
    return first, last


def _stretches(data: Dataset, names: Sequence[str], shortest: int) -> list[Dataset]:
    edges = _spans(_whole(data, names))
    longest = int(np.diff(edges).max(initial=0))
    if longest < shortest:
        raise SettingsError(
            f"Too little data: fitting needs {shortest} complete samples in a row, and has {longest}. "
            "Record a longer test."
        )
    return [data.rows(start, stop) for start, stop in edges if stop - start >= max(shortest, longest / 20)]


def _check_movement(parts: Sequence[Dataset], inputs: Sequence[str], outputs: Sequence[str]) -> None:
    def still(name: str) -> bool:
        return is_constant(np.concatenate([part[name] for part in parts]))

    if all(map(still, inputs)):
        raise SettingsError(
            f"No excitation: {', '.join(inputs)} is constant in the data to be fitted, so no effect can be "
            "seen. Use a log in which the input moves; for a step test, keep some rows from before the step."
        )
    for name in filter(still, outputs):
        raise SettingsError(f'The output "{name}" is constant in the data to be fitted. Leave it out.')


def _with_inputs_bridged(data: Dataset, inputs: Sequence[str], outputs: Sequence[str]) -> Dataset:
    """A free run needs every input, so the last reading stands in for missing ones."""
    signals = {name: np.where(np.isfinite(data[name]), data[name], np.nan) for name in (*inputs, *outputs)}
    for name, values in signals.items():
        if (count := np.isfinite(values).sum()) < FEWEST_SAMPLES // 2:
            raise SettingsError(f'Too little data: "{name}" has only {count} readings to validate on.')
    return Dataset(data.step, signals | {u: _held(signals[u]) for u in inputs}, data.units)


def _held(values: Array) -> Array:
    seen = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(seen, np.arange(len(values)), np.argmax(seen)))]
