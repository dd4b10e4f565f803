"""The stress tests of one tuning on one range of set points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controllers import Controller, Dataset, ExperimentError, Loop
from controllers.tuning.settling import final_part
from cosim.commands.design import stress
from cosim.commands.design.budget import MeteredBench
from cosim.commands.design.draft import Level
from cosim.commands.design.planning import Plan
from cosim.commands.design.sequence import SHORTEST_HOLD, LevelSequence, readable
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.stress import Stress, Stressed
from cosim.commands.design.verdict import Hold, Trouble, smallest_steps
from cosim.study.schema import MAX_SAMPLES

QUICKEST, USUAL = 5, 15
"""Response times, with the dead time: no step is over sooner than the first, and most are by the second."""
AIM = 0.8
"""Of the band. The study meets other noise, so the test that stands for it must keep some margin."""


@dataclass(frozen=True)
class Trial:
    """One run of one controller."""

    title: str
    levels: Sequence[Level] = ()
    stress: Stress = field(default_factory=Stress)
    data: Dataset | None = None
    """None until it has run, and if the plant failed."""
    judged: Sequence[Hold] = ()
    trouble: Trouble | None = None
    margin: float = math.nan
    """The share of the band that is left; NaN if the budget did not reach to the end of this trial."""

    @property
    def has_run(self) -> bool:
        return not math.isnan(self.margin)


@dataclass(frozen=True)
class Tester:
    plan: Plan
    bench: MeteredBench
    """Its manipulated inputs include the measured disturbances."""
    loop: Loop
    """As the controller knows it."""
    controller: Controller
    setpoints: SetpointRange
    response_time: float
    dead_time: float

    def first_trial(self) -> Trial:
        """The study's own levels, with added delay. That is harder, so its holds will do for the study."""
        draft = self.plan.draft
        delay = max(round(stress.DELAY * self.dead_time / draft.step), 1)
        trial = Trial(
            f"Added delay of {delay * draft.step:g} s",
            self.plan.levels(self.setpoints),
            Stress(delay=delay, noise=draft.noise),
        )
        return self._run(trial)

    def further_trials(self, first: Trial) -> list[Trial]:
        draft, noise, home = self.plan.draft, self.plan.draft.noise, first.levels[0]
        levels = [{**home, **level} for level in self.setpoints.extremes()]
        smallest = smallest_steps(self.setpoints.levels(), draft.outputs)
        louder = {y: max(noise.get(y, 0.0), stress.NOISE * size) for y, size in smallest.items()}
        sizes = ", ".join(f"{size:.2g}" for size in louder.values())
        load = self._load(first)
        share = max(abs(size) / np.ptp(draft.ranges[u]) for u, size in load.items())
        # A loop may start at rest, so only a return shows whether it hunts at the operating point.
        returning = levels if self.plan.cycle else [*levels, home]
        trials = [
            Trial(f"Loop gain times {stress.GAIN:g}", returning, Stress(gain=stress.GAIN, noise=noise)),
            Trial(f"Sensor noise of {sizes}", levels, Stress(noise={**noise, **louder})),
            Trial(
                f"Load step of {100 * share:.2g} % of the input's range",
                [home, home],
                Stress(load=load, noise=noise),
            ),
        ]
        # Side by side, each may use only its share of the budget, and cannot leave the rest to another.
        if self.bench.budget.samples_left(draft.step) < 2 * len(trials) * len(first.data or ()):
            return [self._run(trial, first) for trial in trials]
        return self.bench.side_by_side(lambda trial: self._run(trial, first), trials)

    @property
    def usual_hold(self) -> int:
        """In samples. With a cycle, they are whole eighths of it."""
        step, cycle = self.plan.draft.step, self.plan.cycle_samples
        samples = USUAL * (self.response_time + self.dead_time) / step
        if cycle:
            return cycle + math.ceil(math.ceil(8 * samples / cycle) * cycle / 8)
        return readable(max(samples, 2 * self.plan.survey.settling / step, SHORTEST_HOLD))

    def _load(self, first: Trial) -> dict[str, float]:
        draft, cycle, load = self.plan.draft, self.plan.cycle_samples, {}
        for u in self.plan.pairing.values() or draft.ranges:
            (low, high), used = draft.ranges[u], np.array([draft.initial[u]])
            if first.data and first.judged:
                used = first.data[u][: first.judged[0].length]
                used = used[-cycle:] if cycle else final_part(used)
            # The controller answers a load with the opposite move, for which it needs room throughout.
            below, above, mean = used.min() - low, high - used.max(), used.mean()
            size = min(stress.LOAD * (high - low), min(mean - low, high - mean, max(below, above)) / 2)
            load[u] = size if below >= min(2 * size, above) else -size
        return load

    def _sequence(self, trial: Trial, first: Trial | None) -> LevelSequence:
        criterion = self.plan.criterion(self.setpoints, bool(trial.stress.noise))
        if trial.stress.noise and not first:
            criterion = replace(criterion, bands={y: AIM * band for y, band in criterion.bands.items()})
        draft, seconds = self.plan.draft, [QUICKEST * (self.response_time + self.dead_time)]
        if not first:  # a disturbance may take far longer to arrive than the loop takes to respond
            seconds += [
                row[d] for row in self.plan.survey.settling_times.values() for d in draft.disturbances
            ]
        shortest, usual = math.ceil(max(seconds) / draft.step), self.usual_hold
        if trial.stress.noise and first and first.judged and not self.plan.cycle:
            # Under noise a loop never rests, and a lucky stretch must not end a hold.
            shortest = usual = max(int(np.median([hold.length for hold in first.judged])), 2 * SHORTEST_HOLD)
        return LevelSequence(trial.levels, criterion, shortest, usual, lead_in=bool(first))

    def _run(self, trial: Trial, first: Trial | None = None) -> Trial:
        sequence = self._sequence(trial, first)
        budget, step, count = self.bench.budget, self.plan.draft.step, len(trial.levels)
        most = min(count * sequence.longest, budget.samples_left(step), MAX_SAMPLES)
        if most < sequence.due:
            return trial
        stressed = Stressed(self.controller, self.loop, sequence, trial.stress)
        try:
            data = self.bench.run(most, controller=stressed)
        except ExperimentError:
            # How far it got is not known, so it is charged for the usual holds.
            budget.refund(max(most - count * sequence.usual, 0), step)
            return replace(trial, trouble=Trouble.FAILS, margin=-math.inf)
        sequence.replay(data.signals, len(data))
        judged = sequence.judged
        troubles = {hold.trouble for hold in judged}
        margin = 1 - max((hold.residual for hold in judged), default=0.0)
        if trial.stress.noise and judged:
            after_lead_in = judged[bool(first and self.plan.cycle) :]
            shaking = _jitter(data, after_lead_in, self.plan.draft.ranges) / stress.JITTER
            troubles |= {Trouble.AMPLIFIES if shaking > 1 else None}
            margin = min(margin, 1 - shaking)
        trouble = next((each for each in Trouble if each in troubles), None)
        margin = margin if sequence.over or trouble else math.nan
        return replace(
            trial, data=data.rows(0, sequence.start), judged=judged, trouble=trouble, margin=margin
        )


def _jitter(data: Dataset, judged: Sequence[Hold], ranges: Mapping[str, tuple[float, float]]) -> float:
    """The largest standard deviation of an input about its trend, at the end of any hold, per its range."""
    ends = [
        final_part(data[u][hold.start : hold.start + hold.length]) / (high - low)
        for hold in judged
        for u, (low, high) in ranges.items()
    ]
    return max((float(np.std(np.diff(end))) / math.sqrt(2) for end in ends), default=0.0)
