"""How long a plant remembers its inputs, and how it moves when they are held.

A plant is self-regulating if it forgets: two runs whose inputs differ at first and then agree come together.
That holds whether or not it starts at rest, has weather inside, or has a gain that varies in time.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.base import Bench
from controllers.errors import ExperimentError
from controllers.identification.experiments.step_test import StepTest
from controllers.signals import Array
from controllers.tuning.settling import BAND, final_part, has_settled, settling_samples
from controllers.tuning.step_measures import time_to_reach

DAY = 86_400.0
PULSE = 32
"""Samples with the inputs apart, and again with them alike. The step grows from one pulse to the next."""
SHORTEST_STEP, LONGEST_PULSE = 1e-6, 1e8
LONGEST_SILENCE = 1e5
"""Seconds. An input that does nothing for over a day waits for no dead time or daily schedule."""
INTEGRATING = 2e4
"""Seconds. What has lost under 0.2 % in this time has a lag of months, and counts as an integrator."""
WEATHER = 4 * DAY
"""How long a plant is watched for a daily cycle, and the longest pulse on one that has a cycle."""
RETREAT = 0.15
"""The share of an input's range that is kept clear at each end, once the plant has failed there."""
RIPPLE = 0.01
"""Motion of its own counts if it is over this share of what the inputs can do."""
TRACE = 1e-4
"""Of the same. Less than this is what a solver's tolerance leaves."""


@dataclass(frozen=True)
class TimeScales:
    """Times are in seconds."""

    memory: float
    """Until the effect of a move has settled to 2 %."""
    swings: Array
    """Outputs by inputs: the most that the output differs between the ends of the input's range."""
    warmup: float = 0.0
    """Until the plant has forgotten its start."""
    cycle: float = 0.0
    """The period of its own motion; zero if it comes to rest."""


