"""The open-loop runs that a model is fitted to and validated on."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from controllers.errors import ExperimentError
from controllers.identification.experiments.conditions import Conditions
from controllers.identification.experiments.excitation import (
    fitting_signal,
    inverse_m_sequence,
    validation_signal,
)
from controllers.identification.experiments.survey import Survey
from controllers.identification.fitting.estimate import Knowledge
from controllers.signals import Array, Dataset

T = TypeVar("T")

PLANT_STEPS = 4000
"""A run uses the loop's own step between its samples as far as it stays within this many steps."""
SHORT_RUNS = 4
"""For each input of an unstable plant that has no baseline."""
FINE = 10
"""A fine experiment may have so many times the samples of an ordinary one."""
DISTORTION = 0.1
"""Of the response. Above it, other amplitudes are tried."""


@dataclass(frozen=True)
class Experiment:
    fitting: Sequence[Dataset]
    validation: Dataset
    known: Knowledge
    notes: Sequence[str]


def with_backoff(job: Callable[[float], T], scale: float = 1.0) -> T:
    """What `job` returns at this scale of amplitudes, or the first smaller one that the plant survives."""
    for share in (1.0, 0.3, 0.05):
        with suppress(ExperimentError):
            return job(share * scale)
    return job(0.005 * scale)


def mirrored(up: Dataset, down: Dataset, rest: Mapping[str, float]) -> Dataset:
    """Half the difference between the runs with a signal and with its opposite.

    That cancels whatever the plant does by itself, and its even nonlinearities, which a fit would take for
    slow modes.
    """
    return Dataset(up.step, {name: rest[name] + (up[name] - down[name]) / 2 for name in rest}, up.units)


def response_duration(survey: Survey, step: float) -> float:
    """Seconds that show a step response whole. An integrator's slope needs further time to show."""
    if survey.integrating and not survey.unstable:
        return max(1.5 * survey.settling, 30 * step)
    return max(survey.settling, 10 * step)


def safe_scale(survey: Survey, duration: float) -> float:
    """For the test steps, so that in `duration` no integrator goes further than it did in the pre-test."""
    scale = 1.0
    for y in survey.integrating:
        travel = duration * max(abs(gain) * survey.amplitudes[u] for u, gain in survey.gains[y].items())
        scale = min(scale, max(survey.peaks[y].values()) / travel) if travel else scale
    return scale


