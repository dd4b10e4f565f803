"""Closing a loop on the plant, stressing it, and changing the tuning or the range until it passes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controllers import Controller, Dataset, DesignError, ExperimentError
from controllers.tuning.settling import BAND, FINAL_SHARE, final_part
from cosim.commands.design import stress
from cosim.commands.design.budget import MeteredBench
from cosim.commands.design.draft import Level
from cosim.commands.design.planning import Plan
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.stress import Stress, Stressed
from cosim.commands.design.tunings import CONTROLLERS, Tunings
from cosim.commands.design.verdict import WIDE_BAND, Criterion, Hold, Trouble, smallest_steps

STEPS = "Set-point steps"
ROUNDS = 8
LONGEST_HOLD = 12_000
"""Samples."""
SLOWDOWNS = (1 / 8, 64)
"""The least and the most factor on a controller's default response times."""
AIM = 0.8
"""Of the band. The final run meets other noise, so a noisy trial must keep some margin."""


@dataclass(frozen=True)
class Trial:
    """One run of one controller."""

    title: str
    levels: Sequence[Level]
    holds: Sequence[int]
    stress: Stress = field(default_factory=Stress)
    data: Dataset | None = None
    """None until it has run, and if the plant failed."""
    judged: Sequence[Hold] = ()
    trouble: Trouble | None = None
    margin: float = math.nan
    """The share of the band that is left; NaN if the budget did not reach to this trial."""


@dataclass(frozen=True)
class Attempt:
    """One tuning on one range. The first trial has the set-point steps, and the others the stress tests."""

    slowdown: float
    setpoints: SetpointRange
    trials: Sequence[Trial] = ()

    @property
    def failed(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.trouble), None)

    @property
    def merit(self) -> tuple[int, float]:
        margins = [trial.margin for trial in self.trials if not math.isnan(trial.margin)]
        return sum(margin >= 0 for margin in margins), min(margins, default=-math.inf)


