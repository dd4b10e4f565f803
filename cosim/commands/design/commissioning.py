"""Changing each controller's tuning, or the range of set points, until it passes its stress tests."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from controllers import DesignError
from cosim.commands.design.budget import MeteredBench
from cosim.commands.design.planning import Plan
from cosim.commands.design.sequence import SHORTEST_HOLD, readable
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.trials import Tester, Trial
from cosim.commands.design.tunings import CONTROLLERS, Tunings
from cosim.commands.design.verdict import Trouble

ROUNDS = 8
QUICKEST, SLOWEST = 1 / 32, 64
"""The least and the most factor on a controller's default response times."""
ALIKE = 1.5
"""Between tunings that differ by less than this factor, there is no other worth trying."""
SLUGGISH = 8
"""A loop that still hunts when slowed by more than this factor is better kept from where it hunts."""
STUDY_SHARE = 0.3
"""Of the budget that the tests could have, this much is kept for the study's own runs."""


@dataclass(frozen=True)
class Attempt:
    """One tuning on one range. It has no trials if there is no such tuning."""

    slowdown: float
    setpoints: SetpointRange
    trials: Sequence[Trial] = ()
    usual_hold: int = SHORTEST_HOLD

    @property
    def failed(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.trouble), None)

    @property
    def merit(self) -> tuple[int, float]:
        margins = [trial.margin for trial in self.trials if trial.has_run]
        return sum(margin >= 0 for margin in margins), min(margins, default=-math.inf)


