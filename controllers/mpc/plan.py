"""A user's own constraints on the plan of `mpc`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controllers.models.scaling import Scaling
from controllers.mpc.tuning import Tuning
from controllers.optimization.linear import Solver
from controllers.optimization.problem import Goals
from controllers.signals import Array


@dataclass(frozen=True)
class Plan:
    """The future that the optimiser chooses, as cvxpy expressions in the signals' own units.

    Parameters
    ----------
    inputs
        Each manipulated input at `input_times`. It ramps between them.
    outputs
        Each predicted output at `output_times`.
    disturbances
        The present reading of each measured disturbance.
    input_times, output_times
        Seconds from now.

    Examples
    --------
    >>> from controllers.mpc import MPC
    >>> class AirRich(MPC):
    ...     def constraints(self, plan):
    ...         return [plan.inputs["air"] >= 3.2 * plan.inputs["fuel"]]
    >>> controller = AirRich(solver="cvxpy")
    """

    inputs: Mapping[str, Any]
    outputs: Mapping[str, Any]
    disturbances: Mapping[str, Any]
    input_times: Array
    output_times: Array


def solver_with_constraints(tuning: Tuning, constraints: Callable[[Plan], Sequence[Any]]) -> Solver:
    import cvxpy as cp

    from controllers.optimization.statement import CvxpySolver

    scales, horizon = tuning.model.scales, tuning.problem.horizon
    readings = [cp.Parameter() for _ in scales.disturbances.names]

    def more(inputs: Any, outputs: Any) -> Sequence[Any]:
        return constraints(
            Plan(
                inputs=_named(scales.inputs, inputs.T),
                outputs=_named(scales.outputs, outputs.T),
                disturbances=_named(scales.disturbances, readings),
                input_times=horizon.step * (horizon.starts + horizon.blocks - 1.0),
                output_times=horizon.times[1:],
            )
        )

    solver = CvxpySolver(tuning.problem, tuning.prediction.forced, more)

    def solve(free: Array, goals: Goals, disturbances: Array) -> Array | None:
        for parameter, value in zip(readings, disturbances, strict=True):
            parameter.value = value
        return solver.solve(free, goals)

    return solve


def _named(scaling: Scaling, signals: Any) -> dict[str, Any]:
    return {name: scaling.offset[i] + scaling.scale[i] * signals[i] for i, name in enumerate(scaling.names)}
