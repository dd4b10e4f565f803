"""Where a self-regulating plant rests for each value of an input, and how it responds there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controllers.errors import ExperimentError
from controllers.identification.experiments.pulses import Response
from controllers.identification.experiments.survey import Survey, summarise
from controllers.identification.experiments.time_scales import TimeScales, TimeScaleTest
from controllers.signals import Array
from controllers.tuning.settling import BAND, final_part, settling_samples
from controllers.tuning.step_measures import rise_time

COARSE = 0.3
"""An interval of the input is halved while it holds more than this share of the output's span."""
NARROWEST, NEAR_A_FAILURE, NEAR_AN_END = 2.0**-12, 2.0**-8, 2.0**-4
"""Shares of the input's range: a change within the first is a jump; the last places a corner or a peak."""
FLAT = 0.01
"""A change of less than this share of the span has no direction."""
MOST_POINTS = 40
STEADY_DECAY = 0.9
"""A change that keeps more than this share from one eighth of a run to the next is not extrapolated."""


@dataclass(frozen=True)
class SteadyState:
    """The outputs with the inputs held, over whole cycles of the plant's own motion."""

    mean: Array
    lowest: Array
    highest: Array
    slowness: float
    """How many times longer than usual the plant took to get there."""
    settled: bool


@dataclass(frozen=True)
class StaticCurve:
    """One output against one input, over the widest stretch on which it moves one way without a jump."""

    inputs: Array
    outputs: Array
    slowness: Array
    """At each input, how many times longer than usual the plant took to come to rest."""
    holdable: tuple[float, float]
    """The set points that lie within reach all the time. The ends cross if there are none."""
    extremes: tuple[float, float]
    """Of the output over the whole range of the input."""
    motion: float
    """How far the output swings by itself."""
    jumps: list[float]
    """The inputs at which the output jumps."""
    balance: float | None
    """Where the output may integrate, between end stops: it did not settle there, or made its only jump."""

    @property
    def span(self) -> float:
        return self.extremes[1] - self.extremes[0]

    def slowness_at(self, value: float) -> float:
        """That of the slower of its two neighbours."""
        above = int(np.searchsorted(self.inputs, value))
        return float(self.slowness[max(above - 1, 0) : above + 1].max())

    def input_for(self, output: float) -> float:
        rising = math.copysign(1, self.outputs[-1] - self.outputs[0])
        return float(np.interp(rising * output, np.maximum.accumulate(rising * self.outputs), self.inputs))

    def around(self, output: float) -> tuple[float, float]:
        """The inputs that take the output a tenth of the way along the curve to either side."""
        reach = np.ptp(self.outputs) / 10
        inner = np.clip([output - reach, output + reach], *np.percentile(self.outputs[[0, -1]], [5, 95]))
        low, high = sorted(map(self.input_for, inner))
        return low, high