class OpenLoop:
    """`brief` halves the validation run, for a model that will be tried in closed loop anyway."""

    def __init__(self, conditions: Conditions, survey: Survey, brief: bool = False) -> None:
        self.conditions, self.survey, self.brief = conditions, survey, brief
        self.duration = response_duration(survey, conditions.bench.loop.step)
        # Fast responses ask for a short step, and a quick fit for few samples in the slowest.
        most = max(1000 / len(survey.inputs), 200)
        self.step = conditions.whole_step(np.clip(survey.rise / 5, self.duration / most, self.duration / 60))
        if conditions.options.fine:
            self.step = conditions.whole_step(self.duration / (FINE * most))
        self.lead = math.ceil(survey.warmup / self.step) + 1
        self.rest = {**survey.inputs, **survey.outputs}
        self.amplitudes = {u: size * self._disturbance_share(u) for u, size in survey.amplitudes.items()}

    def _disturbance_share(self, name: str) -> float:
        """A disturbance must not drown the manipulated inputs, whose effects matter most to a controller."""
        manipulated = self.conditions.bench.loop.manipulated
        if name in manipulated or name in self.conditions.given_amplitudes:
            return 1.0
        rows = [row for row in self.survey.peaks.values() if row[name] and any(row[u] for u in manipulated)]
        return max(min([1.0, *(max(row[u] for u in manipulated) / row[name] for row in rows)]), 0.05)

    def experiment(self) -> Experiment:
        fitting, checking = self._signals()
        free, noise = self._run(0 * checking), self.conditions.options.noise

        def runs(scale: float) -> tuple[list[Dataset], Dataset, float]:
            scale, checked = self._best_scale(scale, checking, free)
            both = self._runs([way * scale * signal for signal in fitting for way in (1, -1)], noise)
            pairs = zip(both[::2], both[1::2], strict=True)
            return [mirrored(up, down, self.rest) for up, down in pairs], checked, scale

        fitted, checked, scale = with_backoff(runs, safe_scale(self.survey, self.duration))
        forced = {name: rest + checked[name] - free[name] for name, rest in self.rest.items()}
        signal = "short inverse-m" if self.survey.unstable else self.conditions.options.excitation
        size = (
            ""
            if scale == 1
            else f", at {100 * scale:.2g} % of the test steps"
            if scale < 1
            else f", at {scale:g} times the test steps"
        )
        notes = [f"The plant was excited in open loop ({signal} signals{size})."]
        return Experiment(fitted, Dataset(self.step, forced, checked.units), self._knowledge(), notes)

    def _signals(self) -> tuple[list[Array], Array]:
        survey = self.survey
        slowest = [max(row[u] for row in survey.settling_times.values()) for u in survey.inputs]
        least = self.duration if survey.integrating or survey.unstable else self.duration / 4
        settling = [math.ceil(max(time, least) / self.step) for time in slowest]
        if not survey.unstable:
            kind = self.conditions.options.excitation
            fitting = fitting_signal(kind, settling, survey.rise / self.step)
            if self.conditions.options.fine:
                fitting = np.vstack([fitting, np.repeat(inverse_m_sequence(7, len(settling)), 3, axis=0)])
            checking = validation_signal(settling)
            return [fitting], checking[: len(checking) // 2] if self.brief else checking
        samples, channels = max(settling), len(settling)
        bits = np.repeat(inverse_m_sequence(9, channels)[40:], max(samples // 8, 1), axis=0)
        pieces = SHORT_RUNS * channels + 1
        *short_runs, checking = np.split(np.resize(bits, (pieces * samples, channels)), pieces)
        return short_runs, checking

    def _run(self, signal: Array, noise: bool = False) -> Dataset:
        columns = np.vstack([np.zeros((self.lead, signal.shape[1])), signal]).T
        inputs = {
            u: value + self.amplitudes[u] * column
            for (u, value), column in zip(self.survey.inputs.items(), columns, strict=True)
        }
        test = self.conditions.step_test(self.survey.inputs, self.step, plant_steps=PLANT_STEPS)
        return test.run(self.lead + len(signal), inputs, noise).rows(self.lead, None)

    def _runs(self, signals: Sequence[Array], noise: bool = False) -> list[Dataset]:
        return self.conditions.bench.side_by_side(partial(self._run, noise=noise), signals)

    def _best_scale(self, scale: float, signal: Array, free: Dataset) -> tuple[float, Dataset]:
        """Smaller steps suit a plant that bends, and larger ones a plant with noise of its own.

        Both show as the part of a response that does not change sign with the signal. Returns the validation
        run too.
        """
        outputs, options = self.conditions.outputs, self.conditions.options
        if options.amplitude is not None or options.noise:
            return scale, self._run(scale * signal, options.noise)

        def tried(scale: float) -> tuple[float, float, Dataset]:
            up, down = self._runs([scale * signal, -scale * signal])
            high, low, none = (run.matrix(outputs) for run in (up, down, free))
            even, odd = (np.linalg.norm(part, axis=0) for part in (high + low - 2 * none, high - low))
            return float((even / np.where(odd > 0, odd, np.inf)).max()), scale, up

        best = tried(scale)
        for factor in (0.3, 0.1, 3.0):
            if best[0] > DISTORTION and (factor < 1 or best[1] == scale):
                with suppress(ExperimentError):
                    other = tried(factor * scale)
                    best = other if other[0] < 0.6 * best[0] else best
        return best[1], best[2]

    def _knowledge(self) -> Knowledge:
        survey = self.survey
        return Knowledge(
            rest=self.rest,
            held=list(self.conditions.bench.loop.manipulated),
            idle=survey.no_effect,
            integrators=None if survey.unstable else survey.integrators,
            unstable=bool(survey.unstable),
            slowest=math.inf if survey.unstable else self.duration,
            memory=self.duration if survey.integrating and not survey.unstable else math.inf,
        )
