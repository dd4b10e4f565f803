"""Reasons not to trust a model, in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.identification.fitting.estimate import Estimate, is_constant
from controllers.identification.fitting.records import has_one_frequency
from controllers.identification.validation.residuals import Validation
from controllers.signals import Array, Dataset

POOR_FIT = 60.0
COLLINEAR = 0.98
"""The share of an input's variance that the other inputs may explain."""


def data_warnings(parts: Sequence[Dataset], found: Estimate) -> list[str]:
    """What the fitted data cannot have shown."""
    model = found.model
    columns = {name: np.concatenate([part[name][:100_000] for part in parts]) for name in model.inputs}
    still = [name for name in model.inputs if is_constant(np.concatenate([part[name] for part in parts]))]
    moving = {
        name: (values - values.mean()) / (values.std() or 1)
        for name, values in columns.items()
        if name not in still
    }
    warnings = [
        f"{u} is constant in the fitted data, so its effect is unknown. The model gives it none."
        for u in still
    ]
    if tied := [u for u in moving if len(moving) > 1 and _explained(moving, u) > COLLINEAR]:
        warnings.append(
            f"The inputs {', '.join(tied)} are collinear: they move together, so the model cannot tell their "
            "effects apart. Leave one out, or record a test in which they move separately."
        )
    for name, values in moving.items():
        if reason := _poor_excitation(values):
            warnings.append(
                f"Poor excitation: {name} {reason}. Record a test with several steps up and down."
            )
    if found.drifts:
        warnings.append(
            "The data drifts in a way that the inputs do not explain. The model carries the drift as a slow "
            "mode that no input reaches, so it is no part of the gains. An input may be missing."
        )
    elif model.stable and model.order:
        slowest = -model.step / math.log(max(np.abs(model.poles).max(), 1e-9))
        duration = max(map(len, parts)) * model.step
        if slowest > duration / 2:
            warnings.append(
                f"The slowest time constant, {slowest:.4g} s, is long beside the {duration:.4g} s of fitted "
                "data. The plant may integrate or drift, and the steady-state gains are a guess."
            )
    return warnings


def _explained(inputs: dict[str, Array], name: str) -> float:
    others = np.column_stack([values for other, values in inputs.items() if other != name])
    return 1 - float(np.var(inputs[name] - others @ np.linalg.lstsq(others, inputs[name], rcond=None)[0]))


def _poor_excitation(u: Array) -> str:
    if np.count_nonzero(np.diff(u)) == 1:
        return "changes only once, so a drift cannot be told from its effect"
    if has_one_frequency(u):
        return "is little more than a ramp or a single sine, which shows the plant at one frequency only"
    return ""


def fit_warnings(checked: Validation) -> list[str]:
    warnings = []
    if all(
        is_constant(u) for name, u in checked.data.signals.items() if name not in checked.simulated.signals
    ):
        warnings.append(
            "No input moves in the validation data, so the fit tests only how the model comes to rest."
        )
    for y, fit in checked.fit.items():
        if math.isnan(fit):
            warnings.append(f"{y} is constant in the validation data, so its fit cannot be judged.")
        elif fit < POOR_FIT:
            verdict = "worse than a constant" if fit < 0 else "a poor fit"
            warnings.append(
                f"The free run of {y} fits {fit:.0f} %: {verdict}. An input may be missing, the plant may be "
                "far from linear over this range, or noise may hide the response."
            )
    return warnings
