"""Reasons not to trust a model, in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.identification.fitting.estimate import Estimate
from controllers.identification.fitting.feedback import Feedback
from controllers.identification.fitting.records import has_one_frequency, is_constant
from controllers.identification.fitting.regression import unexplained
from controllers.identification.validation.intervals import Response
from controllers.identification.validation.residuals import Validation
from controllers.signals import Array, Dataset

POOR_FIT = 60.0
STATIC = 0.02
"""A step response that changes by less than this share after its first sample is a mere factor."""
COLLINEAR = 0.98
"""The share of an input's variance that the other inputs may explain."""


def data_warnings(parts: Sequence[Dataset], found: Estimate, responses: Sequence[Response]) -> list[str]:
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
    duration = max(map(len, parts)) * model.step
    if any(part.model.order > part.choice.fit.model.driven for part in found.parts):
        warnings.append(
            "The data drifts in a way that the inputs do not explain. The model carries it in "
            "states that no input reaches, so it is no part of the gains. An input may be missing."
        )
    if (slowest := max((mode.value for each in responses for mode in each.modes), default=0)) > duration / 2:
        warnings.append(
            f"The slowest time constant, {slowest:.4g} s, is long beside the {duration:.4g} s of fitted "
            "data. The plant may integrate or drift, and the steady-state gains are a guess."
        )
    if unsure := [f"{each.input} to {each.output}" for each in responses if not each.sign_known]:
        warnings.append(
            f"The data cannot tell the sign of the gain from {', from '.join(unsure)}. The effect is too "
            "small to see, or the input must be held at other levels for longer."
        )
    warnings += [
        f"{each.output} follows {each.input} at once, with no lag. If a proportional controller set the one "
        "from the other, this is the inverse of that feedback and not the plant: record set-point steps."
        for each in responses
        if np.ptp(each.curve) < STATIC * abs(each.curve[-1])
        and np.mean(np.diff(columns[each.input]) != 0) > 0.5
    ]
    return warnings


def _explained(inputs: dict[str, Array], name: str) -> float:
    others = (values for other, values in inputs.items() if other != name)
    return 1 - float(np.var(unexplained(inputs[name], *others)))


def _poor_excitation(u: Array) -> str:
    if np.count_nonzero(np.diff(u)) == 1:
        return "changes only once, so a drift cannot be told from its effect"
    if has_one_frequency(u):
        return "is little more than a ramp or a single sine, which shows the plant at one frequency only"
    return ""


def fit_warnings(checked: Validation, loops: Sequence[Feedback] = ()) -> list[str]:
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
        elif fit < POOR_FIT and not any(y == loop.output for loop in loops):
            verdict = "worse than a constant, so its model is unusable" if fit < 0 else "a poor fit"
            warnings.append(
                f"The free run of {y} fits {fit:.0f} %: {verdict}. An input may be missing, the plant may be "
                "far from linear over this range, or noise may hide the response."
            )
    return warnings


def feedback_warning(loop: Feedback) -> str:
    u, y = loop.input, loop.output
    if loop.excited:
        return (
            f"The log was taken in closed loop: {u} reacts to {y}. To keep that feedback from biasing the "
            "model, it was fitted with a noise model and chosen by its one-step errors. Its free run leaves "
            "out the disturbances that the loop fought, and may fit poorly even so."
        )
    return (
        f"The log was taken in closed loop, and little but feedback from {y} moves {u}. Such data shows the "
        f"controller, and leaves the plant a guess. Record a test with steps of the set point of {y}, or "
        f"with steps of {u} in manual."
    )


def objections(checked: Validation, loops: Sequence[Feedback]) -> list[str]:
    """Why not to use the model. Under feedback, even the plant's own free run may lose to a constant."""
    found = [
        f"under feedback, the log does not show what {loop.input} does" for loop in loops if not loop.excited
    ]
    fed_back = {loop.output for loop in loops}
    scores = {y: checked.one_step_fit[y] if y in fed_back else fit for y, fit in checked.fit.items()}
    if worse := [y for y, score in scores.items() if score < 0]:
        found.append(f"it predicts {', '.join(worse)} worse than a constant does")
    return found
