"""What is to be identified on a bench, and how its open-loop runs are made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.bench import Bench
from controllers.errors import ExperimentError, SettingsError
from controllers.identification.options import IdentificationOptions
from controllers.signals import Dataset, Signal

USUAL_SHARE, BOLD_SHARE = 0.05, 0.25
MOST_PLANT_STEPS = 50_000


@dataclass(frozen=True)
class Brief:
    bench: Bench
    outputs: Sequence[str]
    at: Mapping[str, float]
    """Inputs to hold at these values, and outputs to bring to them."""
    options: IdentificationOptions
    longest_step: float = math.inf
    """The longest step that the plant has been found to take soundly."""
    bold: bool = False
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
        share = given if isinstance(given, int | float) else BOLD_SHARE if self.bold else USUAL_SHARE
        return {
            u: self.given_amplitudes.get(u, share * _working_range(signal, point[u]))
            for u, signal in self.inputs.items()
        }

    def whole_step(self, seconds: float) -> float:
        """The longest step within `seconds` that is a multiple of the loop's, and one that divides well."""
        ratio = max(int(seconds / self.bench.loop.step + 1e-9), 1)
        spare_bits = max(ratio.bit_length() - 4, 0)
        return self.bench.loop.step * (ratio >> spare_bits << spare_bits)

    def run(
        self, samples: int, inputs: Mapping[str, ArrayLike], step: float, budget: int = 0, noise: bool = False
    ) -> Dataset:
        """An open-loop run, sampled at `step`.

        Some FMUs are right only at short steps. So between samples the plant takes several steps of its own:
        as many as `longest_step` needs, or more, down to the loop's step, while they stay within the
        `budget`.
        """
        ratio = round(step / self.bench.loop.step)
        choices = [n for n in range(1, MOST_PLANT_STEPS // samples + 1) if ratio % n == 0 and n <= ratio]
        sound = [n for n in choices or [1] if step / n <= self.longest_step * (1 + 1e-9)]
        if not sound:
            raise ExperimentError(
                f"The plant fails at steps over {self.longest_step:g} s, and is too slow to be tested at "
                "those."
            )
        count = max(n for n in sound if n == sound[0] or n * samples <= budget)
        held = {u: np.repeat(np.broadcast_to(values, samples), count) for u, values in inputs.items()}
        data = self.bench.run(samples * count, held, step=step / count, noise=noise)
        signals = {name: data[name][::count] for name in (*self.inputs, *self.outputs)}
        return complete(Dataset(step, signals, data.units))


def complete(data: Dataset) -> Dataset:
    for name, values in data.signals.items():
        if not (np.abs(values) < 1e100).all():
            raise ExperimentError(f"{name} ran away, or gave no reading, during an experiment on the plant.")
    return data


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
