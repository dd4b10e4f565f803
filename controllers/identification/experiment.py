"""The runs that a model is fitted to and validated on, in open loop or under the baseline loops."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controllers.base import Controller
from controllers.errors import ExperimentError
from controllers.identification.estimate import Knowledge
from controllers.identification.excitation import fitting_signal, inverse_m_sequence, validation_signal
from controllers.identification.operating_point import Brief
from controllers.identification.pulses import last_outside, noise_level
from controllers.identification.survey import Survey
from controllers.signals import Array, Dataset

T = TypeVar("T")

SAMPLES_TO_SETTLE = (60, 300)
"""The fewest and the most samples in the slowest settling time, where the loop's step leaves a choice."""
SHORT_RUNS = 4
"""For each input of an unstable plant that has no baseline."""
CLOSED_LOOP_SAMPLES = 15_000
LONGEST_CLOSED_LOOP_WAIT = 20_000


@dataclass(frozen=True)
class Experiment:
    fitting: Sequence[Dataset]
    validation: Dataset
    known: Knowledge
    summary: str


def gently(job: Callable[[float], T]) -> T:
    """What `job` returns for amplitudes at their full scale, or at the first smaller one that the plant survives."""
    for scale in (1.0, 0.3):
        try:
            return job(scale)
        except ExperimentError:
            continue
    return job(0.1)


