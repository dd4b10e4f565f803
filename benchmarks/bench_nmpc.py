"""`nmpc` beside do-mpc, on the same equations, weights, horizon and limits, each in a loop with the FMU.

do-mpc has orthogonal collocation and IPOPT, as by default, and a move at every sample. It is handed the true
state, from a simulation that is not timed. `nmpc` has its default blocks, and its time includes its filter.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

import cosim
from benchmarks.harness import Figure
from controllers import Controller, Loop, Sample
from controllers.nmpc import NMPC
from fmu.export.builtin import build_dae
from fmu.export.equations.smooth import smooth_model
from fmu.export.equations.terminal import Terminal


@dataclass(frozen=True)
class Case:
    model: str
    step: float
    samples: int
    horizon: int
    manipulated: dict[str, dict[str, float]]
    setpoints: dict[str, Any]
    disturbances: dict[str, Any]
    output_weights: dict[str, float]
    move_weights: dict[str, float]


CASES = {
    "the 48-state field": Case(
        "ThermoLoop.Solar.Field", 15.0, 40, 24,
        {"q": {"min": 0.002, "max": 0.012, "initial": 0.008}},
        {"T_out": 240.0},
        {"irradiance": [[0, 700.0], [240, 450.0]], "T_in": 183.0, "T_amb": 25.0},
        {"T_out": 0.02}, {"q": 1e4},
    ),
    "the BioGrate boiler": Case(
        "ThermoLoop.BioGrate.Boiler", 1.0, 120, 60,
        {
            "fuel": {"min": 0.0, "max": 5.0, "rate": 0.8},
            "primary_air": {"min": 0.0, "max": 20.0, "rate": 0.8},
            "secondary_air": {"min": 0.0, "max": 20.0, "rate": 0.8},
        },
        {"bed_height": 0.5, "pressure": 50.0, "oxygen": 4.0},
        {"moisture": 55.0, "steam_demand": [[0, 15.0], [5, 19.0]]},
        {"bed_height": 10.0, "pressure": 0.1, "oxygen": 0.01},
        {"fuel": 0.1, "primary_air": 0.1, "secondary_air": 0.1},
    ),
    # Air is held: nmpc would steer a spare input to its target, which is no part of the cost compared.
    "the CFB unit": Case(
        "ThermoLoop.CFB.Unit", 10.0, 60, 40,
        {
            "fuel": {"min": 0.0, "max": 90.0, "rate": 0.015, "initial": 78.1},
            "feedwater": {"min": 0.0, "max": 550.0, "rate": 0.09167, "initial": 513.5},
            "valve": {"min": 0.0, "max": 1.0, "rate": 0.0001667, "initial": 0.92},
        },
        {"power": 600.0, "pressure": 26.5, "enthalpy": 2725.0},
        {"air": 458.2},
        {"power": 0.016, "pressure": 10.0, "enthalpy": 0.02},
        {"fuel": 0.037, "feedwater": 0.001, "valve": 300.0},
    ),
}  # fmt: skip


class DoMPC(Controller):
    def __init__(self, case: Case) -> None:
        self.case = case

    def start(self, loop: Loop) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its optional features
            import do_mpc

        case, inputs = self.case, {**loop.manipulated, **loop.disturbances}
        dae = build_dae(case.model)
        own = smooth_model(dae, [Terminal(name) for name in inputs], [Terminal(y) for y in loop.controlled])
        values = [dae.by_name[symbol.name()].default for symbol in own.constants.elements()]
        both = ca.substitute([own.equations, own.outputs], [own.constants], [ca.SX(ca.DM(values))])
        equations = ca.Function("equations", [own.y, own.inputs], both)
        self._follow = ca.integrator(
            "follow", "cvodes", {"x": own.y, "p": own.inputs, "ode": both[0]}, 0, loop.step, {"reltol": 1e-9}
        )
        self._known = np.array([signal.initial for signal in inputs.values()])
        self._x = cosim.ModelicaModel(case.model).bind(loop, [], []).initial(self._known)

        model = do_mpc.model.Model("continuous")
        x = model.set_variable("_x", "x", own.y.numel())
        u = [model.set_variable("_u", name) for name in loop.manipulated]
        known = model.set_variable("_tvp", "known", len(inputs))  # the last inputs, and the disturbances
        rates, outputs = equations(x, ca.vertcat(*u, known[len(u) :]))
        errors = outputs - ca.DM([signal.initial for signal in loop.controlled.values()])
        model.set_rhs("x", rates)
        model.set_expression("cost", ca.dot(ca.DM(list(case.output_weights.values())), errors**2))
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = case.horizon, loop.step
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["cost"], mterm=model.aux["cost"])
        mpc.set_rterm(**case.move_weights)
        for name, signal in loop.manipulated.items():
            mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = signal.min, signal.max
        self._template = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._template)
        mpc.prepare_nlp()
        most = np.array([signal.rate * loop.step for signal in loop.manipulated.values()])
        plan = [mpc.opt_p["_u_prev"], *(mpc.opt_x["_u", k, 0] for k in range(case.horizon))]
        if np.isfinite(most).all():
            mpc.nlp_cons.append(ca.vec(ca.diff(ca.horzcat(*plan), 1, 1)))
            mpc.nlp_cons_lb.append(np.tile(-most, case.horizon))
            mpc.nlp_cons_ub.append(np.tile(most, case.horizon))
        mpc.create_nlp()
        mpc.x0, mpc.u0 = self._x, self._known[: len(u)]
        mpc.set_initial_guess()
        self._loop, self.seconds = loop, list[float]()

    def step(self, sample: Sample) -> dict[str, float]:
        disturbances = [sample.measured[name] for name in self._loop.disturbances]
        self._template["_tvp", :, "known"] = ca.DM([*sample.inputs.values(), *disturbances])
        began = time.process_time()
        u = self._mpc.make_step(self._x).ravel()
        self.seconds.append(time.process_time() - began)
        assert self._mpc.solver_stats["success"]
        self._x = self._follow(x0=self._x, p=[*u, *disturbances])["xf"].full()
        return dict(zip(self._loop.manipulated, u.tolist(), strict=True))


class TimedNMPC(NMPC):
    def start(self, loop: Loop) -> None:
        super().start(loop)
        self.seconds = list[float]()

    def step(self, sample: Sample) -> dict[str, float]:
        began = time.process_time()
        moves = dict(super().step(sample))
        self.seconds.append(time.process_time() - began)
        return moves


def closed_loop_cost(case: Case, controller: Controller) -> float:
    study = {
        "plant": {"model": case.model},
        "simulation": {"step": case.step, "stop": case.step * case.samples},
        "manipulated": case.manipulated,
        "controlled": {name: {"setpoint": value} for name, value in case.setpoints.items()},
        "disturbances": {name: {"value": value} for name, value in case.disturbances.items()},
    }
    results = cosim.run_study(cosim.parse_study(study), controllers={"it": controller})
    assert results.ok, results.runs["it"].status
    rows, inputs = results.runs["it"].columns, results.loop.manipulated
    errors = (w * np.sum((rows[y] - rows[f"{y}.setpoint"])[1:] ** 2) for y, w in case.output_weights.items())
    moves = (
        w * np.sum(np.diff(rows[u], prepend=inputs[u].initial) ** 2) for u, w in case.move_weights.items()
    )
    return float(sum(errors) + sum(moves))


def first_use() -> float:
    """Seconds in a new process with an empty cache, from the Modelica source to a designed controller."""
    script = """
