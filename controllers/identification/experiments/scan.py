"""The open-loop pre-test: pulses at ever longer and shorter time scales, until all has been seen."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controllers.errors import ExperimentError
from controllers.identification.experiments.conditions import Conditions
from controllers.identification.experiments.pulses import WIDTH, PulseTest, Response
from controllers.signals import Array
from controllers.tuning.step_measures import rise_time

SHORTEST_STEP, LONGEST_PULSE = 1e-6, 2e6
LONGEST_SILENCE = 2e4
"""Seconds, or 300 sample times if that is longer: no dead time is looked for beyond."""
GROWTH = 8.0
"""An unstable plant is left alone for as long as its response takes to grow this much after a pulse."""


class Scan:
    """Pulses about one operating point. Its `conditions` learns which steps the plant can take."""

    def __init__(self, conditions: Conditions, point: Mapping[str, float], warmup: float = 0.0) -> None:
        self.conditions, self.point, self.warmup = conditions, point, warmup

    def trial(self, step: float) -> PulseTest:
        lead = int(np.clip(math.ceil(self.warmup / step), 1, 4 * WIDTH))
        pulse = np.repeat([1.0, 0.0], [WIDTH, WIDTH + 1])
        test = self.conditions.step_test(self.point, step, lead)
        free = test.free_response(len(pulse))
        return PulseTest(step, free, test.responses(self.conditions.amplitudes(self.point), pulse))

    def slowest(self, step: float, ceiling: float = math.inf) -> PulseTest:
        """The trial at the first time scale, from `step` upwards, that shows where every response ends.

        For an unstable plant it is the longest that stays near the operating point.
        """
        trials, chances = [self._first(step)], 2
        while (trial := trials[-1]).step < ceiling and not trial.shows("runs away"):
            if trial.step * WIDTH > LONGEST_PULSE:
                # What never comes to rest was seen best while it was still near its start.
                return next((t for t in trials if t.drifts and trial.drifts and trial.shows("moving")), trial)
            if (trial.kinds() == "silent").all():
                if trial.step * WIDTH > max(LONGEST_SILENCE, 300 * self.conditions.bench.loop.step):
                    break
            elif not trial.shows("moving"):
                if not (chances and trial.may_hide_more):
                    break
                chances -= 1
            if (longer := self._longer(trial)) is None:
                return next((t for t in trials if t.drifts and trial.shows("integrates", final=True)), trial)
            trials.append(longer)
        return self._contained(trials[-1])

    def _first(self, step: float) -> PulseTest:
        """A plant that fails in the first trial may be a fast one that drifted out of its range."""
        try:
            return self.trial(step)
        except ExperimentError:
            while (step := step / 4) >= SHORTEST_STEP:
                with suppress(ExperimentError):
                    return self.trial(step)
            raise

    def _longer(self, trial: PulseTest) -> PulseTest | None:
        """None if the plant cannot be left alone for four times as long."""
        longer = self._attempt(4 * trial.step)
        violent = longer is None or np.abs(longer.curves).max() > 1000 * np.abs(trial.curves).max() > 0
        if violent and math.isinf(self.conditions.longest_step):
            # The FMU's solver may be what fails at this step, not the plant.
            careful = Scan(
                replace(self.conditions, longest_step=max(trial.step / 4, self.conditions.bench.loop.step)),
                self.point,
                self.warmup,
            )
            again = (
                careful._attempt(4 * trial.step) if trial.step >= self.conditions.bench.loop.step else None
            )
            if again and (longer is None or np.abs(longer.curves).max() > 2 * np.abs(again.curves).max()):
                self.conditions, longer = careful.conditions, again
        return None if longer is None or _hit_a_stop(trial, longer) else longer

    def _attempt(self, step: float) -> PulseTest | None:
        try:
            return self.trial(step)
        except ExperimentError:
            return None

    def _contained(self, trial: PulseTest) -> PulseTest:
        while trial.shows("runs away", final=True):
            size = np.abs(trial.curves).max(axis=2)
            shorter = (
                self._attempt(trial.step / 2)
                if (size[-1] > GROWTH * size[: WIDTH + 1].max(axis=0)).any()
                else None
            )
            if not (shorter and shorter.shows("runs away", final=True) and trial.step > SHORTEST_STEP):
                break
            if np.abs(shorter.curves[-1]).max() * 16 > size[-1].max() and not trial.shows("runs away"):
                break  # it grows as a power of time, as integrators in series do, at any time scale
            trial = shorter
        return trial

    def resolved(self, top: PulseTest) -> list[list[Response]]:
        """The responses of `top`, with the times that were too short for it measured at finer steps."""
        best, step = top.read(final=True), top.step
        while step / 8 >= SHORTEST_STEP:
            shown = [response for row in best for response in row if response.kind != "silent"]
            # One finer look is always taken: a fast oscillation passes for a slow one in long steps.
            blurred = step == top.step or any(r.settling < 6 * step or r.rise < 2 * step for r in shown)
            if not blurred or step < max((response.settling for response in shown), default=0.0) / 500:
                break
            loop_step = self.conditions.bench.loop.step
            finer = self._attempt(
                self.conditions.whole_step(step / 8) if step > 1.5 * loop_step else step / 8
            )
            if finer is None:
                break
            step = finer.step
            for i, row in enumerate(finer.read()):
                for j, response in enumerate(row):
                    best[i][j] = _sharper(best[i][j], response, finer.curves[:WIDTH, i, j], step)
        return [
            [
                replace(r, rise=r.rise * (r.rise > step), settling=r.settling * (r.settling > step))
                for r in row
            ]
            for row in best
        ]


def _hit_a_stop(short: PulseTest, long: PulseTest) -> bool:
    """Whether an output that was gathering the pulses has run into an end stop, such as an empty tank."""
    gathering = (short.kinds(final=True) == "integrates").any(axis=1)
    before, after = (np.abs(trial.curves[[WIDTH, -1]][:, gathering]).max(axis=2) for trial in (short, long))
    # Both in the pulse and after it, since a stable output returns and an inverse response crosses zero.
    return bool((after < 0.5 * before).all(axis=0).any())


def _sharper(old: Response, new: Response, curve: Array, step: float) -> Response:
    if old.kind == "settles":
        old = replace(old, rise=min(old.rise, rise_time(curve, old.peak) * step))
    size = old.peak if old.kind == "settles" else abs(old.gain)
    if new.kind != old.kind or abs(new.gain - old.gain) > 0.02 * size:
        return old
    return replace(old, rise=min(old.rise, new.rise), settling=min(old.settling, new.settling))
