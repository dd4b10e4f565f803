"""The search for a place where the open-loop plant can work, and the survey of it there."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError, ExperimentError
from controllers.identification.experiments.conditions import Conditions, middle
from controllers.identification.experiments.pulses import WIDTH, PulseTest
from controllers.identification.experiments.scan import Scan
from controllers.identification.experiments.survey import Survey, summarise
from controllers.identification.experiments.trim import trim
from controllers.signals import Array

NEAR_ENOUGH = 1.0
"""A set point counts as reached if one test step would close the gap."""
ROUNDS = 8


@dataclass(frozen=True)
class Attempt:
    """Where the search ended from one starting point."""

    scan: Scan
    trial: PulseTest
    miss: float
    """In test steps."""
    unresponsive: list[str]
    """Controlled outputs that no manipulated input moves."""

    @property
    def good(self) -> bool:
        return not self.unresponsive and self.miss <= NEAR_ENOUGH


def survey_open_loop(conditions: Conditions) -> Survey:
    best, notes = _best_attempt(conditions)
    scan, trial = best.scan, best.trial
    first, manipulated = _summary(scan, trial), conditions.bench.loop.manipulated
    if best.unresponsive:
        inputs, outputs = ", ".join(manipulated), ", ".join(best.unresponsive)
        raise DesignError(
            f"The effect of {inputs} on {outputs} fades to nothing, so no input holds a set point there. "
            "Control another output, or add an input with a lasting effect."
            if any(first.peaks[y][u] for y in best.unresponsive for u in manipulated)
            else f"No manipulated input ({inputs}) has any effect on {outputs}, at its nominal value or in "
            "the middle of its range. Check that the right variables are named, and that no other input or "
            "parameter switches the plant off."
        )
    if not first.unstable and trial.warmup:
        scan = Scan(scan.conditions, scan.point, trial.warmup)
        enough = max(3 * first.settling, trial.warmup / 2) / WIDTH
        step = trial.step if first.integrating else min(trial.step, conditions.whole_step(enough))
        trial = scan.slowest(step, ceiling=trial.step)
    warmup = 0.0 if first.unstable else min(trial.warmup, trial.longest_warmup)
    survey = summarise(
        scan.point, _rest(conditions, trial, first, warmup), first.amplitudes, scan.resolved(trial)
    )

    if best.miss > NEAR_ENOUGH:
        notes.append(
            "No inputs within their limits hold the plant at its set points. "
            f"It was tested at {_listed(survey.outputs)}."
        )
    if warmup == trial.longest_warmup:
        notes.append(
            "The plant does not come to rest with its inputs held. The model leaves its own motion out."
        )
    if trial.shows("moving") and not survey.unstable:
        notes.append(
            "A response was still moving when the pre-test had to end, so gains and times are rough."
        )
    if survey.unstable:
        notes.append(
            f"{', '.join(survey.unstable)} runs away or rings in open loop, so the plant was tested in short "
            "runs. For a better model, name a controller that holds it as `baseline` under [identification]."
        )
    notes += [
        f"{u} has no effect on {', '.join(conditions.outputs)} at this operating point."
        for u in survey.no_effect
    ]
    longest = scan.conditions.longest_step
    return replace(
        survey, warmup=warmup, longest_step=longest if math.isfinite(longest) else None, notes=notes
    )


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def _rest(conditions: Conditions, trial: PulseTest, seen: Survey, warmup: float) -> dict[str, float]:
    """An output that does not settle is taken where the warm-up leaves it."""
    early, late = trial.hold[math.ceil(warmup / trial.step)], trial.hold[-8:].mean(axis=0)
    values = np.where(np.isin(conditions.outputs, seen.integrating) | bool(seen.unstable), early, late)
    return dict(zip(conditions.outputs, values.tolist(), strict=True))


def _summary(scan: Scan, trial: PulseTest) -> Survey:
    outputs = dict.fromkeys(scan.conditions.outputs, 0.0)
    return summarise(scan.point, outputs, scan.conditions.amplitudes(scan.point), trial.read(final=True))


def _best_attempt(conditions: Conditions) -> tuple[Attempt, list[str]]:
    attempts: list[tuple[Attempt, list[str]]] = []
    failures = []
    for point, step, notes in _starts(conditions):
        alive = [attempt for attempt, _ in attempts if not attempt.unresponsive and not attempt.trial.drifts]
        if step < conditions.bench.loop.step and any(not attempt.unresponsive for attempt, _ in attempts):
            break
        try:
            if alive:
                attempts.append(
                    (
                        _attempt(
                            replace(alive[0].scan.conditions, large_steps=False), point, alive[0].trial.step
                        ),
                        notes,
                    )
                )
            else:
                attempts.append((_attempt(conditions, point, step), notes))
        except ExperimentError as error:
            failures.append(error)
            continue
        if (
            step < conditions.bench.loop.step
            and len(attempts) > 1
            and not attempts[-1][0].trial.shows("integrates")
        ):
            attempts.pop()
        elif attempts[-1][0].good:
            return attempts[-1]
    if not attempts:
        raise failures[0]
    # A later start has to be clearly better to be worth leaving the study's own values.
    ranks = [
        (len(attempt.unresponsive), attempt.miss * 1.5**index) for index, (attempt, _) in enumerate(attempts)
    ]
    return attempts[ranks.index(min(ranks))]


def _starts(conditions: Conditions) -> Iterator[tuple[dict[str, float], float, list[str]]]:
    """The nominal point, then those to fall back on; each with a first step, and what to tell the user."""
    loop, point = conditions.bench.loop, conditions.nominal()
    middles = {u: value for u in conditions.free if math.isfinite(value := middle(loop.manipulated[u]))}
    point |= {
        u: middles[u] for u in middles if not conditions.inputs[u].min < point[u] < conditions.inputs[u].max
    }
    yield point, loop.step, []

    typical = {
        d: signal.typical
        for d, signal in loop.disturbances.items()
        if d not in conditions.at and math.isfinite(signal.typical) and signal.typical != point[d]
    }
    oddest = sorted(typical, key=lambda d: -abs(typical[d] - point[d]) / (abs(typical[d]) + abs(point[d])))
    for count in range(1, len(oddest) + 1):
        change = {d: typical[d] for d in oddest[:count]}
        note = (
            f"The nominal disturbances leave no working point, so the plant was tested at {_listed(change)}."
        )
        yield point | change, loop.step, [note]
    if any(point[u] != value for u, value in middles.items()):
        yield point | middles, loop.step, []
    # A tank that is out of balance may reach an end stop within the first trial, and seem dead from then on.
    for finer in (16, 1024):
        yield point, loop.step / finer, []


def _attempt(conditions: Conditions, point: Mapping[str, float], step: float) -> Attempt:
    """Trim and test in turn, since the time scale that trimming needs depends on where the plant is."""
    scan, loop = Scan(conditions, point), conditions.bench.loop
    trial, miss = scan.slowest(step), math.inf
    masked = any(
        trial.masked(i, len(loop.manipulated))
        for i, y in enumerate(conditions.outputs)
        if y in loop.controlled
    )
    if masked and conditions.options.amplitude is None and not conditions.large_steps:
        with suppress(ExperimentError):
            return _attempt(replace(scan.conditions, large_steps=True), point, step)
    seen = _summary(scan, trial)
    for _ in range(ROUNDS):
        unresponsive = [
            y for y in conditions.outputs if y in loop.controlled and not _moved(seen, y, loop.manipulated)
        ]
        if unresponsive:
            break
        point, miss = _trimmed(scan.conditions, seen, trial.step)
        moved = max(abs(point[u] - value) / seen.amplitudes[u] for u, value in seen.inputs.items())
        # An integrator that is not yet in balance must not be left alone for long.
        unsure = bool(seen.integrating) and trial.shows("moving")
        if moved == 0 and not unsure:
            break
        scan, step, before = Scan(scan.conditions, point), trial.step, seen
        trial = scan.slowest(step, step if seen.unstable else 4 * step if seen.integrating else math.inf)
        seen = _summary(scan, trial)
        alike = (seen.integrating, seen.unstable) == (before.integrating, before.unstable)
        if alike and trial.step <= step and (moved < 0.01 or not unsure):
            break
    return Attempt(scan, trial, miss, unresponsive)


def _moved(seen: Survey, output: str, inputs: Mapping[str, object]) -> bool:
    """For good, that is: an effect that fades holds no set point."""
    least = 0.0 if output in (*seen.integrating, *seen.unstable) else 1e-3
    return any(
        abs(seen.gains[output][u]) * seen.amplitudes[u] > least * seen.peaks[output][u] for u in inputs
    )


def _trimmed(conditions: Conditions, seen: Survey, step: float) -> tuple[dict[str, float], float]:
    """The point at which outputs that settle are on their targets, and those that do not stand still."""
    still = np.isin(conditions.outputs, [*seen.integrating, *seen.unstable])
    targets = np.array([conditions.targets.get(y, math.nan) for y in conditions.outputs])
    wanted = still | (np.isfinite(targets) & (not seen.unstable))
    free = [u for u in conditions.free if u not in seen.no_effect]
    if not (free and wanted.any()):
        return dict(seen.inputs), 0.0
    start, size = (np.array([table[u] for u in free]) for table in (seen.inputs, seen.amplitudes))

    def point(steps: Array) -> dict[str, float]:
        return {**seen.inputs, **dict(zip(free, (start + size * steps).tolist(), strict=True))}

    def miss(steps: Array) -> Array:
        y = conditions.step_test(point(steps), step).run(3 * WIDTH // 2).matrix(conditions.outputs)
        end, before = y[-8:].mean(axis=0), y[-8 - WIDTH // 2 : -WIDTH // 2].mean(axis=0)
        return np.where(still, end - before, end - targets)[wanted]

    # Half a test step is kept clear of each limit, so that the plant can be moved both ways.
    lower, upper = (np.array([getattr(conditions.inputs[u], side) for u in free]) for side in ("min", "max"))
    lower, upper = np.minimum((lower - start) / size + 0.5, 0), np.maximum((upper - start) / size - 0.5, 0)
    steps, remaining = trim(miss, np.zeros(len(free)), lower, upper, 1e-6 if still.any() else 1e-3)
    return point(steps), remaining
