"""What `mld-mpc` does at each sample: estimate, find the target, solve eq. 7, apply the first move."""

import math
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from controllers.hybrid.estimator import Estimator, Target
from controllers.hybrid.problem import Plan, Situation
from controllers.hybrid.tuning import Tuning
from controllers.signals import Array, Loop, Sample
from controllers.soft_limits import SetpointGuard


class Run:
    def __init__(self, tuning: Tuning, loop: Loop, solve: Callable[[Situation], Plan | None]) -> None:
        self._tuning, self._loop, self._solve = tuning, loop, solve
        self._target = Target(tuning.plant, tuning.problem)
        self._setpoints = {
            name: SetpointGuard(signal, loop.step).clip for name, signal in loop.controlled.items()
        }
        self._recent: deque[Array] = deque(maxlen=4)
        self._estimator: Estimator | None = None
        self._inputs = np.zeros(len(tuning.plant.inputs))
        self._disturbed = np.zeros(len(loop.disturbances))
        self._unread = np.ones(len(loop.disturbances), bool)
        self.regions: list[float] = []
        self.counts = Counter({"failed solves": 0, "searches cut short": 0, "plans that change region": 0})

    def step(self, sample: Sample) -> dict[str, float]:
        plant, problem, paces = self._tuning.plant, self._tuning.problem, self._tuning.paces
        now = self.situation(sample)
        self.regions.append(problem.model.region(now.x) + 1.0)
        plan = self._solve(now)
        if plan is None:
            self.counts["failed solves"] += 1
            return dict(sample.inputs)
        self.counts["searches cut short"] += not plan.proven
        self.counts["plans that change region"] += len(set(plan.regions)) > 1
        moves = (plan.moves[0] * plant.inputs.scale[: len(now.u)] / paces).tolist()
        applied = {}
        for (name, signal), move in zip(self._loop.manipulated.items(), moves, strict=True):
            # The limits again, since a solver meets them only within its tolerance.
            most = signal.rate * self._loop.step
            applied[name] = min(
                max(sample.inputs[name] + min(max(move, -most), most), signal.min), signal.max
            )
        return applied

    def situation(self, sample: Sample) -> Situation:
        """Take in a sample. A disturbance without a reading is taken not to have changed."""
        tuning, measured, m = self._tuning, sample.measured, len(self._loop.manipulated)
        plant, problem = tuning.plant, tuning.problem
        inputs = [sample.inputs[name] for name in self._loop.manipulated]
        inputs += [measured[name] for name in self._loop.disturbances]
        v = (inputs - plant.inputs.offset) / plant.inputs.scale
        y = ([measured[name] for name in plant.outputs.names] - plant.outputs.offset) / plant.outputs.scale
        y_r = plant.outputs.offset.copy()
        y_r[: len(self._setpoints)] = [
            limited(sample.setpoints[name], measured) for name, limited in self._setpoints.items()
        ]
        y_r = (y_r - plant.outputs.offset) / plant.outputs.scale

        missing = ~np.isfinite(v)
        if missing.any() or not math.isfinite(y.sum()):
            self.counts["samples with a missing reading"] += 1
        v[missing] = self._inputs[missing]
        change = v - self._inputs
        change[m:][self._unread] = 0.0
        self._unread &= missing[m:]
        if self._estimator is None:
            self._estimator = Estimator(plant, tuning.kalman, np.where(np.isfinite(y), y, y_r))
            x = self._estimator.state
        else:
            x = self._estimator.update(np.concatenate([change[:m], self._disturbed]), change, y)
        self._inputs, self._disturbed = v, change[m:]

        region = problem.model.region(x)
        u, push = np.clip(v[:m], problem.lower, problem.upper), tuning.pushes[region] @ change[m:]
        limits = tuning.soft_limits - tuning.soft_disturbances @ v[m:]
        climb = self._slope(y_r) * (tuning.follow_ramps * tuning.stride * problem.horizon)
        u_r = self._target(x + push, u, y_r)
        travel = self._target(x + push, u, y_r + climb) - u_r if climb.any() else 0 * u_r
        shares = np.arange(1, problem.horizon + 1)[:, None] / problem.horizon
        return Situation(
            x, u, y_r + shares * climb, u_r + shares[: sum(problem.blocks)] * travel, limits, push
        )

    def _slope(self, y_r: Array) -> Array:
        """The least of each set point's last three changes, if they agree in sign. A step has no slope."""
        self._recent.extend([y_r] * (1 if self._recent else 4))
        changes = np.diff(np.array(self._recent), axis=0)
        return np.maximum(changes.min(axis=0), 0) + np.minimum(changes.max(axis=0), 0)