def open_loop_experiment(brief: Brief, survey: Survey) -> Experiment:
    bench, names = brief.bench, [*survey.inputs, *brief.outputs]
    horizon = response_duration(survey, bench.loop.step)
    finest, coarsest = (horizon / samples for samples in reversed(SAMPLES_TO_SETTLE))
    step = bench.loop.step * max(int(np.clip(survey.rise / 5, finest, coarsest) / bench.loop.step), 1)
    slowest = [max(row[u] for row in survey.settling_times.values()) for u in survey.inputs]
    settling = [math.ceil((horizon if survey.drifts else max(time, horizon / 4)) / step) for time in slowest]
    if survey.unstable:
        bits = np.repeat(inverse_m_sequence(9, len(settling)), max(settling[0] // 8, 1), axis=0)
        pieces = SHORT_RUNS * len(settling) + 1
        *fitting, checking = np.split(np.resize(bits[40:], (pieces * settling[0], len(settling))), pieces)
    else:
        fitting = [fitting_signal(brief.options.excitation, settling, survey.rise / step)]
        checking = validation_signal(settling)
    lead = math.ceil(survey.warmup / step) + 1

    # Whatever the plant does unprompted is taken off, which leaves the response to the test signal alone.
    longest = max(map(len, [*fitting, checking]))
    unprompted = bench.run(lead + (longest if survey.drifts else 1), survey.inputs, step=step).rows(
        lead, None
    )
    rest = {name: float(unprompted[name][0]) for name in names}

    def run(signal: Array, scale: float) -> Dataset:
        columns = np.vstack([np.zeros((lead, signal.shape[1])), signal]).T
        inputs = {
            u: value + scale * survey.amplitudes[u] * column
            for (u, value), column in zip(survey.inputs.items(), columns, strict=True)
        }
        data = bench.run(lead + len(signal), inputs, step=step, noise=brief.options.noise).rows(lead, None)
        signals = {name: data[name] - (unprompted[name][: len(data)] - rest[name]) for name in names}
        return _complete(Dataset(step, signals, data.units))

    *fitted, checked = gently(lambda scale: [run(signal, scale) for signal in [*fitting, checking]])
    known = Knowledge(
        rest=rest,
        held=list(bench.loop.manipulated),
        integrators=None if survey.unstable else survey.integrators,
        unstable=bool(survey.unstable),
        memory=horizon if survey.integrating and not survey.unstable else math.inf,
        idle=survey.no_effect,
    )
    signal = "short inverse-m" if survey.unstable else brief.options.excitation
    return Experiment(fitted, checked, known, f"The plant was excited in open loop ({signal} signals).")


def response_duration(survey: Survey, step: float) -> float:
    """Seconds that show a step response whole. An integrator's slope needs time to show after it has settled."""
    if survey.integrating and not survey.unstable:
        return max(1.5 * survey.settling, 30 * step)
    return max(survey.settling, 10 * step)


def _complete(data: Dataset) -> Dataset:
    for name, values in data.signals.items():
        if not np.isfinite(values).all():
            raise ExperimentError(f"{name} gave no reading during the experiment.")
    return data


@dataclass(frozen=True)
class ClosedLoop:
    """The plant under its baseline controller, moved through dither, disturbances and set points."""

    brief: Brief
    controller: Controller

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys([*self.brief.inputs, *self.brief.outputs, *self.brief.bench.loop.controlled])
        )

    def run(self, samples: int, moves: Mapping[str, Array], noise: bool = False) -> Dataset:
        """`moves` holds deviations from the operating point, by the name of an input or of a set point."""
        bench, loop = self.brief.bench, self.brief.bench.loop
        base = self.brief.nominal() | {
            y: self.brief.at.get(y, signal.nominal) for y, signal in loop.controlled.items()
        }
        dither = {u: moves[u] for u in loop.manipulated if u in moves}
        signals = {
            name: value + (0 if name in dither else moves.get(name, 0)) for name, value in base.items()
        }
        data = bench.run(samples, signals, controller=self.controller, dither=dither, noise=noise)
        return _complete(Dataset(data.step, {name: data[name] for name in self.names}, data.units))

    def experiment(self) -> Experiment:
        return gently(self._experiment)

    def _experiment(self, scale: float) -> Experiment:
        loop, options = self.brief.bench.loop, self.brief.options
        hold, sizes, lead, settling = self._pretest(scale)
        rest = {name: float(hold[name][-1]) for name in self.names}
        # Loops that settle slowly would make the runs very long, and a model needs no step to end at rest.
        spacing = int(np.clip(CLOSED_LOOP_SAMPLES / (3 * len(sizes)), settling / 4, settling))
        spacings = [max(spacing, 20)] * len(sizes)

        def run(signal: Array) -> Dataset:
            columns = np.vstack([np.zeros((lead, len(sizes))), signal]).T
            moves = {name: size * column for (name, size), column in zip(sizes.items(), columns, strict=True)}
            return self.run(lead + len(signal), moves, options.noise).rows(lead, None)

        fitted = run(fitting_signal(options.excitation, spacings, rise=0))
        known = Knowledge(
            rest=rest,
            held=list(loop.manipulated),
            integrators=None,
            unstable=True,
            memory=max(settling, 20) * loop.step,
        )
        summary = f"The plant was excited under its baseline loops ({options.excitation} signals)."
        return Experiment([fitted], run(validation_signal(spacings)), known, summary)

    def _pretest(self, scale: float) -> tuple[Dataset, dict[str, float], int, int]:
        """The run left alone, each channel's amplitude, and the samples to warm up and to settle after a step."""
        given = self.brief.options.amplitude if isinstance(self.brief.options.amplitude, Mapping) else {}
        samples = 300
        while True:
            hold = self.run(samples, {})
            sizes = self.brief.amplitudes({u: float(hold[u][-1]) for u in self.brief.inputs})
            # Unequal steps of either sign, so that no two of them cancel by symmetry.
            steps = {
                u: scale * size * (-0.8) ** j * (np.arange(samples) > 0)
                for j, (u, size) in enumerate(sizes.items())
            }
            change = self.run(samples, steps).matrix(self.names) - hold.matrix(self.names)
            peaks = np.abs(change).max(0)
            settling = _samples_to_rest(change, 0.05 * peaks)
            warmup = _samples_to_rest(hold.matrix(self.names), 0.005 * peaks)
            if max(settling, warmup) < 0.6 * samples or samples > LONGEST_CLOSED_LOOP_WAIT:
                break
            samples *= 3
        # A set point moves as far as the dither moved its output, which asks about as much of the inputs.
        reach = dict(zip(self.names, peaks.tolist(), strict=True))
        setpoints = {
            y: scale * given[y] if y in given else reach[y] / 2 for y in self.brief.bench.loop.controlled
        }
        return hold, {u: scale * size for u, size in sizes.items()} | setpoints, warmup + 1, settling


def _samples_to_rest(columns: Array, bands: Array) -> int:
    return max(
        last_outside(
            column - column[-8:].mean(), band + 5 * noise_level(column) + 1e-9 * np.abs(column).max()
        )
        for column, band in zip(columns.T, bands, strict=True)
    )