class Commissioning:
    def __init__(self, plan: Plan, tunings: Tunings, bench: MeteredBench) -> None:
        self.plan, self.tunings, self.bench, self.draft = plan, tunings, bench, plan.draft
        self.cycle = math.ceil(plan.cycle / plan.draft.step)
        self._kept_back = 0

    def levels(self, setpoints: SetpointRange) -> list[Level]:
        """The operating point, each measured disturbance to its ends and back, and the set-point steps."""
        calm = {d: self.draft.initial[d] for d in self.draft.disturbances}
        home, *steps = [{**level, **calm} for level in setpoints.levels()]
        loads = [
            home | {d: value}
            for d, ends in self.draft.disturbances.items()
            for value in (*(end for end in ends if end != calm[d]), calm[d])
        ]
        return [home, *loads, *steps]

    def criterion(self, setpoints: SetpointRange, noisy: bool = False) -> Criterion:
        share = WIDE_BAND if noisy or self.cycle or self.draft.noise else BAND
        bands = {
            y: share * size for y, size in smallest_steps(setpoints.levels(), self.draft.outputs).items()
        }
        return Criterion(bands, self.draft.ranges, self.cycle)

    def run(self) -> tuple[SetpointRange, list[int], dict[str, Attempt]]:
        """The range and the holds for the study, and each controller's best attempt on that range."""
        setpoints, attempts = self.plan.setpoints, dict[str, Attempt]()
        for name in (*CONTROLLERS, CONTROLLERS[0]):
            earlier = attempts.get(name)
            if earlier and (earlier.setpoints == setpoints or not earlier.trials):
                break
            # The first leaves half of the budget to the second, and both leave enough for the final runs.
            final_runs = sum(
                2 * sum(a.trials[0].holds) for a in attempts.values() if a.trials and a is not earlier
            )
            self._kept_back = final_runs if attempts else self.bench.budget.samples_left(self.draft.step) // 2
            slowdown = earlier.slowdown if earlier else self.tunings.first_slowdown(name)
            attempts[name] = self._improved(name, Attempt(slowdown, setpoints), may_narrow=not earlier)
            setpoints = attempts[name].setpoints
        needed = [each.trials[0].holds for each in attempts.values() if each.trials]
        holds = np.max(needed, axis=0).tolist() if needed else self._first_holds(setpoints, 0.0)
        return setpoints, holds, attempts

    def _improved(self, name: str, attempt: Attempt, may_narrow: bool) -> Attempt:
        """The first attempt that passes every test, or else the best one."""
        tried: dict[str, Attempt] = {}
        between = False
        while len(tried) < ROUNDS and (key := repr((attempt.slowdown, attempt.setpoints))) not in tried:
            try:
                with self.bench.budget.stage(f"Testing {name}"):
                    attempt = replace(attempt, trials=list(self._trials(name, attempt)))
            except DesignError:  # there is no such tuning; if there is none at all, the final run says why
                break
            if not (failed := attempt.failed):
                if not tried or attempt.merit[0]:  # else the budget is spent
                    return attempt
                break
            tried[key] = attempt
            if between:
                break
            remedy = self._remedy(attempt, failed, may_narrow)
            # One tuning was too slow and the next too quick, so the last try lies between them.
            between = (
                remedy.slowdown != attempt.slowdown and repr((remedy.slowdown, remedy.setpoints)) in tried
            )
            attempt = (
                replace(remedy, slowdown=math.sqrt(remedy.slowdown * attempt.slowdown)) if between else remedy
            )
        if not tried:
            return attempt
        # Narrowing is worth it only if the set-point steps then settle.
        widest = next(iter(tried.values())).setpoints
        worthwhile = [
            each for each in tried.values() if each.setpoints == widest or not each.trials[0].trouble
        ]
        best = max(worthwhile, key=lambda each: each.merit)
        return replace(best, trials=list(self._trials(name, best, best.trials)))

    def _remedy(self, attempt: Attempt, failed: Trial, may_narrow: bool) -> Attempt:
        """A loop that hunts is slowed, and a sluggish one quickened. What remains narrows the range."""
        slowdown, setpoints = attempt.slowdown, attempt.setpoints
        troubled = [hold for hold in failed.judged if hold.trouble]
        everywhere = failed.trouble == Trouble.CREEPS and 2 * len(troubled) > len(failed.judged)
        if failed.trouble in (Trouble.OSCILLATES, Trouble.AMPLIFIES, Trouble.FAILS):
            slowdown = min(2 * slowdown, max(SLOWDOWNS))
        elif failed.trouble == Trouble.LAGS or everywhere:
            slowdown = max(slowdown / 2, min(SLOWDOWNS))
        if not may_narrow or failed.trouble == Trouble.LAGS:  # smaller steps would only tighten the band
            return Attempt(slowdown, setpoints)
        if failed.trouble == Trouble.FAILS:
            setpoints = setpoints.without(None)
        elif failed.trouble == Trouble.SATURATES:
            for hold in troubled:
                if hold.trouble == Trouble.SATURATES:
                    setpoints = setpoints.short_of(hold.level, hold.reached)
        elif troubled and (slowdown == attempt.slowdown or slowdown > 8 * self.tunings.first_slowdown("mpc")):
            setpoints = setpoints.without(max(troubled, key=lambda hold: hold.residual).level)
        return Attempt(slowdown, setpoints)

    def _trials(self, name: str, attempt: Attempt, done: Sequence[Trial] = ()) -> Iterator[Trial]:
        """Up to the first that fails. Given those that are `done`, all the rest as well."""
        controller, setpoints = self.tunings.designed(name, attempt.slowdown), attempt.setpoints
        if done:
            steps = done[0]
        else:
            slowest = self.tunings.longest_response_time(name, controller, attempt.slowdown)
            steps = Trial(STEPS, self.levels(setpoints), self._first_holds(setpoints, slowest))
            steps = self._patiently(
                controller, replace(steps, stress=Stress(noise=self.draft.noise)), setpoints
            )
            steps = steps if steps.trouble or self.cycle or not steps.judged else _with_fitted_holds(steps)
        yield steps
        if not steps.data or (steps.trouble and not (done and steps.margin > 1 - 1 / AIM)):
            return
        # The final runs of both controllers are paid for first.
        kept_back, self._kept_back = self._kept_back, self._kept_back + 2 * sum(steps.holds)
        try:
            yield from done[1:]
            for trial in self._stress_tests(steps, steps.data, setpoints)[max(len(done) - 1, 0) :]:
                yield (trial := self._patiently(controller, trial, setpoints))
                if trial.trouble and not done:
                    return
        finally:
            self._kept_back = kept_back

    def _first_holds(self, setpoints: SetpointRange, response_time: float) -> list[int]:
        survey, step, count = self.plan.survey, self.draft.step, len(self.levels(setpoints))
        seconds = max(survey.settling * (1 if self.cycle else 2), 15 * response_time)
        most = min(LONGEST_HOLD, max(self._samples_left() // (3 * count), 20))
        return [
            min(self._whole(time / step) + self.cycle, most)
            for time in [max(seconds, survey.warmup) * (1 if self.cycle else 1.5), *[seconds] * (count - 1)]
        ]

    def _whole(self, samples: float) -> int:
        """Whole quarters of a cycle, or a number that reads well."""
        quarter = math.ceil(self.cycle / 4)
        return quarter * math.ceil(samples / quarter) if self.cycle else _round_up(samples)

    def _samples_left(self) -> int:
        return self.bench.budget.samples_left(self.draft.step) - self._kept_back

    def _stress_tests(self, steps: Trial, data: Dataset, setpoints: SetpointRange) -> list[Trial]:
        draft, noise = self.draft, self.draft.noise
        levels = [{**steps.levels[0], **level} for level in setpoints.extremes()]
        # An end is reached in one step here, so it gets the time of the level before it too.
        places = [steps.levels.index(level) for level in levels]
        holds = [steps.holds[i] + (0 if self.cycle else steps.holds[max(i - 1, 0)]) for i in places]
        load = {}
        for u in self.plan.pairing.values() or draft.ranges:
            (low, high), used = draft.ranges[u], data[u][: steps.judged[1].start]
            used = used[-self.cycle :] if self.cycle else final_part(used)
            load[u] = min(stress.LOAD * (high - low), (used.min() - low) / 2, (high - used.max()) / 2)
        share = max(size / np.ptp(draft.ranges[u]) for u, size in load.items())
        smallest = smallest_steps(setpoints.levels(), draft.outputs)
        louder = {y: max(noise.get(y, 0.0), stress.NOISE * size) for y, size in smallest.items()}
        delay = max(round(stress.DELAY * self.tunings.dead_time / draft.step), 1)
        sizes = ", ".join(f"{size:.2g}" for size in louder.values())
        return [
            Trial(f"Loop gain times {stress.GAIN:g}", levels, holds, Stress(gain=stress.GAIN, noise=noise)),
            Trial(
                f"Added delay of {delay * draft.step:g} s", levels, holds, Stress(delay=delay, noise=noise)
            ),
            Trial(f"Sensor noise of {sizes}", levels, holds, Stress(noise={**noise, **louder})),
            Trial(
                f"Load step of {100 * share:.2g} % of the input's range",
                levels[:1] * 2,
                [holds[0], holds[1]],
                Stress(load=load, noise=noise),
            ),
        ]

    def _patiently(self, controller: Controller, trial: Trial, setpoints: SetpointRange) -> Trial:
        """Levels at which the loop is still on its way get more time, as far as the budget goes."""
        reserve = 3 if trial.title == STEPS else 1
        while reserve * sum(trial.holds) <= self._samples_left():
            trial = self._run(controller, trial, setpoints)
            if trial.trouble != Trouble.CREEPS:
                break
            holds = [
                max(hold, min(3 * hold, LONGEST_HOLD)) if judged.trouble else hold
                for hold, judged in zip(trial.holds, trial.judged, strict=True)
            ]
            if holds == list(trial.holds) or reserve * sum(holds) > self._samples_left():
                break
            trial = replace(trial, holds=holds)
        return trial

    def _run(self, controller: Controller, trial: Trial, setpoints: SetpointRange) -> Trial:
        signals = {
            name: np.repeat([level[name] for level in trial.levels], trial.holds) for name in trial.levels[0]
        }
        try:
            stressed = Stressed(controller, trial.stress, trial.holds[0])
            data = self.bench.run(sum(trial.holds), signals, controller=stressed)
        except ExperimentError:
            return replace(trial, data=None, judged=(), trouble=Trouble.FAILS, margin=-math.inf)
        criterion = self.criterion(setpoints, bool(trial.stress.noise))
        if self.draft.noise and trial.title == STEPS:
            criterion = replace(criterion, bands={y: AIM * band for y, band in criterion.bands.items()})
        judged = criterion.judge(trial.levels, trial.holds, data.signals)
        troubles, margin = {hold.trouble for hold in judged}, 1 - max(hold.residual for hold in judged)
        if trial.stress.noise:
            shaking = _jitter(data, judged, trial.holds, self.draft.ranges) / stress.JITTER
            troubles, margin = (
                troubles | {Trouble.AMPLIFIES if shaking > 1 else None},
                min(margin, 1 - shaking),
            )
        trouble = next((each for each in Trouble if each in troubles), None)
        return replace(trial, data=data, judged=judged, trouble=trouble, margin=margin)


def _jitter(
    data: Dataset, judged: Sequence[Hold], holds: Sequence[int], ranges: Mapping[str, tuple[float, float]]
) -> float:
    """The largest standard deviation of an input about its trend, at the end of any hold, per its range."""
    return max(
        float(
            np.std(np.diff(final_part(data[u][hold.start : hold.start + length])))
            / math.sqrt(2)
            / (high - low)
        )
        for hold, length in zip(judged, holds, strict=True)
        for u, (low, high) in ranges.items()
    )


def _with_fitted_holds(steps: Trial) -> Trial:
    """Holds that let the loop come to rest and are not much longer; all alike, unless they differ widely."""
    needed = [
        min(_round_up(hold.resting / (1 - 1.2 * FINAL_SHARE)), length)
        for hold, length in zip(steps.judged, steps.holds, strict=True)
    ]
    usual = min(max(needed[1:]), 3 * min(needed[1:]))
    return replace(steps, holds=[needed[0], *(max(hold, usual) for hold in needed[1:])])


def _round_up(samples: float) -> int:
    """To a number that reads well."""
    samples = max(samples, 20)
    unit = 10 ** math.floor(math.log10(samples / 2))
    return int(math.ceil(samples / unit) * unit)