@dataclass(frozen=True)
class Commissioning:
    plan: Plan
    tunings: Tunings
    bench: MeteredBench

    def run(self) -> dict[str, Attempt]:
        """Each controller's best attempt. They share the narrowest range that either needs."""
        budget, attempts = self.bench.budget, dict[str, Attempt]()
        setpoints = self.plan.setpoints
        with budget.limited_to((1 - STUDY_SHARE) * budget.left):
            for may_narrow in (True, True, False):
                starts = {
                    name: Attempt(
                        attempts[name].slowdown if attempts else self.tunings.first_slowdown(name), setpoints
                    )
                    for name in CONTROLLERS
                    if not attempts or attempts[name].setpoints != setpoints
                }
                found = self.bench.side_by_side(partial(self._improved, starts, may_narrow), starts)
                attempts |= zip(starts, found, strict=True)
                setpoints = min(
                    (each.setpoints for each in found or attempts.values()), key=lambda each: each.share
                )
        return attempts

    def _improved(self, starts: Mapping[str, Attempt], may_narrow: bool, name: str) -> Attempt:
        """The first attempt that passes every test, or else the best one."""
        tried, attempt = list[Attempt](), starts[name]
        while len(tried) < ROUNDS and all(
            (each.slowdown, each.setpoints) != (attempt.slowdown, attempt.setpoints) for each in tried
        ):
            try:
                attempt = self._tested(name, attempt)
            except DesignError:  # if there is no tuning at all, the study's run says why
                break
            if not attempt.failed:
                if not tried or attempt.merit[0]:  # else the budget is spent
                    return attempt
                break
            tried.append(attempt)
            attempt = self._remedy(tried, attempt.failed, may_narrow)
        if not tried:
            return attempt
        # Narrowing is worth it only if the steps then settle.
        worthwhile = [
            each for each in tried if each.setpoints == tried[0].setpoints or not each.trials[0].trouble
        ]
        return self._tested(name, max(worthwhile, key=lambda each: each.merit))

    def _tested(self, name: str, attempt: Attempt) -> Attempt:
        """A failure of the first trial spares the others, until the attempt is brought here again."""
        if len(attempt.trials) > 1:
            return attempt
        tunings, slowdown = self.tunings, attempt.slowdown
        with self.bench.budget.stage(f"Testing {name}"):
            tester = Tester(
                self.plan,
                self.bench,
                tunings.bench.loop,
                tunings.designed(name, slowdown),
                attempt.setpoints,
                tunings.longest_response_time(name, slowdown),
                tunings.dead_time,
            )
            first = attempt.trials[0] if attempt.trials else tester.first_trial()
            others = [] if first.trouble and not attempt.trials else tester.further_trials(first)
        return replace(attempt, trials=[first, *others], usual_hold=tester.usual_hold)

    def _remedy(self, tried: Sequence[Attempt], failed: Trial, may_narrow: bool) -> Attempt:
        """A loop that hunts is slowed, and a sluggish one quickened. What remains narrows the range."""
        last, trouble = tried[-1], failed.trouble
        slowdown, setpoints = last.slowdown, last.setpoints
        troubled = [hold for hold in failed.judged if hold.trouble]
        if trouble == Trouble.SATURATES and self.plan.cycle and len(troubled) == len(failed.judged) > 1:
            trouble = Trouble.LAGS  # even at the operating point, so it meets the limits by coming late
        if trouble in (Trouble.OSCILLATES, Trouble.AMPLIFIES, Trouble.FAILS):
            slowdown = min(2 * slowdown, SLOWEST)
        elif trouble == Trouble.LAGS or (
            trouble == Trouble.CREEPS and 2 * len(troubled) > len(failed.judged)
        ):
            slowdown = max(slowdown / 2, QUICKEST)

        # One tuning was too slow and another too quick, so the next lies between them.
        low, high = sorted((last.slowdown, slowdown))
        here = [each for each in tried if each.setpoints == setpoints]
        passed_over = [each for each in here[:-1] if low <= each.slowdown <= high > low]
        if passed_over and trouble != Trouble.FAILS:
            quick, slow = sorted((last.slowdown, passed_over[-1].slowdown))
            if slow > ALIKE * quick:
                return Attempt(math.sqrt(quick * slow), setpoints)
            # None suits the whole range. A narrower one has a tighter band, which needs the quicker tuning.
            hunting = min(
                (each for each in here if 2 * each.slowdown >= slow), key=lambda each: each.slowdown
            )
            return Attempt(hunting.slowdown, _without_worst(hunting) if may_narrow else setpoints)

        if not may_narrow or trouble == Trouble.LAGS:  # smaller steps would only tighten the band
            return Attempt(slowdown, setpoints)
        if trouble == Trouble.FAILS:
            setpoints = setpoints.without(None)
        elif trouble == Trouble.SATURATES:
            for hold in troubled:
                if hold.trouble == Trouble.SATURATES:
                    setpoints = setpoints.short_of(hold.level, hold.reached)
        elif slowdown == last.slowdown or slowdown > SLUGGISH * max(self.tunings.first_slowdown("mpc"), 1):
            setpoints = _without_worst(last)
        return Attempt(slowdown, setpoints)


def _without_worst(attempt: Attempt) -> SetpointRange:
    troubled = [hold for trial in attempt.trials for hold in trial.judged if hold.trouble]
    if not troubled:
        return attempt.setpoints
    return attempt.setpoints.without(max(troubled, key=lambda hold: hold.residual).level)


def study_holds(plan: Plan, attempts: Sequence[Attempt]) -> list[int]:
    """The samples that the slower controller needed at each level; all alike, unless they differ widely."""
    count = len(plan.levels(attempts[0].setpoints))

    def needed(attempt: Attempt) -> list[int]:
        judged = attempt.trials[0].judged if attempt.trials else []
        lengths = [max(hold.length, attempt.usual_hold * bool(hold.trouble)) for hold in judged]
        return lengths + [max(lengths, default=attempt.usual_hold)] * (count - len(lengths))

    first, *others = map(max, zip(*map(needed, attempts), strict=True))
    if plan.cycle:  # with other holds, the study would meet other weather than the test did
        return [first, *others]
    usual = min(max(others), 2 * min(others))
    return [readable(first), *(readable(max(hold, usual)) for hold in others)]
