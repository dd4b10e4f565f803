"""The two controllers, each with one knob: a factor on its response times."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from controllers import Bench, DesignError
from controllers.identification import LinearModel
from controllers.mpc import MPC
from controllers.pi import PI, Schedule
from controllers.pi.responses import StepResponses, model_responses
from controllers.pi.tuning import Gains, tune
from controllers.tuning.step_fit import fit_fast_part
from cosim.commands.design.draft import tidy
from cosim.commands.design.planning import LocalResponse, Plan

CONTROLLERS = ("pi", "mpc")
RESPONSES_PER_CYCLE = 48
"""A loop that responds so often in a cycle leaves about an eighth of a sine's swing, or less."""


@dataclass
class Tunings:
    plan: Plan
    model: LinearModel
    bench: Bench
    _designed: dict[tuple[str, float], PI | MPC] = field(default_factory=dict)

    def options(self, name: str, slowdown: float = 1.0) -> dict[str, Any]:
        """The controller's keys in the study."""
        options: dict[str, Any] = {}
        if name == "pi":
            options |= {"pairing": dict(self.plan.pairing)} if self.plan.pairing else {}
            options |= {"feedforward": True} if self.plan.draft.disturbances else {}
            if self._local:
                return options | {"schedule": {self._loop[0]: asdict(self._schedule(slowdown))}}
        if slowdown != 1:
            times = self.designed(name).response_times(self.bench.loop)
            options["response_time"] = {y: tidy(slowdown * time, 2) for y, time in times.items()}
        return options

    def designed(self, name: str, slowdown: float = 1.0) -> PI | MPC:
        if (name, slowdown) not in self._designed:
            options = self.options(name, slowdown)
            if "schedule" in options:
                options["schedule"] = {y: Schedule(**keys) for y, keys in options["schedule"].items()}
            controller = (PI if name == "pi" else MPC)(model=self.model, **options)
            controller.design(self.bench)
            self._designed[name, slowdown] = controller
        return self._designed[name, slowdown]

    def longest_response_time(self, name: str, slowdown: float) -> float:
        scheduled = [slowdown * gains.response_time for _, _, gains in self._local if name == "pi"]
        return max(
            scheduled or self.designed(name, slowdown).response_times(self.bench.loop).values(), default=0.0
        )

    def first_slowdown(self, name: str) -> float:
        """By default a loop is gentle on a heavy plant, and then too slow for the plant's own motion."""
        slowdown = self._for_highest_gain(name)
        if self.plan.cycle:
            with suppress(DesignError):  # the study's run says why there is no tuning
                keeping_up = max(
                    self.plan.cycle / RESPONSES_PER_CYCLE, self.dead_time, 2 * self.plan.draft.step
                )
                return min(slowdown, keeping_up / self.longest_response_time(name, 1.0))
        return slowdown

    def _for_highest_gain(self, name: str) -> float:
        """The linear `mpc` must bear the highest gain in the range. Its margin covers a factor of two."""
        if name == "pi" or not self._local:
            return 1.0
        rates = [(local.at, abs(gains.gain / gains.integral_time)) for local, _, gains in self._local]
        _, here = min(rates, key=lambda each: abs(each[0] - self.plan.draft.initial[self._loop[1]]))
        return max(tidy(here / min(rate for _, rate in rates) / 2, 1), 1.0)

    @cached_property
    def dead_time(self) -> float:
        """The shortest of any loop, anywhere in its range."""
        draft = self.plan.draft
        everywhere = [responses for _, responses, _ in self._local] or [
            model_responses(self.model.select(list(draft.ranges)), draft.step)
        ]
        return min(
            each.dead_time for responses in everywhere for each in responses.models.values() if each.gain
        )

    @property
    def _loop(self) -> tuple[str, str]:
        draft = self.plan.draft
        return draft.outputs[0], self.plan.pairing.get(draft.outputs[0], next(iter(draft.ranges)))

    @cached_property
    def _local(self) -> list[tuple[LocalResponse, StepResponses, Gains]]:
        """The places of a schedule. One in a dead band, or with no stable tuning, is left out."""
        found, (y, u) = [], self._loop
        for local in self.plan.local:
            fitted = fit_fast_part(local.time, local.curve)
            if fitted.gain * self.plan.survey.gains[y][u] > 0:
                responses = StepResponses(
                    self.plan.draft.step, local.time, {(y, u): local.curve}, {(y, u): fitted}
                )
                gains, margin = tune(responses, self.bench.loop, {y: u}, {}, {}, {})
                found += [(local, responses, gains[y])] if margin else []
        return found if len(found) > 1 else []

    def _schedule(self, slowdown: float) -> Schedule:
        (y, u), points = self._loop, {}
        for local, responses, gains in self._local:
            if slowdown != 1:
                time = {y: slowdown * gains.response_time}
                gains = tune(responses, self.bench.loop, {y: u}, {}, {}, time)[0][y]
            points[tidy(local.at, 5)] = tidy(gains.gain, 3), tidy(gains.integral_time, 3)
        at = sorted(points)
        return Schedule(at, [points[each][0] for each in at], [points[each][1] for each in at])
