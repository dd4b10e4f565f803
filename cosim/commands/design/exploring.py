"""Open-loop tests that find what kind of plant it is, and where it can work."""

import difflib
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from controllers import DesignError, ExperimentError
from controllers.identification import Identification, Survey, survey_plant
from controllers.identification.experiments.from_plant import identify_surveyed
from controllers.identification.experiments.static_curve import StaticCurve, StaticTest
from controllers.identification.experiments.step_test import StepTest
from controllers.identification.experiments.time_scales import TimeScales, TimeScaleTest
from cosim.commands.design.budget import BudgetError, MeteredBench
from cosim.commands.design.draft import Draft, rounded
from cosim.commands.design.request import Request, listed

OTHER_PLACES = (0.3, 0.7)
"""Shares of the inputs' ranges to try, if the plant fails at the first operating point."""
MOST_SWITCHES = 6
LONGEST_SHARE = 0.05
"""Of the plant time that the budget buys: the most for a run that only looks for something slower."""
STATIC_SHARE = 0.2
"""Of the same: about the most for the static curves."""
MEMORIES = 16
"""A tank that fills in one memory shows that it integrates well within this many."""
USABLE = 0.1
"""The least share of an output's span that a stretch without jumps must cover, to be worth controlling."""
FADED = 0.02
"""An effect has faded if less than this share of its peak lasts."""


