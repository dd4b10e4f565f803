"""The search for a place where the open-loop plant can work, and the survey of it there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.bench import Bench
from controllers.errors import DesignError, ExperimentError, SettingsError
from controllers.identification.options import IdentificationOptions
from controllers.identification.pulses import WIDTH, Pulser, Trial
from controllers.identification.survey import Survey, summarise
from controllers.identification.trim import trim
from controllers.signals import Array, Signal

NEAR_ENOUGH = 1.0
"""A set point counts as reached if one test step would close the gap."""
GROWTH = 8.0
"""An unstable plant is left alone for as long as its response takes to grow this much after a pulse."""


@dataclass(frozen=True)
class Brief:
    """What is to be identified, and where."""

    bench: Bench
    outputs: Sequence[str]
    at: Mapping[str, float]
    """Inputs to hold at these values, and outputs to bring to them."""
    options: IdentificationOptions

    def __post_init__(self) -> None:
        loop = self.bench.loop
        sized = self.options.amplitude if isinstance(self.options.amplitude, Mapping) else {}
        for kind, names, known in (
            ("output", self.outputs, {**loop.controlled, **loop.measured}),
            ("signal", self.at, loop.signals),
            ("input or set point", sized, {**self.inputs, **loop.controlled}),
        ):
            for name in names:
                if name not in known:
                    raise SettingsError(f'The loop has no {kind} "{name}". It has: {", ".join(known)}.')

    @property
    def inputs(self) -> dict[str, Signal]:
        return {**self.bench.loop.manipulated, **self.bench.loop.disturbances}

    @property
    def free(self) -> list[str]:
        """The inputs that the search may move."""
        manipulated = self.bench.loop.manipulated
        return [
            name for name, signal in manipulated.items() if name not in self.at and signal.min < signal.max
        ]

    @property
    def targets(self) -> dict[str, float]:
        """With every manipulated input given, there are none."""
        wanted = {name: signal.nominal for name, signal in self.bench.loop.controlled.items()} | dict(self.at)
        return {y: wanted[y] for y in self.outputs if self.free and math.isfinite(wanted.get(y, math.nan))}

    def nominal(self) -> dict[str, float]:
        return {
            name: self.at.get(name, _first_finite(signal.nominal, signal.typical, _middle(signal), 0.0))
            for name, signal in self.inputs.items()
        }

    def amplitudes(self, point: Mapping[str, float]) -> dict[str, float]:
        given = self.options.amplitude
        sizes, share = (given, IdentificationOptions.amplitude) if isinstance(given, Mapping) else ({}, given)
        return {
            u: sizes.get(u, share * _working_range(signal, point[u])) for u, signal in self.inputs.items()
        }

    def pulser(self, point: Mapping[str, float]) -> Pulser:
        return Pulser(self.bench, point, self.amplitudes(point), self.outputs)


def _first_finite(*values: float) -> float:
    return next(value for value in values if math.isfinite(value))


def _middle(signal: Signal) -> float:
    return (signal.min + signal.max) / 2


def _working_range(signal: Signal, value: float) -> float:
    """The range, but for a flow or a power no more than its value: plants are seldom linear over their whole range."""
    span = signal.max - signal.min
    if not 0 < span < math.inf:
        return max(abs(value), 0.2 * abs(_first_finite(signal.typical, 0.0))) or 1.0
    return float(np.clip(abs(value), span / 10, span)) if signal.min * signal.max >= 0 else span


@dataclass(frozen=True)
class Attempt:
    point: dict[str, float]
    trial: Trial
    miss: float
    """In test steps."""
    deaf: list[str]
    """Controlled outputs that no manipulated input moves."""
    note: str


def survey_open_loop(brief: Brief) -> Survey:
    best = _best_attempt(brief)
    if best.deaf:
        raise DesignError(
            f"No manipulated input ({', '.join(brief.bench.loop.manipulated)}) has any effect on "
            f"{', '.join(best.deaf)}, at its nominal value or in the middle of its range. Check that the right "
            "variables are named, and that no other input or parameter switches the plant off."
        )
    pulser, trial = brief.pulser(best.point), best.trial
    first = _summary(brief, best.point, trial)
    stable = [i for i, y in enumerate(brief.outputs) if y not in first.integrating]
    warmup = 0.0 if first.unstable else trial.warmup(stable)
    if warmup:
        trial = pulser.slowest(min(trial.step, max(first.settling, warmup / 2) / WIDTH * 3), warmup)
        warmup = trial.warmup(stable)
    restless = warmup > 0.7 * len(trial.hold) * trial.step
    warmup = min(warmup, 0.7 * len(trial.hold) * trial.step)
    rest = trial.hold[
        min(math.ceil(warmup / trial.step) + 1, len(trial.hold) - 1) if not first.unstable else 0
    ].copy()
    if not (first.unstable or restless):
        rest[stable] = trial.hold[-8:, stable].mean(0)

    outputs = dict(zip(brief.outputs, rest.tolist(), strict=True))
    survey = summarise(best.point, outputs, pulser.amplitudes, pulser.resolved(trial, warmup))
    notes = [best.note] if best.note else []
    if best.miss > NEAR_ENOUGH:
        reached = ", ".join(f"{y} = {value:.5g}" for y, value in outputs.items())
        notes.append(
            f"No inputs within their limits hold the plant at its set points. It was tested at {reached}."
        )
    if restless:
        notes.append(
            "The plant does not come to rest with its inputs held. Its own motion is left out of the model."
        )
    if survey.unstable:
        notes.append(
            f"{', '.join(survey.unstable)} runs away in open loop, so the plant was tested in short runs. For a "
            "better model, name a controller that holds it as `baseline` under [identification]."
        )
    notes += [f"{u} has no effect on {', '.join(outputs)} at this operating point." for u in survey.no_effect]
    return replace(
        survey, warmup=warmup, drifts=bool(restless or survey.integrating or survey.unstable), notes=notes
    )


def _summary(brief: Brief, point: Mapping[str, float], trial: Trial) -> Survey:
    return summarise(
        point, dict.fromkeys(brief.outputs, 0.0), brief.amplitudes(point), trial.read(final=True)
    )


def _best_attempt(brief: Brief) -> Attempt:
    attempts: list[Attempt] = []
    failures: list[ExperimentError] = []
    for point, note in _starting_points(brief):
        alive = [attempt.trial.step for attempt in attempts if not attempt.deaf]
        try:
            attempts.append(_attempt(brief, point, note, alive[0] if alive else brief.bench.loop.step))
        except ExperimentError as error:
            failures.append(error)
            continue
        if not attempts[-1].deaf and attempts[-1].miss <= NEAR_ENOUGH:
            break
    if not attempts:
        raise failures[0]
    # A later start has to be clearly better to be worth leaving the study's own values.
    return min(enumerate(attempts), key=lambda pair: (len(pair[1].deaf), pair[1].miss * 1.5 ** pair[0]))[1]


def _starting_points(brief: Brief) -> Iterator[tuple[dict[str, float], str]]:
    """The nominal point, then those to fall back on, each with what the user should be told of it."""
    loop, point = brief.bench.loop, brief.nominal()
    middles = {u: middle for u in brief.free if math.isfinite(middle := _middle(loop.manipulated[u]))}
    point |= {
        u: middles[u] for u in middles if not loop.manipulated[u].min < point[u] < loop.manipulated[u].max
    }
    yield point, ""

    typical = {
        name: signal.typical
        for name, signal in loop.disturbances.items()
        if name not in brief.at and math.isfinite(signal.typical) and signal.typical != point[name]
    }
    oddest_first = sorted(
        typical, key=lambda d: -abs(typical[d] - point[d]) / (abs(typical[d]) + abs(point[d]))
    )
    for count in range(1, len(typical) + 1):
        change = {name: typical[name] for name in oddest_first[:count]}
        values = ", ".join(f"{name} = {value:.5g}" for name, value in change.items())
        yield (
            point | change,
            f"The nominal disturbances leave no working point, so the plant was tested at {values}.",
        )
    if any(point[u] != middle for u, middle in middles.items()):
        yield point | middles, ""


def _attempt(brief: Brief, point: dict[str, float], note: str, step: float) -> Attempt:
    """Trim and test in turn, since the time scale that trimming needs depends on where the plant is."""
    trial, miss = _look(brief, point, step), math.inf
    for _ in range(3):
        seen = _summary(brief, point, trial)
        manipulated = brief.bench.loop.manipulated
        controlled = [y for y in brief.outputs if y in brief.bench.loop.controlled]
        deaf = [y for y in controlled if not any(seen.peaks[y][u] for u in manipulated)]
        if deaf:
            break
        trimmed, miss = _trimmed(brief, seen, trial.step)
        moved = max(abs(trimmed[u] - point[u]) / seen.amplitudes[u] for u in point)
        point, step = trimmed, trial.step
        if moved > 0:
            trial = _look(brief, point, step)
        if moved < 0.5 or trial.step <= step:
            break
    return Attempt(point, trial, miss, deaf, note)


def _look(brief: Brief, point: Mapping[str, float], step: float) -> Trial:
    """The slowest trial; for an unstable plant, the longest that stays near the operating point."""
    pulser = brief.pulser(point)
    trial = pulser.slowest(step)
    if _summary(brief, point, trial).unstable:
        for _ in range(40):
            size = np.abs(trial.curves).max(axis=2)
            if (size[-1] <= GROWTH * size[WIDTH] + 1e-300).all() or not _summary(
                brief, point, shorter := pulser.trial(trial.step / 1.5, 0)
            ).unstable:
                break
            trial = shorter
    return trial


def _trimmed(brief: Brief, seen: Survey, step: float) -> tuple[dict[str, float], float]:
    """The point at which outputs that settle are on their targets, and those that do not stand still."""
    still = np.isin(brief.outputs, [*seen.integrating, *seen.unstable])
    targets = np.array([brief.targets.get(y, math.nan) for y in brief.outputs])
    wanted = still | (np.isfinite(targets) & (not seen.unstable))
    free = [u for u in brief.free if u not in seen.no_effect]
    if not (free and wanted.any()):
        return dict(seen.inputs), 0.0
    start, size = (np.array([table[u] for u in free]) for table in (seen.inputs, seen.amplitudes))

    def point(steps: Array) -> dict[str, float]:
        return {**seen.inputs, **dict(zip(free, (start + size * steps).tolist(), strict=True))}

    def miss(steps: Array) -> Array:
        y = brief.bench.run(3 * WIDTH // 2, point(steps), step=step).matrix(brief.outputs)
        end, before = y[-8:].mean(0), y[-8 - WIDTH // 2 : -WIDTH // 2].mean(0)
        if not np.isfinite(end - before).all():
            raise ExperimentError("An output of the plant ran away, or gave no reading.")
        return np.where(still, end - before, end - targets)[wanted]

    # Half a test step is kept clear of each limit, so that the plant can be moved both ways.
    lower, upper = (np.array([getattr(brief.inputs[u], side) for u in free]) for side in ("min", "max"))
    lower, upper = np.minimum((lower - start) / size + 0.5, 0), np.maximum((upper - start) / size - 0.5, 0)
    steps, remaining = trim(miss, np.zeros(len(free)), lower, upper)
    return point(steps), remaining
