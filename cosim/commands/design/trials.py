"""Closing both loops on the plant, and changing the test or the tuning until they settle."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controllers import Bench, DesignError, ExperimentError
from controllers.mpc import MPC
from controllers.pi import PI
from controllers.tuning.settling import FINAL_SHARE
from cosim.commands.design.draft import CONTROLLERS, Draft, rounded
from cosim.commands.design.planning import Plan
from cosim.commands.design.settling import Step, judge_steps
from cosim.progress import stage

ROUNDS = 9
MOST_SAMPLES = 80_000
"""In one run. All the trials of a controller together may have twice as many."""
SMALLEST_SHARE = 1 / 8
MOST_SLOWDOWN = 16


@dataclass(frozen=True)
class Trial:
    """One controller on one draft. It has no steps if the plant failed."""

    steps: list[Step]

    @property
    def residual(self) -> float:
        return max((step.residual for step in self.steps), default=math.inf)

    @property
    def troubles(self) -> set[str]:
        return {step.trouble for step in self.steps if not step.settled} if self.steps else {"fails"}

    @property
    def too_quick(self) -> bool:
        """A loop that sticks even on the way to the operating point has overshot a peak of the plant."""
        if self.troubles & {"oscillates", "fails"}:
            return True
        return not self.steps[0].settled and self.steps[0].trouble == "is held back by an input limit"


def settle(plan: Plan, bench: Bench, settling: float) -> Draft:
    """The draft on which both controllers settle, else the one that came nearest.

    A loop that creeps gets more time, one that oscillates is slowed, and steps out of reach are halved.
    `settling` is the open-loop plant's, in seconds.
    """
    defaults = {name: times for name in CONTROLLERS if (times := _default_response_times(name, bench))}
    slowest = max((time for times in defaults.values() for time in times.values()), default=0.0)
    longest = MOST_SAMPLES // len(plan.levels(1))
    hold = min(_round_up(max(2 * settling, 15 * slowest) / plan.draft.step), longest)
    slowdowns, share = dict.fromkeys(defaults, 1), 1.0
    history: list[tuple[Draft, dict[str, Trial]]] = []

    for _ in range(ROUNDS):
        slower = {
            name: {y: rounded(factor * time, factor * time / 30) for y, time in defaults[name].items()}
            for name, factor in slowdowns.items()
            if factor > 1
        }
        draft = replace(plan.draft, levels=plan.levels(share), warmup=hold, hold=hold, response_times=slower)
        tried = [earlier for earlier, _ in history]
        if draft in tried or sum(each.starts[-1] for each in [*tried, draft]) > 2 * MOST_SAMPLES:
            break
        trials = {name: _try(name, draft, bench) for name in defaults}
        history.append((draft, trials))
        troubles = set().union(*(trial.troubles for trial in trials.values()))
        if not troubles:
            return _fitted(draft, trials)
        if share == SMALLEST_SHARE and troubles == {"fails"}:
            break
        shaky = [name for name, trial in trials.items() if trial.too_quick]
        for name in shaky:
            slowdowns[name] = min(2 * slowdowns[name], MOST_SLOWDOWN)
        if troubles & {"fails", "is held back by an input limit"} or any(
            slowdowns[name] > 4 for name in shaky
        ):
            share = max(share / 2, SMALLEST_SHARE)
        if "is still on its way" in troubles:
            hold = min(_round_up(2.5 * hold), longest)

    def badness(trials: Mapping[str, Trial]) -> tuple[int, float]:
        residuals = [trial.residual for trial in trials.values()]
        return sum(residual > 1 for residual in residuals), round(math.log2(min(max(residuals), 1e9)))

    return min(history, key=lambda entry: badness(entry[1]))[0]


def _controller(name: str, bench: Bench, times: Mapping[str, float] | None) -> PI | MPC:
    kind = PI if name == "pi" else MPC
    controller = kind(response_time=dict(times) if times else None)
    controller.design(bench)
    return controller


def _default_response_times(name: str, bench: Bench) -> dict[str, float]:
    """Empty if the controller cannot be designed: the final run then says why."""
    with stage(f"Identifying the plant and tuning {name}"):
        try:
            return _controller(name, bench, None).response_times(bench.loop)
        except DesignError:
            return {}


def _try(name: str, draft: Draft, bench: Bench) -> Trial:
    lengths = np.diff(draft.starts)
    setpoints = {y: np.repeat([level[y] for level in draft.levels], lengths) for y in draft.levels[0]}
    with stage(f"Trying {name} on set-point steps"):
        try:
            controller = _controller(name, bench, draft.response_times.get(name))
            run = bench.run(draft.starts[-1], setpoints, controller=controller)
        except (DesignError, ExperimentError):
            return Trial([])
    return Trial(judge_steps(draft, run.signals) if np.isfinite(run.matrix(setpoints)).all() else [])


def _fitted(draft: Draft, trials: Mapping[str, Trial]) -> Draft:
    """With holds that let the slower controller come to rest, and are not much longer."""

    def enough(steps: list[Step]) -> int:
        return _round_up(max((step.resting for step in steps), default=0) / (1 - 1.2 * FINAL_SHARE))

    warmup = enough([trial.steps[0] for trial in trials.values()])
    hold = enough([step for trial in trials.values() for step in trial.steps[1:]])
    return replace(draft, warmup=warmup, hold=hold)


def _round_up(samples: float) -> int:
    """To a number that reads well."""
    samples = max(samples, 20)
    unit = 10 ** math.floor(math.log10(samples / 2))
    return math.ceil(samples / unit) * unit