@dataclass(frozen=True)
class Exploration:
    draft: Draft
    """With the operating point, and with the ranges cut to where the plant can be controlled."""
    survey: Survey
    bench: MeteredBench
    static: StaticTest | None = None
    """None for a plant that is not self-regulating."""
    warnings: list[str] = field(default_factory=list)
    stops: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of an integrator that has them."""

    def identify(self, draft: Draft) -> Identification:
        """At the sample time of `draft`."""
        bench, survey = replace(self.bench, longest_run=math.inf), self.survey
        _limit_to(bench, draft)
        if not (survey.integrating or survey.unstable):  # the static curve has shown what size of step suits
            bench.identification = {"amplitude": {u: survey.amplitudes[u] for u in draft.ranges}}
        with bench.budget.stage("Identifying a model"):
            return identify_surveyed(bench, survey)


def explore(request: Request) -> Exploration:
    draft, notes = request.draft, list[str]()
    untried = dict(request.switches)
    while True:
        bench = request.bench(draft)
        runs, scales = _time_scales(bench, draft, request)
        silent = _silent_inputs(draft, scales)
        if not (silent and (switch := _enabling_switch(draft, silent, untried, request))):
            found = _explored(request, draft, bench, runs, scales)
            return replace(found, warnings=[*notes, *found.warnings])
        draft = replace(draft, held={**draft.held, **switch})
        notes += [
            f"The plant answers only with {name} = {str(bool(value)).lower()}, so that is set."
            for name, value in switch.items()
        ]


def _time_scales(
    bench: MeteredBench, draft: Draft, request: Request
) -> tuple[TimeScaleTest, TimeScales | None]:
    ranges, longest = {**draft.ranges, **draft.disturbances}, LONGEST_SHARE * bench.budget.seconds_left
    runs = TimeScaleTest(bench, draft.initial, ranges, request.grid, request.duration, longest)
    try:
        return runs, runs.measure()
    except ExperimentError:
        return runs, None


def _silent_inputs(draft: Draft, scales: TimeScales | None) -> list[str]:
    return [u for j, u in enumerate(draft.ranges) if scales and not scales.swings[:, j].any()]


def _enabling_switch(
    draft: Draft, silent: list[str], untried: dict[str, bool], request: Request
) -> dict[str, float]:
    """Boolean inputs that wake a silent input when flipped: one of those named most like it, or else all."""

    def likeness(name: str) -> float:
        return max(difflib.SequenceMatcher(None, name, u).ratio() for u in silent)

    likeliest = sorted(untried, key=likeness, reverse=True)[:MOST_SWITCHES]
    for names in [*([name] for name in likeliest), *([list(untried)] if len(untried) > 1 else [])]:
        flipped = {name: float(not untried[name]) for name in names}
        trial = replace(draft, held={**draft.held, **flipped})
        _, scales = _time_scales(request.bench(trial), trial, request)
        if len(_silent_inputs(trial, scales)) < len(silent):
            for name in names:
                del untried[name]
            return flipped
    return {}


def _explored(
    request: Request, draft: Draft, bench: MeteredBench, runs: TimeScaleTest, scales: TimeScales | None
) -> Exploration:
    if scales is None:
        survey = _balance(draft, bench)
        if survey.integrating or survey.unstable:
            return _drifting(draft, bench, survey)
        # It does settle. The large steps made it fail, or showed a hysteresis or a noise of its own.
        draft = replace(draft, initial=survey.inputs)
        runs.point, runs.longest_step = survey.inputs, survey.longest_step or math.inf
        spans = np.array([(high - low) / survey.amplitudes[u] for u, (low, high) in runs.ranges.items()])
        swings = np.array([list(row.values()) for row in survey.peaks.values()]) * spans
        scales = runs.with_own_motion(max(survey.settling, 4 * draft.step), swings)
    authority = scales.swings[:, : len(draft.ranges)]
    if unmoved := [y for y, row in zip(draft.outputs, authority, strict=True) if not row.any()]:
        idle = f" These inputs keep their start values: {listed(request.idle)}." if request.idle else ""
        raise DesignError(
            f"No manipulated input ({', '.join(draft.ranges)}) has any effect on {', '.join(unmoved)}, from "
            f"one end of its range to the other, in {scales.memory:,.0f} s. Check the names, and that no "
            f"other input or parameter switches the plant off.{idle}"
        )

    runs.ranges = {**draft.ranges, **draft.disturbances}
    seconds = STATIC_SHARE * bench.budget.seconds_left / len(draft.ranges)
    static, warnings = StaticTest(runs, scales, seconds), list[str]()
    sizes = {u: (high - low) / 10 for u, (low, high) in runs.ranges.items()}
    for j, u in enumerate(list(draft.ranges)):
        if not authority[:, j].any():
            warnings.append(f"{u} has no effect on {', '.join(draft.outputs)}.")
            continue
        row = int(np.argmax(authority[:, j] / authority.max(axis=1)))
        y, curve = draft.outputs[row], static.curve(draft.initial, u, row)
        if curve.span < FADED * authority[row, j]:
            if np.count_nonzero(authority[row]) > 1:
                continue
            raise DesignError(
                f"The effect of {u} on {y} fades to nothing, so no input holds a set point there. Control "
                "another output, or add an input with a lasting effect."
            )
        if curve.balance is not None:
            bounded = replace(bench, longest_run=MEMORIES * scales.memory)
            if found := _between_stops(draft, bounded, {u: curve.balance}):
                return replace(found, stops={y: curve.extremes})
        if np.ptp(curve.outputs) < USABLE * curve.span:
            raise DesignError(_why_not_continuous(u, y, curve, *draft.ranges[u]))
        low, high = (rounded(end, sizes[u] / 1e4) for end in curve.inputs[[0, -1]])
        if high - low < 0.999 * np.ptp(draft.ranges[u]):
            warnings.append(
                f"{u} is kept between {low:g} and {high:g}. Beyond that, {y} jumps or turns back, or the "
                "plant fails."
            )
            draft = replace(draft, ranges={**draft.ranges, u: (low, high)})
            runs.ranges = {**draft.ranges, **draft.disturbances}
        middle = curve.input_for(float(np.mean(curve.holdable)))
        value = float(np.clip(request.at.get(u, middle), low, high))
        below, above = curve.around(float(np.interp(value, curve.inputs, curve.outputs)))
        sizes[u] = max(min((above - below) / 2, value - low, high - value), (above - below) / 20)
        value = request.at.get(u, rounded(value, sizes[u] / 10))
        draft = replace(draft, initial={**draft.initial, u: min(max(value, low), high)})
    _limit_to(bench, draft)
    samples = int(np.clip(bench.budget.samples_left(draft.step) / 60 / len(sizes), 24, 256))
    return Exploration(draft, static.survey(draft.initial, sizes, samples), bench, static, warnings)


def _limit_to(bench: MeteredBench, draft: Draft) -> None:
    """Tells experiments the sample time, ranges and operating point. There are no set points to aim at."""
    loop = bench.loop

    def placed(names: Mapping[str, tuple[float, float]]) -> dict:
        return {
            u: replace(loop.signals[u], min=low, max=high, nominal=draft.initial[u])
            for u, (low, high) in names.items()
        }

    bench.loop = replace(
        loop,
        step=draft.step,
        manipulated=placed(draft.ranges),
        disturbances=placed(draft.disturbances),
        controlled={y: replace(each, nominal=math.nan) for y, each in loop.controlled.items()},
    )


def _balance(draft: Draft, bench: MeteredBench) -> Survey:
    """By small pulses, about the inputs at which integrators stand still."""
    failures = []
    for share in (None, *OTHER_PLACES):
        moved = {u: low + share * (high - low) for u, (low, high) in draft.ranges.items()} if share else {}
        _limit_to(bench, replace(draft, initial={**draft.initial, **moved}))
        try:
            return survey_plant(bench)
        except BudgetError:
            raise
        except DesignError as error:
            failures.append(error)
    raise failures[0]


def _between_stops(draft: Draft, bench: MeteredBench, balance: Mapping[str, float]) -> Exploration | None:
    """A tank that either fills up or runs dry forgets its inputs too, but in between it integrates."""
    there = replace(draft, initial={**draft.initial, **balance})
    _limit_to(bench, there)
    try:
        survey = survey_plant(bench)
    except BudgetError:
        raise
    except DesignError:
        return None
    return _drifting(there, bench, survey) if survey.integrating or survey.unstable else None


def _why_not_continuous(u: str, y: str, curve: StaticCurve, low: float, high: float) -> str:
    jumps = [rounded(jump, (high - low) / 500) for jump in curve.jumps]
    if not jumps:
        return f"{y} rises and falls as {u} grows, with no stretch to control it on. Narrow the range."
    how = (
        f"acts only as on or off: {y} changes only as it goes above {jumps[0]:g}"
        if len(jumps) == 1
        else f"acts only in stages: {y} changes only as it passes {listed(f'{jump:g}' for jump in jumps)}"
    )
    return (
        f"{u} {how}, so no loop can settle in between. Write a study in which [manipulated.{u}] has "
        f"levels = [{low:g}, {'..., ' * (len(jumps) > 1)}{high:g}] and a dwell, and the loop will cycle."
    )


def _drifting(draft: Draft, bench: MeteredBench, survey: Survey) -> Exploration:
    """An integrator needs room on both sides of its balance, or it could be moved only one way."""
    if survey.integrating and not survey.unstable:
        seconds = max(survey.settling, draft.step)
        test = StepTest(
            bench, survey.inputs, survey.integrating, draft.step * math.ceil(seconds / draft.step)
        )
        with suppress(ExperimentError):
            drift = np.diff(test.free_response(4), axis=0)[-1] / test.step
            low, high = np.array(list(draft.ranges.values())).T
            slopes = np.array([[survey.gains[y][u] for u in draft.ranges] for y in survey.integrating])
            point = np.array([survey.inputs[u] for u in draft.ranges])
            ends = slopes * (np.stack([low, high]) - point)[:, None]
            least, most = (drift + pick(ends, axis=0).sum(axis=1) for pick in (np.min, np.max))
            for y, falling, rising in zip(survey.integrating, least, most, strict=True):
                if min(-falling, rising) < 0.01 * (rising - falling):
                    way = "fall" if -falling < rising else "rise"
                    raise DesignError(
                        f"{y} integrates, and its balance lies on or beyond a limit of "
                        f"{listed(draft.ranges)}: no input makes it {way}. Widen the range, or give the "
                        "plant a load with --set."
                    )
    initial = {u: rounded(value, 1e-5 * survey.amplitudes[u]) for u, value in survey.inputs.items()}
    return Exploration(replace(draft, initial=initial), survey, bench, None, list(survey.notes))