class TimeScaleTest:
    """Runs about `point`, at steps that are the loop's times a power of two.

    `ranges` has the two ends for each input. With a `grid`, the plant takes no step shorter than that.
    A plant that seems to rest is still watched for `watch` seconds, if its maker runs it for that long.
    No run that only looks for slower motion lasts more than `longest_run` seconds.
    """

    def __init__(
        self,
        bench: Bench,
        point: Mapping[str, float],
        ranges: Mapping[str, tuple[float, float]],
        grid: float | None = None,
        watch: float = 0.0,
        longest_run: float = math.inf,
    ) -> None:
        self.bench, self.point, self.ranges = bench, point, ranges
        self.outputs = list(bench.loop.controlled)
        self.shortest_step = grid or SHORTEST_STEP
        self.longest_step = math.inf
        """Lowered if the plant's solver turns out to be wrong at long steps."""
        self.failing_ends: dict[tuple[str, float], ExperimentError] = {}
        """By input and value. A failure can cost a whole timeout, so these are not to be tried again."""
        self._ends, self._failures = ranges, self.failing_ends
        self._watch = watch if watch >= DAY else 0.0
        self._manipulated = [u in bench.loop.manipulated for u in ranges]
        self._longest_run = longest_run

    def step_test(self, point: Mapping[str, float], seconds: float, samples: int) -> tuple[StepTest, int]:
        """A test with a step that gives `seconds` between `samples` and twice as many; and their number."""
        base = self.bench.loop.step
        step = base * 2.0 ** math.floor(math.log2(max(seconds / samples, self.shortest_step) / base) + 1e-9)
        test = StepTest(self.bench, point, self.outputs, step, longest_step=self.longest_step)
        return test, max(math.ceil(seconds / step), 8)

    def measure(self) -> TimeScales | None:
        """None if the plant is not self-regulating: it integrates, runs away or rings for good."""
        step, before, lasting, ringing = self.bench.loop.step, None, 0, 0
        while PULSE * step < LONGEST_PULSE:
            seconds, runs = PULSE * step, self._checked_pulses(step, before)
            changes, swings = _differences(runs)
            after, band = changes[PULSE:], BAND * swings.max(axis=1, keepdims=True)
            if not self._authority(swings).all():
                if seconds >= min(LONGEST_SILENCE, self._longest_run):
                    return TimeScales(seconds, swings)
            elif has_settled(after, band):
                unsure = _lasts(after[PULSE // 2 :], band * TRACE / BAND, 0.7) or not swings.any(axis=0).all()
                if not (unsure and self._has_slow_part(seconds, swings)):
                    return self.with_own_motion(self._memory(step, changes, swings), swings)
            else:
                lasting = lasting + 1 if _lasts(after, band, 0.998) else 0
                ringing = ringing + 1 if _rings(after, band) else 0
                # One run proves neither: a dead time looks like growth, and light damping like none.
                if ringing > 2 or (lasting > 1 and seconds >= min(INTEGRATING, self._longest_run)):
                    return None
                # Over weeks the seasons change, so a longer test would tell no more.
                if seconds >= DAY and (found := self.with_own_motion(WEATHER, swings)).cycle:
                    return found
            before, step = (step, runs), step * _growth(after, band, seconds)
        return None

    def with_own_motion(self, memory: float, swings: Array) -> TimeScales:
        """Watches the plant with its inputs held, for longer and longer while it shows new motion."""
        longest = max(min(WEATHER, self._longest_run, 1e4 * self.longest_step), 2 * memory)
        seconds, runs = min(16 * memory, longest), list[tuple[float, Array]]()
        with suppress(ExperimentError):  # its tables may end
            while True:
                test, samples = self.step_test(self.point, seconds, 128)
                runs.append((test.step, test.free_response(samples) / self._authority(swings)))
                *_, earlier, latest = [0.0, *(np.ptp(_late(run), axis=0).max() for _, run in runs)]
                known = latest < TRACE or 0.5 * earlier < latest < 1.25 * earlier
                if seconds >= longest or (known and seconds >= self._watch):
                    break
                seconds = longest if known else min(8 * seconds, longest)
        if not runs or (cycle := _cycle(runs)):
            return TimeScales(memory, swings, memory, cycle if runs else 0.0)
        rest = runs[-1][1][-1]
        warmup = max(step * max(settling_samples(run - rest, RIPPLE) - 1, 0) for step, run in runs)
        # A drift that goes on far longer than the loop will take is a disturbance like any other.
        return TimeScales(memory, swings, min(max(warmup, memory), 20 * memory))

    def _authority(self, swings: Array) -> Array:
        """By output, the largest swing of a manipulated input."""
        largest: Array = swings[:, self._manipulated].max(axis=1)
        return largest

    def _pulses(self, step: float, after: int = PULSE) -> Array:
        """Both ends by samples by outputs by inputs: each input at an end, and then at the point."""
        test = StepTest(self.bench, self.point, self.outputs, step, longest_step=self.longest_step)

        def run(move: tuple[str, float]) -> Array | ExperimentError:
            u, end = move
            inputs: dict[str, ArrayLike] = {u: np.repeat([end, self.point[u]], [PULSE, after])}
            try:
                return test.run(PULSE + after, inputs).matrix(self.outputs)
            except ExperimentError as error:
                return error

        moves = [(u, end) for u, ends in self._ends.items() for end in ends]
        runs = self.bench.side_by_side(run, moves)
        self._failures = {
            move: each for move, each in zip(moves, runs, strict=True) if isinstance(each, ExperimentError)
        }
        for error in self._failures.values():
            raise error
        return np.stack([np.array(runs[i : i + 2]) for i in range(0, len(runs), 2)], axis=-1)

    def _checked_pulses(self, step: float, before: tuple[float, Array] | None) -> Array:
        """Many a plant fails with no flow or no heat at all, so a failure is first blamed on the ends.

        Pulses begin as those `before` did at their shorter step, or else the plant's solver is at fault.
        """
        runs = None
        with suppress(ExperimentError):
            runs = self._pulses(step)
        if runs is None and self._ends is self.ranges:
            failures = self._failures
            self._ends = {
                u: (a + RETREAT * (b - a), b - RETREAT * (b - a)) for u, (a, b) in self.ranges.items()
            }
            with suppress(ExperimentError):
                runs, self.failing_ends = self._pulses(step), failures
                return runs
        if before and math.isinf(self.longest_step) and (runs is None or _departs(runs, step, *before)):
            self.longest_step, runs = max(before[0] / 2, self.bench.loop.step), None
        return self._pulses(step) if runs is None else runs

    def _has_slow_part(self, seconds: float, swings: Array) -> bool:
        """Whether inputs that stay at their ends for far longer do clearly more, as in a heavy building."""
        longer = min(64 * seconds, WEATHER, self._longest_run)
        if longer < 4 * seconds:
            return False
        try:
            _, more = _differences(self._pulses(self.step_test(self.point, longer, PULSE)[0].step, after=0))
        except ExperimentError:
            return False
        return bool((more - swings > 0.2 * swings.max(axis=1, keepdims=True)).any())

    def _memory(self, step: float, changes: Array, swings: Array) -> float:
        """From shorter pulses, where this one is too coarse. A static plant is given a few of its steps."""
        samples, first = _samples_remembered(changes, swings), step
        while samples < 4 and step / 8 >= self.shortest_step:
            finer, reached = _differences(self._pulses(step / 8))
            if (np.abs(reached - swings) > 0.2 * swings.max(axis=1, keepdims=True)).any():
                break
            step, samples = step / 8, _samples_remembered(finer, swings)
        return 4 * first if samples < 2 and step / 8 < self.shortest_step else max(samples, 4) * step


def _growth(after: Array, band: Array, seconds: float) -> int:
    """How many times longer the next pulse should be, from what is left of this one's effect."""
    # A lag that has kept nine tenths remembers for 30 pulses, so one of 16 is not too long.
    if _lasts(after, 25 * band, 0.9) and 16 * seconds < WEATHER:
        return 16
    # Twice the time squares what is left of a lag.
    return (
        2 if band.all() and has_settled(after, band / math.sqrt(BAND)) and not _lasts(after, band, 0.5) else 4
    )


def _departs(runs: Array, step: float, shorter: float, earlier: Array) -> bool:
    ratio = round(step / shorter)
    gap = np.abs(runs[:, : PULSE // ratio] - earlier[:, :PULSE:ratio]).max(axis=(0, 1, 3))
    motion = np.ptp(earlier, axis=(0, 1, 3)) + 1e-6 * np.abs(earlier).max(axis=(0, 1, 3))
    return bool((gap > motion / 2).any())


def _differences(runs: Array) -> tuple[Array, Array]:
    """Between the ends, and their peaks; without what a solver's tolerance could have caused."""
    changes = runs[1] - runs[0]
    floor = 1e-6 * np.abs(runs).max(axis=(0, 1)) + TRACE * np.ptp(runs, axis=1).min(axis=0)
    changes = changes * (np.abs(changes).max(axis=0) > floor)
    return changes, np.abs(changes).max(axis=0)


def _samples_remembered(changes: Array, swings: Array) -> float:
    largest = swings.max(axis=1, keepdims=True)
    rises = [
        time_to_reach(changes[:, i, j], 0.9 * swings[i, j]) for i, j in np.argwhere(swings > largest / 10)
    ]
    return max(settling_samples(changes[PULSE:], BAND * largest), *filter(math.isfinite, rises))


def _lasts(after: Array, band: Array, share: float) -> bool:
    """Whether some effect ends outside the band, having kept this share of what it was early on."""
    early, late = np.abs(after[len(after) // 4]), np.abs(final_part(after)).min(axis=0)
    return bool(((late >= share * early) & (late > band)).any())


def _rings(after: Array, band: Array) -> bool:
    crossings = np.count_nonzero(np.diff(np.sign(after), axis=0), axis=0)
    return bool(((crossings >= 4) & (np.abs(final_part(after)).max(axis=0) > band)).any())


def _late(run: Array) -> Array:
    return run[len(run) // 2 :]


def _without_trend(run: Array, degree: int) -> Array:
    basis = np.vander(np.linspace(-1, 1, len(run)), degree + 1)
    residual: Array = run - basis @ np.linalg.lstsq(basis, run)[0]
    return residual


def _cycle(runs: list[tuple[float, Array]]) -> float:
    """The main period in the shortest run that holds most of the motion, and several periods of it."""
    # A cubic takes up what is left of the start, and little of a cycle.
    ripples = [np.ptp(_without_trend(_late(run), 3), axis=0).max() for _, run in runs]
    if ripples[-1] < RIPPLE:
        return 0.0
    period = 0.0
    for (step, run), ripple in zip(runs, ripples, strict=True):
        if ripple >= 0.7 * ripples[-1]:
            late = _without_trend(_late(run), 1)
            power = (np.abs(np.fft.rfft(late, 16 * len(late), axis=0)) ** 2).sum(axis=1)
            periods = (1 + int(power[1:].argmax())) / 16
            period = len(late) * step / periods
            if periods >= 3:
                break
    return DAY if period > DAY / 6 else period
