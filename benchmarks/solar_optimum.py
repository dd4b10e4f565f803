"""The flow with the least IAE over a whole run of `ThermoLoop.Solar.Field`, with all the weather known.

It shares nothing with the controllers. The equations are the Modelica model's own, integrated by Runge-Kutta;
the gradient is their adjoint, and SciPy's L-BFGS-B minimises. That finds a local optimum.
"""

import contextlib
import tempfile
from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from controllers import Signal
from controllers.signals import Array
from fmu.export.builtin import build_dae

INPUTS = ("q", "irradiance", "T_in", "T_amb")
LONGEST_STEP = 3.75
"""Seconds. Runge-Kutta is stable up to about 4.5 at full flow."""
ROUNDED_WITHIN = 0.3
"""Kelvin about zero in which |e| is smoothed, for the sake of its gradient."""
MAX_RISE, PENALTY = 80.0, 100.0
ITERATIONS = 100
"""After these, the cost falls by under 0.1 % in 25 more."""


class OpenLoopOptimum:
    """Like the controllers, it keeps the rise under 80 K, and the flow least while the outlet is cold."""

    def __init__(self, flow: Signal, step: float, samples: int) -> None:
        dae = build_dae("ThermoLoop.Solar.Field")
        x = ca.vertcat(*(state.symbol for state in dae.states))
        u = ca.vertcat(*(dae.by_name[name].value for name in INPUTS))
        tunables = [scalar for scalar in dae.model.scalars if scalar.kind == "tunable"]
        rates, outlet, guess = ca.substitute(
            [
                dae.rates,
                dae.solution.eliminate(dae.by_name["T_out"].value),
                ca.vertcat(*(s.guess for s in dae.states)),
            ],
            [ca.vertcat(*(scalar.value for scalar in tunables))],
            [ca.SX([scalar.default for scalar in tunables])],
        )
        goal = ca.SX.sym("goal", 2)  # the set point, and whether the sample is scored
        rise, extra_flow = outlet - u[2], (u[0] - flow.min) / flow.max
        cost = goal[1] * ca.hypot(outlet - goal[0], ROUNDED_WITHIN)
        cost += PENALTY * (ca.fmax(rise - MAX_RISE, 0) ** 2 + extra_flow * ca.fmax(-rise, 0) ** 2)
        self._flow, self._guess = flow, ca.evalf(guess)
        self._advance = _runge_kutta(ca.Function("rates", [x, u], [rates], {"cse": True}), step)
        self._cost = _with_gradient(self._advance, ca.Function("stage", [x, u, goal], [cost]), samples)

    def flows(self, run: Mapping[str, Array], scored: Array) -> Array:
        """For the weather and the set point of a run, whose flows are the first guess."""
        flow, inputs = self._flow, np.array([run[name] for name in INPUTS])
        inputs[0, 0], goals = flow.initial, ca.DM(np.array([run["T_out.setpoint"], scored]))
        at_rest = self._advance.fold(200)(self._guess, inputs[:, 0])

        def cost(shares: Array) -> tuple[float, Array]:
            inputs[0, 1:] = flow.max * shares
            value, gradient = self._cost(at_rest, inputs, goals)
            return float(value), flow.max * gradient.full()[0, 1:]

        bounds = [(flow.min / flow.max, 1.0)] * (inputs.shape[1] - 1)
        options = {"maxiter": ITERATIONS, "maxcor": 30}
        best = minimize(cost, inputs[0, 1:] / flow.max, jac=True, bounds=bounds, options=options)
        return np.append(flow.initial, flow.max * best.x)


def _runge_kutta(rates: ca.Function, seconds: float) -> ca.Function:
    start, u = rates.mx_in()
    count = int(np.ceil(seconds / LONGEST_STEP))
    x, h = start, seconds / count
    for _ in range(count):
        k1 = rates(x, u)
        k2 = rates(x + h / 2 * k1, u)
        k3 = rates(x + h / 2 * k2, u)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, u))
    return ca.Function("advance", [start, u], [x])


def _with_gradient(advance: ca.Function, stage: ca.Function, samples: int) -> ca.Function:
    """The sum of the stage costs and its gradient by the inputs, compiled."""
    x, u, goal = stage.mx_in()
    costate = ca.MX.sym("costate", x.shape[0])
    hamiltonian = stage(x, u, goal) + ca.dot(costate, advance(x, u))
    slopes = ca.vertsplit(ca.gradient(hamiltonian, ca.vertcat(x, u)), [0, x.numel(), x.numel() + u.numel()])
    backward = ca.Function("backward", [costate, x, u, goal], slopes).mapaccum(samples)

    inputs, goals = ca.MX.sym("inputs", u.shape[0], samples), ca.MX.sym("goals", 2, samples)
    states = ca.horzcat(x, advance.mapaccum(samples)(x, inputs)[:, :-1])
    _, gradient = backward(0, states[:, ::-1], inputs[:, ::-1], goals[:, ::-1])
    results = [ca.sum2(stage.map(samples)(states, inputs, goals)), gradient[:, ::-1]]
    options = {"jit": True, "compiler": "shell", "jit_cleanup": False}
    options |= {"jit_options": {"flags": ["-O1"], "cleanup": False}}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return ca.Function("cost", [x, inputs, goals], results, options)
