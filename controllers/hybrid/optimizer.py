"""From a sample to the data of eq. 7, and on to one of its solvers."""

from collections import deque
from collections.abc import Callable

import numpy as np

from controllers.hybrid.branching import HybridPlan, Situation
from controllers.hybrid.target import OperatingLineTarget
from controllers.hybrid.tuning import Tuning
from controllers.optimization.prices import weigh_prices
from controllers.optimization.problem import Goals
from controllers.optimization.reader import SampleReader
from controllers.signals import Array, Loop


class HybridOptimizer:
    def __init__(
        self,
        tuning: Tuning,
        loop: Loop,
        reader: SampleReader,
        search: Callable[[Situation], HybridPlan | None],
        follow_ramps: bool,
    ) -> None:
        self._tuning, self._reader, self._search, self._previewed = tuning, reader, search, bool(loop.preview)
        self._target = OperatingLineTarget(tuning.plant.family, tuning.problem, loop)
        steps = len(tuning.prediction.pace)
        self._shares = np.arange(1, steps + 1)[:, None] / steps
        ramping = [follow_ramps and not loop.signals[name].preview for name in tuning.plant.outputs.names]
        self._ramp_samples = tuning.stride * steps * np.array(ramping, float)
        self._recent: deque[list[float]] = deque(maxlen=4)
        self.regions: list[float] = []
        self.cut_short = self.switching = 0

    def solve(self, state: Array, known: Array) -> Array | None:
        now = self.situation(state, known)
        self.regions.append(self._tuning.prediction.model.region(now.x) + 1.0)
        plan = self._search(now)
        if plan is None:
            return None
        self.cut_short += not plan.proven
        self.switching += len(set(plan.regions)) > 1
        return plan.moves

    def situation(self, state: Array, known: Array) -> Situation:
        tuning, problem = self._tuning, self._tuning.problem
        goals, disturbances = self._reader.goals(known)
        x, changes = tuning.prediction.split(state, disturbances)
        u = np.minimum(np.maximum(goals.previous, problem.input_limits.lowest), problem.input_limits.highest)
        region, m, p = tuning.prediction.model.region(x), len(u), len(problem.output_weights)
        gain = tuning.plant.family.gain[region]
        if self._previewed and changes.size:
            # The model leaves out what a disturbance does at once, so the goals make room for it.
            direct = (disturbances[1:] - disturbances[0]) @ tuning.plant.direct[region, :, m:].T
            limited = direct @ problem.limit_rows.T
            goals = goals._replace(
                setpoints=goals.setpoints - direct, low=goals.low - limited, high=goals.high - limited
            )
        if problem.price_weight:
            whole = (gain + tuning.plant.direct[region])[:, :m]
            goals = goals._replace(prices=weigh_prices(problem, goals.prices, whole, u, on_inputs=True))
        settled = x[-p:] - x[-2 * p : -p] + changes.cumsum(axis=0).dot(gain[:, m:].T)
        y_r, u_r = self._references(goals, u, settled)
        return Situation(x, changes, Goals(u, y_r, u_r, goals.low, goals.high, goals.prices))

    def _references(self, goals: Goals, u: Array, settled: Array) -> tuple[Array, Array]:
        """y_r and u_r for each step."""
        wish, first = goals.targets[0], goals.setpoints[0]
        climb = self._ramp_samples * self._slope(first.tolist())
        y_r = goals.setpoints + self._shares * climb
        present = last = self._target(settled[0], u, first, wish)
        if self._previewed or np.count_nonzero(climb):
            last = self._target(settled[-1], u, y_r[-1], wish)
        return y_r, present + self._shares * (last - present)

    def _slope(self, setpoints: list[float]) -> list[float]:
        """The least of each set point's last three changes, if they agree in sign. A step has no slope."""
        self._recent.extend([setpoints] * (1 if self._recent else 4))
        changes = [(b - a, c - b, d - c) for a, b, c, d in zip(*self._recent, strict=True)]
        return [max(min(each), 0.0) + min(max(each), 0.0) for each in changes]
