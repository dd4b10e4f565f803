"""Eq. 7 for the CFB unit: branch and bound on DAQP against the MLD statement in cvxpy with SCIP."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Figure, Timing, agree, in_turns, speed_up
from controllers import Loop
from controllers.hybrid.branching import BranchAndBound, Situation
from controllers.hybrid.mld_mpc import MLDMPC
from controllers.hybrid.statement import solve_mixed_integer
from controllers.hybrid.target import OperatingLineTarget
from controllers.hybrid.tuning import Tuning
from controllers.optimization.problem import Goals
from cosim import load_study
from cosim.engine.rig import open_rig

CASES = 4


def situations(tuning: Tuning, loop: Loop) -> Iterator[Situation]:
    """Random states during a change of load. Every other one lies on a border between regions."""
    rng, family, problem = np.random.default_rng(0), tuning.plant.family, tuning.problem
    model, levels, limits = tuning.prediction.model, family.y0[:, family.schedule], problem.input_limits
    target, steps, p = (
        OperatingLineTarget(family, problem, loop),
        len(problem.horizon.instants),
        model.outputs,
    )
    low, high = np.array([(limit.low, limit.high) for limit in problem.soft_limits]).T

    def on_line(level: float, points: np.ndarray) -> np.ndarray:
        return np.array([np.interp(level, levels, column) for column in points.T])

    for case in range(CASES):
        level = rng.choice(model.borders) if case % 2 else rng.uniform(levels[0], levels[-1])
        moves = rng.uniform(-1, 1, (3, len(limits.rates))) * limits.rates
        x = model.simulate(moves, model.C.T @ on_line(level, family.y0))[-1]
        x[model.scheduling_state] = level
        u = np.clip(on_line(level, family.u0) + moves.sum(axis=0), limits.lowest, limits.highest)
        y_r = on_line(level + rng.uniform(-10, 10), family.y0)
        u_r = target(x[-p:] - x[-2 * p : -p], u, y_r, u)
        rows = (np.tile(row, (steps, 1)) for row in (y_r, u_r, low, high, np.zeros(len(u) + p)))
        yield Situation(x, np.empty((steps, 0)), Goals(u, *rows))


def measure() -> Iterator[Figure]:
    study = load_study("cfb-ramps")
    controller = MLDMPC(**study.controllers["mld-mpc"].options)
    with open_rig(study) as rig:
        controller.design(rig.bench)
        tuning = controller.tuning(rig.bench.loop)
    search = BranchAndBound(tuning.problem, tuning.prediction)
    ours, theirs = [], []
    for now in situations(tuning, rig.wiring.loop):  # each is a round
        peer_search = partial(solve_mixed_integer, tuning.problem, tuning.prediction, now)
        quick, slow = in_turns(partial(search.solve, now), peer_search, rounds=1)
        ours += [*quick.seconds]
        theirs += [*slow.seconds]
        plan, peer = quick.answer, slow.answer
        assert plan and peer and plan.proven and peer.proven
        agree("the least cost", plan.cost, peer.cost, 1e-4 * (1 + peer.cost))
        agree("the first move, in percent of the range", plan.moves[:4], peer.moves[:4], 0.05)
    quick, slow = Timing(np.array(ours), None), Timing(np.array(theirs), None)
    yield speed_up("Hybrid MPC against cvxpy with SCIP", quick, slow, 20, f" a solve, over {CASES} states")