import cosim
from controllers import Loop, Signal
from controllers.nmpc import NMPC
flow, outlet = Signal(name="q", min=0.002, max=0.012, nominal=0.008), Signal(name="T_out", nominal=235.0)
model = cosim.ModelicaModel("ThermoLoop.Solar.Field", parameters={"n": 46})
loop = Loop(step=15.0, manipulated={"q": flow}, controlled={"T_out": outlet})
NMPC(model=model, estimate=["eta"]).start(loop)
"""
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | {"THERMOLOOP_CACHE": cache}, check=True
        )
        return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    for plant, case in CASES.items():
        weights: dict[str, Any] = {"output_weights": case.output_weights, "move_weights": case.move_weights}
        ours, peer = (
            TimedNMPC(model=cosim.ModelicaModel(case.model), horizon=case.horizon * case.step, **weights),
            DoMPC(case),
        )
        costs = [closed_loop_cost(case, side) for side in (ours, peer)]
        # The first sample sets each side going.
        own, theirs = (np.array(side.seconds[1:]) for side in (ours, peer))
        quarters = [
            b.sum() / a.sum() for a, b in zip(np.array_split(own, 4), np.array_split(theirs, 4), strict=True)
        ]
        detail = f"{1e3 * statistics.fmean(own):.3g} ms against {1e3 * statistics.fmean(theirs):.3g} ms"
        yield Figure(
            f"`nmpc` step on {plant}: times faster than do-mpc",
            theirs.sum() / own.sum(),
            "x",
            30,
            detail=detail,
            rounds=quarters,
        )
        detail = f"{costs[0]:.5g} against {costs[1]:.5g}"
        yield Figure(
            "Its closed-loop cost above do-mpc's",
            100 * (costs[0] / costs[1] - 1),
            "%",
            at_most=1,
            detail=detail,
        )
    yield Figure.median(
        "First use of a 100-state model in `nmpc`", [first_use() for _ in range(3)], "s", at_most=15
    )
