"""Identification from recorded data."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.errors import SettingsError
from controllers.identification.charts import thinned
from controllers.identification.diagnosis import data_warnings, fit_warnings
from controllers.identification.estimate import Knowledge, estimate, is_constant
from controllers.identification.options import check_order
from controllers.identification.result import Identification
from controllers.identification.validation import validate
from controllers.signals import Array, Dataset

FEWEST_SAMPLES = 20
MOST_SIGNALS = 40


def identify(
    data: Dataset,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    validation: Dataset | None = None,
    order: int | None = None,
) -> Identification:
    """A validated linear model of `outputs` from `inputs`, for a plant that is stable or integrates.

    Without `validation` data, the model is fitted to the first half of `data` and validated on the second.
    Rows with a missing value (NaN) break the fitted data into separate stretches.
    """
    names = [*inputs, *outputs]
    _check_names(inputs, outputs)
    check_order(order)
    notes, warnings = [], []
    if validation is None:
        split = _split(data, inputs)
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

    parts = _stretches(data, names, max(FEWEST_SAMPLES, 2 * len(names), 3 * (order or 0) + 6))
    _check_movement(parts, inputs, outputs)
    validation = _with_inputs_bridged(validation, inputs, outputs)
    found = estimate(parts, inputs, outputs, order, Knowledge())
    checked = validate(found.model, validation, fitted=max(parts, key=len))
    return Identification(
        model=found.model,
        validation=checked,
        fitted=thinned(data, names),
        singular_values=found.singular_values.tolist(),
        errors_by_order=found.errors,
        notes=notes,
        warnings=[*warnings, *fit_warnings(checked), *data_warnings(parts, found.model)],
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


def _split(data: Dataset, inputs: Sequence[str]) -> int:
    """The middle, or later if an input is still until then and has moved well before the end."""
    split = len(data) // 2
    for name in inputs:
        seen = np.flatnonzero(np.isfinite(data[name]))
        moves = seen[1:][np.diff(data[name][seen]) != 0]
        if len(moves) and 0.4 * len(data) < moves[0] < 0.8 * len(data):
            split = max(split, int(moves[0] + len(data)) // 2)
    return split


def _stretches(data: Dataset, names: Sequence[str], shortest: int) -> list[Dataset]:
    whole = np.logical_and.reduce([np.isfinite(data[name]) for name in names])
    edges = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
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
            f"No excitation: {', '.join(inputs)} is constant in the data to be fitted, so no effect can be seen. "
            "Use a log in which the input moves; for a step test, keep some rows from before the step."
        )
    for name in filter(still, outputs):
        raise SettingsError(f'The output "{name}" is constant in the data to be fitted. Leave it out.')


def _with_inputs_bridged(data: Dataset, inputs: Sequence[str], outputs: Sequence[str]) -> Dataset:
    """A free run needs every input, so the last reading stands in for missing ones."""
    signals = {name: np.where(np.isfinite(data[name]), data[name], np.nan) for name in (*inputs, *outputs)}
    for name, values in signals.items():
        if (count := np.isfinite(values).sum()) < FEWEST_SAMPLES // 2:
            raise SettingsError(
                f'Too little data: validation needs {FEWEST_SAMPLES // 2} readings of "{name}", and has {count}.'
            )
    return Dataset(data.step, signals | {u: _held(signals[u]) for u in inputs}, data.units)


def _held(values: Array) -> Array:
    seen = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(seen, np.arange(len(values)), np.argmax(seen)))]
