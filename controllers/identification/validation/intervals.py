"""Confidence intervals, by the jackknife over the blocks of the cross-validation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from controllers.identification.fitting.cross_validation import standard_error
from controllers.identification.fitting.estimate import Part
from controllers.models.linear import UNIT_CIRCLE, LinearModel
from controllers.models.recursion import spectral_radius
from controllers.signals import Array

COVERAGE = 0.95
RESPONSE_SAMPLES, DRAWN_SAMPLES = 3000, 200
MODES = 3
"""The time constants that are listed for each model."""


@dataclass(frozen=True)
class Interval:
    """A value whose 95 % confidence interval reaches `margin` to either side."""

    value: float
    margin: float

    def __contains__(self, value: float) -> bool:
        return abs(value - self.value) <= self.margin

    def __str__(self) -> str:
        return f"{self.value:.4g} ± {float(f'{self.margin:.2g}'):g}" if self.margin else f"{self.value:.4g}"


@dataclass(frozen=True)
class Response:
    """How one output answers to a unit step of one input. Times are in seconds."""

    output: str
    input: str
    gain: Interval | None
    """None for a model that does not settle."""
    dead_time: Interval
    time_constant: Interval | None
    """From the end of the dead time until 63 % of the gain is reached."""
    modes: Sequence[Interval]
    """The time constants of the slowest poles."""
    time: Sequence[float]
    curve: Sequence[float]
    margins: Sequence[float]

    @property
    def sign_known(self) -> bool:
        return abs(self.curve[-1]) > self.margins[-1]

    @property
    def shown(self) -> bool:
        """Whether the step response differs from zero beyond doubt, at any time."""
        return bool((np.abs(self.curve) > self.margins).any())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Response":
        intervals = {key: Interval(**value) for key, value in data.items() if isinstance(value, Mapping)}
        return cls(**{**data, **intervals, "modes": [Interval(**mode) for mode in data["modes"]]})


def responses(part: Part, longest: float) -> list[Response]:
    """Of each pair that the model connects, for at most `longest` seconds after the dead time."""
    model, driven = part.model, part.choice.fit.model.driven
    sizes = np.abs(np.linalg.eigvals(model.A[:driven, :driven]))
    fading = -6 * model.step / math.log(max(sizes[sizes < 1 - UNIT_CIRCLE].max(initial=0), 0.6))
    growing = 2 * model.step / math.log(max(spectral_radius(model.A), 1 + UNIT_CIRCLE))
    duration = max(min(fading, growing, longest) + model.dead_times.max(), 10 * model.step)
    step = model.step * math.ceil(duration / model.step / RESPONSE_SAMPLES)
    time = np.arange(math.ceil(duration / step) + 1) * step

    def properties(each: LinearModel) -> list[Array]:
        curves, gains = each.at_step(step).step_response(len(time)), each.gain()
        poles = np.linalg.eigvals(each.A[:driven, :driven])
        slowest = np.sort(np.abs(poles[poles.imag >= 0]))[::-1][:MODES]
        modes = -each.step / np.log(np.clip(slowest, 1e-9, 1 - UNIT_CIRCLE))
        return [curves, gains, each.dead_times, _rise_times(curves, gains) * step - each.dead_times, modes]

    values, others = properties(model), [properties(replica) for replica in part.replicas]
    margins = [_margin(value, [other[k] for other in others]) for k, value in enumerate(values)]
    drawn = slice(None, None, math.ceil(len(time) / DRAWN_SAMPLES))

    def interval(k: int, *index: int) -> Interval:
        return Interval(float(values[k][index]), float(margins[k][index]))

    return [
        Response(
            y,
            u,
            gain=interval(1, i, j) if model.stable else None,
            dead_time=interval(2, j),
            time_constant=interval(3, i, j) if model.stable and np.isfinite(margins[3][i, j]) else None,
            modes=[interval(4, k) for k in range(len(values[4])) if model.stable],
            time=time[drawn].tolist(),
            curve=values[0][drawn, i, j].tolist(),
            margins=margins[0][drawn, i, j].tolist(),
        )
        for i, y in enumerate(model.outputs)
        for j, u in enumerate(model.inputs)
        if values[0][:, i, j].any()
    ]


def _rise_times(curves: Array, gains: Array) -> Array:
    """The samples in which each step response first reaches 63 % of its gain; NaN if it does not."""
    with np.errstate(all="ignore"):
        short = 1 - math.exp(-1) - curves / gains
        first = (short <= 0).argmax(axis=0)[None]
        after, before = (np.take_along_axis(short, np.maximum(k, 0), 0)[0] for k in (first, first - 1))
        return np.where(after <= 0, first[0] + np.where(first[0], after / (before - after), 0), np.nan)


def _margin(value: Array, replicas: Sequence[Array]) -> Array:
    replicas = [replica for replica in replicas if replica.shape == value.shape]
    if (count := len(replicas)) < 2:
        return 0 * value
    return special.stdtrit(count - 1, (1 + COVERAGE) / 2) * standard_error(replicas)
