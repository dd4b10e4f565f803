"""A whole `mpc` step, filter included, beside the same QP through cvxpy + OSQP and through do-mpc.

The samples come from a closed loop around the FMU of four coupled tanks, with noise and active limits.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cosim
from benchmarks.harness import Figure, agree
from controllers import Loop, Sample
from controllers.mpc import MPC
from controllers.mpc.problem import CondensedSolver, Problem
from controllers.mpc.run import Run
from controllers.mpc.statement import CvxpySolver
from controllers.mpc.tuning import Tuning
from controllers.signals import Array

MODELS = Path(__file__).parents[1] / "tests" / "cosim" / "models" / "Awkward.mo"
STEP, HORIZON = 5.0, 20
TOLERANCE = 1e-3
"""On the first move, as a share of the input's range."""


def record(controller: MPC, soft_limits: bool) -> tuple[Loop, list[Sample]]:
    pump = {"min": 2.0, "max": 4.0, "rate": 0.04, "initial": 3.0}
    sensor = {"noise": 0.01} | ({"min": 10.8, "max": 13.8} if soft_limits else {})
    study = {
        "plant": {
            "model": "Awkward.FourTanks",
            "source": MODELS,
            "parameters": {"split1": 0.7, "split2": 0.6},
        },
        "simulation": {"step": STEP, "stop": 3000},
        "manipulated": {"u1": pump, "u2": pump},
        "controlled": {
            "y1": {"setpoint": [[0, 12], [100, 14], [500, 11], [1300, 13], [2200, 11.5]], **sensor},
            "y2": {"setpoint": [[0, 13], [300, 12], [750, 13.5], [1700, 11], [2600, 13]], **sensor},
        },
    }
    results = cosim.run_study(cosim.parse_study(study), controllers={"mpc": controller})
    loop, columns = (
        results.loop,
        {name: values.tolist() for name, values in results.runs["mpc"].columns.items()},
    )
    return loop, [
        Sample(
            columns["time"][k],
            {y: columns[f"{y}.measured"][k] for y in loop.controlled},
            {y: columns[f"{y}.setpoint"][k] for y in loop.controlled},
            {u: columns[u][k - 1] for u in loop.manipulated},
        )
        for k in range(1, len(columns["time"]))
    ]


def our_step(controller: MPC, loop: Loop, samples: list[Sample]) -> float:
    seconds = []
    for _ in range(9):
        controller.start(loop)
        began = time.process_time()
        for sample in samples:
            controller.step(sample)
        seconds.append((time.process_time() - began) / len(samples))
    return min(seconds)


def programs(tuning: Tuning, loop: Loop, samples: list[Sample]) -> list[tuple[Array, Any]]:
    """What the controller hands its solver at each sample, and what it gets back."""
    solver, seen = CondensedSolver(tuning.problem), []

    def solve(known: Array) -> Array | None:
        seen.append((known, solver.solve(known)))
        return seen[-1][1]

    run = Run(tuning, loop, solve)
    for sample in samples:
        run.step(sample)
    return seen


def with_osqp(problem: Problem) -> Callable[[Array], Any]:
    return CvxpySolver(problem, STEP, lambda plan: [], solver="OSQP", warm_start=True).solve


def with_do_mpc(tuning: Tuning) -> Callable[[Array], Any]:
    """Its states are [z; u(k-1); r] and its inputs the moves, so that rates are plain bounds."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc
    import casadi

    problem, plant = tuning.problem, tuning.model
    model = do_mpc.model.Model("discrete")
    sizes = {"z": len(plant.A), "held": plant.B.shape[1], "r": len(plant.C)}
    z, held, r = (model.set_variable("_x", name, (size, 1)) for name, size in sizes.items())
    move = model.set_variable("_u", "move", (sizes["held"], 1))
    model.set_rhs("z", casadi.DM(plant.A) @ z + casadi.DM(plant.B) @ (held + move))
    model.set_rhs("held", held + move)
    model.set_rhs("r", r)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, STEP
    mpc.settings.store_lagr_multiplier, mpc.settings.use_terminal_bounds = False, True
    mpc.settings.supress_ipopt_output()
    tracking = casadi.bilin(casadi.diag(problem.output_weights), casadi.DM(plant.C) @ z - r)
    mpc.set_objective(lterm=tracking + casadi.bilin(casadi.diag(problem.move_weights), move), mterm=tracking)
    mpc.set_rterm(move=0.0)
    mpc.bounds["lower", "_x", "held"], mpc.bounds["upper", "_x", "held"] = problem.lowest, problem.highest
    mpc.bounds["lower", "_u", "move"], mpc.bounds["upper", "_u", "move"] = -problem.rates, problem.rates
    mpc.setup()
    mpc.set_initial_guess()
    return lambda known: mpc.make_step(known).ravel()


def compare(title: str, ours: float, peer: Callable[[Array], Any], cases: list, at_least: float) -> Figure:
    peer(cases[0][0])  # the first call compiles
    began = time.process_time()
    answers = [peer(known)[:2].copy() for known, _ in cases]
    seconds = (time.process_time() - began) / len(cases)
    agree(title, [moves[:2] for _, moves in cases], answers, TOLERANCE)
    return Figure(
        title, seconds / ours, "x", at_least, detail=f"{ours * 1e6:.0f} us against {seconds * 1e6:.0f} us"
    )


def measure() -> Iterator[Figure]:
    controller = MPC()
    loop, samples = record(controller, soft_limits=True)
    tuning, ours = controller.tuning(loop), our_step(controller, loop, samples)
    title = "mpc step against cvxpy + OSQP, defaults with soft limits"
    yield compare(title, ours, with_osqp(tuning.problem), programs(tuning, loop, samples), 50)

    # do-mpc has no move blocking, and only a linear price for soft limits.
    controller = MPC(horizon=HORIZON * STEP, moves=[1] * HORIZON)
    loop, samples = record(controller, soft_limits=False)
    tuning, ours = controller.tuning(loop), our_step(controller, loop, samples)
    cases = programs(tuning, loop, samples)
    yield compare("mpc step against cvxpy + OSQP, 40 moves", ours, with_osqp(tuning.problem), cases, 50)
    yield compare("mpc step against do-mpc, 40 moves", ours, with_do_mpc(tuning), cases, 20)
