"""Experiments under the baseline controller, through dither, measured disturbances and set points."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controllers.base import Controller
from controllers.identification.experiments.conditions import Conditions
from controllers.identification.experiments.excitation import fitting_signal, validation_signal
from controllers.identification.experiments.experiment import Experiment, mirrored, with_backoff
from controllers.identification.experiments.step_test import require_finite
from controllers.identification.fitting.estimate import Knowledge
from controllers.signals import Array, Dataset
from controllers.tuning.settling import samples_to_rest

FITTING_SAMPLES = 10_000
LONGEST_WAIT = 20_000


@dataclass(frozen=True)
class Pretest:
    rest: dict[str, float]
    amplitudes: dict[str, float]
    warmup: int
    settling: int
    """In samples, as `warmup` is."""


@dataclass(frozen=True)
class ClosedLoop:
    conditions: Conditions
    controller: Controller

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys(
                [*self.conditions.inputs, *self.conditions.outputs, *self.conditions.bench.loop.controlled]
            )
        )

    def experiment(self) -> Experiment:
        return with_backoff(self._experiment)

    def _experiment(self, scale: float) -> Experiment:
        loop, options = self.conditions.bench.loop, self.conditions.options
        seen = self._pretest(scale)
        channels, lead = len(seen.amplitudes), seen.warmup + 1
        # Slow loops would make the runs very long, and a model needs no step to end at rest.
        spacing = int(np.clip(FITTING_SAMPLES / (3 * channels), seen.settling / 8, seen.settling))
        spacings = [max(spacing, 20)] * channels

        def run(signal: Array) -> Dataset:
            columns = np.vstack([np.zeros((lead, channels)), signal]).T
            moves = {
                name: size * column
                for (name, size), column in zip(seen.amplitudes.items(), columns, strict=True)
            }
            return self._run(lead + len(signal), moves, options.noise).rows(lead, None)

        signal = fitting_signal(options.excitation, spacings, rise=0)
        known = Knowledge(
            rest=seen.rest,
            held=list(loop.manipulated),
            integrators=None,
            unstable=True,
            memory=max(seen.settling, 20) * loop.step,
        )
        note = f"The plant was excited under its baseline loops ({options.excitation} signals)."
        up, down, checked = self.conditions.bench.side_by_side(
            run, [signal, -signal, validation_signal(spacings)]
        )
        fitted = mirrored(up, down, seen.rest)
        return Experiment([fitted], checked, known, [note])

    def _run(self, samples: int, moves: Mapping[str, np.ndarray], noise: bool = False) -> Dataset:
        """`moves` holds deviations from the operating point, by the name of an input or of a set point."""
        bench, loop = self.conditions.bench, self.conditions.bench.loop
        setpoints = {y: self.conditions.at.get(y, signal.nominal) for y, signal in loop.controlled.items()}
        dither = {u: moves[u] for u in loop.manipulated if u in moves}
        signals = {
            name: value + (0 if name in dither else moves.get(name, 0))
            for name, value in (self.conditions.nominal() | setpoints).items()
        }
        data = bench.run(samples, signals, controller=self.controller, dither=dither, noise=noise)
        return require_finite(Dataset(data.step, {name: data[name] for name in self.names}, data.units))

    def _pretest(self, scale: float) -> Pretest:
        """One step on every input at once, followed for longer and longer until the loops have settled."""
        samples = 300
        while True:
            hold = self._run(samples, {}).matrix(self.names)
            rest = dict(zip(self.names, hold[-1].tolist(), strict=True))
            sizes = {u: scale * size for u, size in self.conditions.amplitudes(rest).items()}
            # Unequal and of either sign, so that no two steps cancel by symmetry.
            steps = {
                u: size * (-0.8) ** j * (np.arange(samples) > 0) for j, (u, size) in enumerate(sizes.items())
            }
            change = self._run(samples, steps).matrix(self.names) - hold
            peaks = np.abs(change).max(axis=0)
            settling = max(map(samples_to_rest, change.T, 0.05 * peaks))
            warmup = max(map(samples_to_rest, hold.T, 0.005 * peaks))
            if max(settling, warmup) < 0.6 * samples or samples > LONGEST_WAIT:
                break
            samples *= 3
        # A set point moves half as far as the steps moved its output, which asks about as much of the inputs.
        given, reach = self.conditions.given_amplitudes, dict(zip(self.names, peaks.tolist(), strict=True))
        sizes |= {
            y: scale * given[y] if y in given else reach[y] / 2 for y in self.conditions.bench.loop.controlled
        }
        return Pretest(rest, sizes, warmup, settling)
