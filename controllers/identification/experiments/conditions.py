"""The experimental conditions: what is to be identified, where, and with what size of step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.base import Bench
from controllers.errors import SettingsError
from controllers.identification.experiments.options import IdentificationOptions
from controllers.identification.experiments.step_test import StepTest
from controllers.signals import Signal

USUAL_SHARE, LARGE_SHARE = 0.05, 0.25


@dataclass(frozen=True)
class Conditions:
    bench: Bench
    outputs: Sequence[str]
    at: Mapping[str, float]
    """Inputs to hold at these values, and outputs to bring to them."""
    options: IdentificationOptions
    longest_step: float = math.inf
    """The longest step that the plant has been found to take soundly."""
    large_steps: bool = False
    """Whether the usual test steps have been found too small to show."""

    def __post_init__(self) -> None:
        loop = self.bench.loop
        for kind, names, known in (
            ("output", self.outputs, {**loop.controlled, **loop.measured}),
            ("signal", self.at, loop.signals),
            ("input or set point", self.given_amplitudes, {**self.inputs, **loop.controlled}),
        ):
            for name in names:
                if name not in known:
                    raise SettingsError(f'The loop has no {kind} "{name}". It has: {", ".join(known)}.')

    @property
    def inputs(self) -> dict[str, Signal]:
        return {**self.bench.loop.manipulated, **self.bench.loop.disturbances}

    @property
    def free(self) -> list[str]:
        """The inputs that the search for an operating point may move."""
        manipulated = self.bench.loop.manipulated
        return [u for u, signal in manipulated.items() if u not in self.at and signal.min < signal.max]

    @property
    def targets(self) -> dict[str, float]:
        """With every manipulated input given, there are none."""
        wanted = {y: signal.nominal for y, signal in self.bench.loop.controlled.items()} | dict(self.at)
        return {y: wanted[y] for y in self.outputs if self.free and math.isfinite(wanted.get(y, math.nan))}

    @property
    def given_amplitudes(self) -> Mapping[str, float]:
        return self.options.amplitude if isinstance(self.options.amplitude, Mapping) else {}

    def nominal(self) -> dict[str, float]:
        return {
            u: self.at.get(u, _first_finite(signal.nominal, signal.typical, middle(signal), 0.0))
            for u, signal in self.inputs.items()
        }

    def amplitudes(self, point: Mapping[str, float]) -> dict[str, float]:
        given = self.options.amplitude
        share = given if isinstance(given, int | float) else LARGE_SHARE if self.large_steps else USUAL_SHARE
        return {
            u: self.given_amplitudes.get(u, share * _working_range(signal, point[u]))
            for u, signal in self.inputs.items()
        }

    def whole_step(self, seconds: float) -> float:
        """The longest step within `seconds` that is a multiple of the loop's, and one that divides well."""
        ratio = max(int(seconds / self.bench.loop.step + 1e-9), 1)
        spare_bits = max(ratio.bit_length() - 4, 0)
        return self.bench.loop.step * (ratio >> spare_bits << spare_bits)

    def step_test(
        self, point: Mapping[str, float], step: float, lead: int = 0, plant_steps: int = 0
    ) -> StepTest:
        return StepTest(self.bench, point, self.outputs, step, lead, self.longest_step, plant_steps)


def middle(signal: Signal) -> float:
    return (signal.min + signal.max) / 2


def _first_finite(*values: float) -> float:
    return next(value for value in values if math.isfinite(value))


def _working_range(signal: Signal, value: float) -> float:
    """The range, but for a flow or a power no more than its value: few plants are linear over all of it."""
    span = signal.max - signal.min
    if not 0 < span < math.inf:
        return max(abs(value), 0.2 * abs(_first_finite(signal.typical, 0.0))) or 1.0
    return float(np.clip(abs(value), span / 10, span)) if signal.min * signal.max >= 0 else span
