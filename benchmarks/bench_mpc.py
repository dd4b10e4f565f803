"""A whole `mpc` step, filter included, beside the same QP through cvxpy + OSQP and through do-mpc.

The samples come from a closed loop around the FMU of four coupled tanks, with noise and active limits.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cosim
from benchmarks.harness import Figure, agree, in_turns, speed_up
from controllers import Loop, Sample
from controllers.mpc import MPC
from controllers.mpc.tuning import Tuning
from controllers.optimization.linear import LinearOptimizer
from controllers.optimization.statement import CvxpySolver
from controllers.signals import Array

MODELS = Path(__file__).parents[1] / "tests" / "cosim" / "models" / "Awkward.mo"
STEP, HORIZON, ROUNDS = 5.0, 20, 3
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


def warmed_up(controller: MPC, loop: Loop, first: Sample) -> MPC:
    """The first sample sets the solver up."""
    controller.start(loop)
    controller.step(first)
    return controller


class WithOsqp(MPC):
    """The same controller, with its problem parametrised in cvxpy and warm-started: cvxpy at its best."""

    def start(self, loop: Loop) -> None:
        super().start(loop)
        self._peer = self.peer(self.tuning(loop), self._optimizer)
        self._run.optimizer = self

    def solve(self, state: Array, known: Array) -> Array | None:
        return self._peer(state, known)

    def peer(self, tuning: Tuning, ours: LinearOptimizer) -> Callable[[Array, Array], Any]:
        solver = CvxpySolver(tuning.problem, tuning.prediction.forced, solver="OSQP", warm_start=True)
        return lambda state, known: solver.solve(*ours.situation(state, known))


class WithDoMpc(WithOsqp):
    def peer(self, tuning: Tuning, ours: LinearOptimizer) -> Callable[[Array, Array], Any]:
        first_move, outputs = with_do_mpc(tuning), len(tuning.model.C)
        return lambda state, known: np.resize(
            first_move(np.r_[state, known[outputs:]]), tuning.problem.moving.size
        )


def with_do_mpc(tuning: Tuning) -> Callable[[Array], Any]:
    """Its states are [z; u(k-1); r] and its inputs the moves, so that rates are plain bounds."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc
    import casadi

    problem, plant = tuning.problem, tuning.model
    limits = problem.input_limits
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
    mpc.bounds["lower", "_x", "held"], mpc.bounds["upper", "_x", "held"] = limits.lowest, limits.highest
    mpc.bounds["lower", "_u", "move"], mpc.bounds["upper", "_u", "move"] = -limits.rates, limits.rates
    mpc.setup()
    mpc.set_initial_guess()
    return lambda known: mpc.make_step(known).ravel()


def compare(
    title: str, ours: MPC, peer: type[MPC], loop: Loop, samples: list[Sample], at_least: float
) -> Figure:
    """Both sides take turns, and each is timed alike."""
    theirs = peer(model=ours.model or ours._identified, horizon=ours.horizon, moves=ours.moves)
    theirs._tuned = ours._tuned
    quick, slow = in_turns(
        *[lambda controller: [controller.step(sample) for sample in samples[1:]]] * 2,
        rounds=ROUNDS,
        prepare=[partial(warmed_up, side, loop, samples[0]) for side in (ours, theirs)],
    )
    for name, signal in loop.manipulated.items():
        moves, answers = ([move[name] for move in side.answer] for side in (quick, slow))
        agree(title, moves, answers, TOLERANCE * (signal.max - signal.min))
    return speed_up(title, quick.per(len(samples) - 1), slow.per(len(samples) - 1), at_least)


def measure() -> Iterator[Figure]:
    controller = MPC()
    loop, samples = record(controller, soft_limits=True)
    title = "mpc step against cvxpy + OSQP, defaults with soft limits"
    yield compare(title, controller, WithOsqp, loop, samples, 50)

    # do-mpc has no move blocking, and only a linear price for soft limits.
    controller = MPC(horizon=HORIZON * STEP, moves=[1] * HORIZON)
    loop, samples = record(controller, soft_limits=False)
    yield compare("mpc step against cvxpy + OSQP, 40 moves", controller, WithOsqp, loop, samples, 50)
    yield compare("mpc step against do-mpc, 40 moves", controller, WithDoMpc, loop, samples, 20)
