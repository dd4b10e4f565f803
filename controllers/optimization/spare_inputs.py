"""What decides the inputs where the set points do not: their targets and their prices."""

from dataclasses import replace

import numpy as np

from controllers.models.horizon import Response
from controllers.optimization.prices import weigh_prices
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.target import SteadyStateTarget, spare_directions
from controllers.signals import Array, Loop

RETURN = 10.0
"""Response times in which a spare input goes back to its target."""
RANK = 1e-9
"""Only a direction of the inputs with less than this share of the strongest effect has none."""


def economic(problem: Problem, loop: Loop, price_weight: float) -> Problem:
    """A problem that was tuned as if each zone had a set point, with the zones set free and its prices."""
    tracked = [not signal.zone for signal in loop.controlled.values()]
    tracked += [False] * (len(problem.output_weights) - len(tracked))
    return replace(
        problem,
        output_weights=problem.output_weights * tracked,
        target_rows=problem.target_rows[:0] if _prices_decide(loop) else problem.target_rows,
        price_weight=price_weight * loop.priced,
    )


def _prices_decide(loop: Loop) -> bool:
    """Prices take the place of the default targets, unless the study states one."""
    return loop.priced and bool(np.isnan([signal.target for signal in loop.manipulated.values()]).all())


def target_rows(gain: Array, loop: Loop, response_time: float) -> Array:
    """S of the `Problem`, beside move weights of one. `gain` is that of the outputs with set points."""
    if _prices_decide(loop):
        return np.empty((0, gain.shape[1]))
    sizes = np.linalg.norm(gain, axis=1, keepdims=True)
    return spare_directions(gain / np.where(sizes > 0, sizes, 1.0), loop, RANK) / (RETURN * response_time)


class SpareInputs:
    """Turns the study's targets and prices into those of the `Problem`, so that neither leaves an offset."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tracked = problem, problem.output_weights > 0
        self.idle = not (problem.price_weight or len(problem.target_rows))
        self._forced: Array | None = None
        rows = problem.target_rows
        self._spare = rows / np.linalg.norm(rows, 2) if len(rows) else rows

    def __call__(self, response: Response, goals: Goals) -> Goals:
        problem, u = self._problem, goals.previous
        if len(problem.target_rows):
            target, to_inputs = self.steady_state_target(response.forced)
            error = (response.free[-1] - goals.setpoints[-1])[self._tracked]
            reachable = target(u, to_inputs.dot(error), goals.targets[0])
            goals = goals._replace(targets=np.broadcast_to(reachable, goals.targets.shape))
        if problem.price_weight:
            goals = goals._replace(
                prices=weigh_prices(problem, goals.prices, lasting_gain(response.forced, len(u)), u)
            )
        return goals

    def steady_state_target(self, forced: Array) -> tuple[SteadyStateTarget, Array]:
        """The target calculation, and the matrix that gives its error from the tracked outputs' errors.

        That error is in terms of the inputs, so a weak direction of the plant counts as much as a strong one.
        """
        if forced is not self._forced:
            gain = lasting_gain(forced, self._spare.shape[1])[self._tracked]
            to_inputs = np.linalg.pinv(gain, RANK).astype(float)
            target = SteadyStateTarget(to_inputs @ gain, self._spare, self._problem.input_limits)
            self._forced, self._target = forced, (target, to_inputs)
        return self._target


def lasting_gain(forced: Array, inputs: int) -> Array:
    """What the first moves have done by the horizon's end. Unlike the steady gain, an integrator has one."""
    return forced[-1, :, :inputs]