class StaticTest:
    """Steady states and local step responses, paced by the plant's time scales.

    A curve is refined no further once it has taken about `seconds` of the plant's time.
    """

    def __init__(self, runs: TimeScaleTest, scales: TimeScales, seconds: float = math.inf) -> None:
        self.runs, self.scales = runs, scales
        self._most_points = min(MOST_POINTS, seconds / (scales.warmup + (2 * scales.cycle or scales.memory)))
        self._known: dict[tuple[float, ...], SteadyState | ExperimentError] = {}

    def steady_state(self, point: Mapping[str, float]) -> SteadyState:
        (state,) = self._steady_states([point])
        if isinstance(state, ExperimentError):
            raise state
        return state

    def _steady_states(self, points: Sequence[Mapping[str, float]]) -> list[SteadyState | ExperimentError]:
        def attempt(point: Mapping[str, float]) -> SteadyState | ExperimentError:
            try:
                return self._hold(point)
            except ExperimentError as error:
                return error

        new = {key: point for point in points if (key := tuple(point.values())) not in self._known}
        self._known |= zip(new, self.runs.bench.side_by_side(attempt, new.values()), strict=True)
        return [self._known[tuple(point.values())] for point in points]

    def _hold(self, point: Mapping[str, float]) -> SteadyState:
        """The inputs step to `point`, as under a controller: a plant may start on a limit and not arrive."""
        for move in point.items():
            if move in self.runs.failing_ends:
                raise self.runs.failing_ends[move]
        scales, band = self.scales, BAND * self.scales.swings.max(axis=1)

        def run(seconds: float, least: int) -> tuple[float, Array]:
            test, samples = self.runs.step_test(point, scales.warmup + seconds, least)
            arriving = {u: np.r_[self.runs.point[u], np.full(samples, value)] for u, value in point.items()}
            return test.step, test.run(samples + 1, arriving).matrix(test.outputs)[1:]

        if scales.cycle:
            # A ripple that is quicker than the step shows all the same, at samples that fall anywhere in it.
            step, rows = run(2 * scales.cycle, 96)
            end = rows[-max(math.ceil(2 * scales.cycle / step), len(final_part(rows))) :]
            return SteadyState(end.mean(axis=0), end.min(axis=0), end.max(axis=0), 1.0, True)
        for memories in (1, 6, 24):
            step, rows = run(memories * scales.memory, 24)
            to_come = _still_to_come(rows, band / 10)
            if settled := bool((np.abs(to_come) <= band).all()):
                break
        rest = rows[-1] + (to_come if settled else 0)
        # To 2 % of each output's own way, which may be much less than its swing.
        reach = np.maximum(BAND * np.ptp(rows, axis=0), band / 10)
        taken = settling_samples(rows - rest, reach) * step if settled else memories * scales.memory
        return SteadyState(rest, rest, rest, max(taken / scales.memory, 1.0), settled)

    def curve(self, point: Mapping[str, float], u: str, output: int) -> StaticCurve:
        """From five even values of `u`, and more where the output changes much, turns, or the plant fails."""
        low, high = self.runs.ranges[u]
        # Of an effect that fades, what is left at rest is rounding, and has no shape to look for.
        faint = BAND * self.scales.swings[output, list(self.runs.ranges).index(u)]
        found: dict[float, SteadyState | None] = {}
        shares = [0.0, 0.25, 0.5, 0.75, 1.0]
        while shares and (not found or len(found) < self._most_points):
            tried = self._steady_states([{**point, u: low + share * (high - low)} for share in shares])
            found |= {
                share: state if isinstance(state, SteadyState) else None
                for share, state in zip(shares, tried, strict=True)
            }
            if isinstance(tried[-1], ExperimentError) and not any(found.values()):
                raise tried[-1]
            at = np.array(sorted(found))
            states = [found[share] for share in at]
            values = np.array([state.mean[output] if state else np.nan for state in states])
            span = float(np.nanmax(values) - np.nanmin(values))
            changes, widths = np.diff(values) / (max(span, faint) or 1), np.diff(at)
            steep, edges = np.abs(changes) > COARSE, _turns(changes) | (np.diff(np.isnan(values)) != 0)
            flat = np.pad(np.abs(changes) < FLAT, 1)
            edges |= (flat[:-2] | flat[2:]) & (np.abs(changes) > 5 * FLAT)  # where a dead band ends
            # Where the plant fails beside a stretch that still changes much, more of the range lies hidden.
            changing = np.pad(np.abs(changes) > 5 * FLAT, 1)
            hiding = np.isnan(changes) & (changing[:-2] | changing[2:]) & (widths > NEAR_A_FAILURE)
            finer = (steep & (widths > NARROWEST)) | (edges & (widths > NEAR_AN_END)) | hiding
            shares = (at[:-1] + widths / 2)[finer].tolist()

        inputs, jumps = low + at * (high - low), steep & (widths <= NARROWEST)
        breaks = np.flatnonzero(jumps | _turns(changes) | np.isnan(changes)) + 1
        stretches = [slice(*ends) for ends in pairwise([0, *breaks, len(at)]) if states[ends[0]]]
        best = max(stretches, key=lambda stretch: np.ptp(values[stretch]))
        kept = [state for state in states[best] if state]
        moving = [value for value, state in zip(inputs, states, strict=True) if state and not state.settled]
        suspects = moving or (inputs[1:][jumps].tolist() if np.ptp(values[best]) < COARSE * span else [])
        return StaticCurve(
            inputs[best],
            values[best],
            np.array([state.slowness for state in kept]),
            (min(s.highest[output] for s in kept), max(s.lowest[output] for s in kept)),
            (float(np.nanmin(values)), float(np.nanmax(values))),
            float(np.median([state.highest[output] - state.lowest[output] for state in kept])),
            inputs[1:][jumps].tolist(),
            float(np.median(suspects)) if moving or len(suspects) == 1 else None,
        )

    def step_responses(
        self, point: Mapping[str, float], sizes: Mapping[str, float], samples: int, slowness: float
    ) -> tuple[Array, Array]:
        """The times, and the response of each output to each input's step once the plant has warmed up."""
        scales = self.scales
        seconds, warmup = scales.memory * slowness, max(scales.warmup, scales.memory * slowness)
        test, samples = self.runs.step_test(point, (1 if scales.cycle else 1.5) * seconds, samples)
        test = replace(test, lead=min(math.ceil(warmup / test.step), 4 * samples))
        return test.step * np.arange(samples, dtype=float), test.responses(sizes, np.ones(samples))

    def survey(self, point: Mapping[str, float], sizes: Mapping[str, float], samples: int) -> Survey:
        """What identification needs to know of the plant at `point`."""
        rest = self.steady_state(point)
        time, curves = self.step_responses(point, sizes, samples, rest.slowness)
        step, peaks = time[1], np.abs(curves).max(axis=0)

        def read(i: int, j: int) -> Response:
            curve, peak = curves[:, i, j], peaks[i, j]
            if not (self.scales.swings[i, j] and peak):
                return Response("silent")
            end = float(final_part(curve).mean())
            settling = settling_samples(curve - end, BAND * max(peak, 0.2 * peaks[i].max()))
            rise = rise_time(curve, peak)
            return Response(
                "settles", end, peak, rise * step * (settling > 1), settling * step * (settling > 1)
            )

        responses = [[read(i, j) for j in range(len(sizes))] for i in range(len(peaks))]
        survey = summarise(
            point, dict(zip(self.runs.outputs, rest.mean.tolist(), strict=True)), sizes, responses
        )
        longest = self.runs.longest_step
        return replace(
            survey,
            warmup=max(self.scales.warmup, survey.settling),
            longest_step=longest if math.isfinite(longest) else None,
        )


def _still_to_come(rows: Array, negligible: Array) -> Array:
    """By output, the rest of a decay, by Aitken's extrapolation. Infinite where the end shows no decay."""
    gap = len(rows) // 8
    first, second, third = np.diff(rows[-1 - 3 * gap :: gap], axis=0)
    with np.errstate(all="ignore"):
        ratio = third / second
        decays = (ratio > 0) & (ratio < STEADY_DECAY) & (np.abs(ratio - second / first) < 1 - STEADY_DECAY)
        rest = np.where(decays, third * ratio / (1 - ratio), np.inf)
    return np.where(np.abs(final_part(rows) - rows[-1]).max(axis=0) <= negligible, 0.0, rest)


def _turns(changes: Array) -> np.ndarray:
    """The intervals in which a peak or a trough may lie: those that are flat there, or else both sides."""
    moving = np.flatnonzero(np.abs(changes) > FLAT)
    turns = np.zeros(len(changes), bool)
    for before, after in pairwise(moving):
        flat = after > before + 1
        turns[before + flat : after + 1 - flat] |= changes[before] * changes[after] < 0
    return turns
