"""Eq. 7 for the CFB unit: branch and bound on DAQP against the MLD statement in cvxpy with SCIP."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, agree, best_of
from controllers.hybrid.branching import BranchAndBound
from controllers.hybrid.estimator import Target
from controllers.hybrid.mld_mpc import MLDMPC
from controllers.hybrid.problem import Situation
from controllers.hybrid.reference import solve_mixed_integer
from controllers.hybrid.tuning import Tuning
from cosim import load_study
from cosim.engine.rig import open_rig

CASES = 4


def situations(tuning: Tuning) -> Iterator[Situation]:
    """Random states during a change of load. Every other one lies on a border between regions."""
    rng, family, problem = np.random.default_rng(0), tuning.plant.family, tuning.problem
    model, levels, target = problem.model, family.y0[:, family.schedule], Target(tuning.plant, problem)

    def on_line(level: float, points: np.ndarray) -> np.ndarray:
        return np.array([np.interp(level, levels, column) for column in points.T])

    for case in range(CASES):
        level = rng.choice(model.borders) if case % 2 else rng.uniform(levels[0], levels[-1])
        moves = rng.uniform(-1, 1, (3, len(problem.rate))) * problem.rate
        x = model.simulate(moves, model.C.T @ on_line(level, family.y0))[-1]
        x[model.scheduling_state] = level
        u = np.clip(on_line(level, family.u0) + moves.sum(axis=0), problem.lower, problem.upper)
        y_r = on_line(level + rng.uniform(-10, 10), family.y0)
        u_r = np.tile(target(x, u, y_r), (sum(problem.blocks), 1))
        yield Situation(x, u, np.tile(y_r, (problem.horizon, 1)), u_r, tuning.soft_limits, np.zeros_like(x))


def measure() -> Iterator[Figure]:
    study = load_study("cfb-ramps")
    controller = MLDMPC(**study.controllers["mld-mpc"].options)
    with open_rig(study) as rig:
        controller.design(rig.bench)
        tuning = controller.tuning(rig.bench.loop)
    ours, theirs = [], []
    for now in situations(tuning):
        searches = iter([BranchAndBound(tuning.problem) for _ in range(3)])  # none knows the answer already
        seconds, plan = best_of(3, lambda: next(searches).solve(now))  # noqa: B023
        began = time.perf_counter()
        peer = solve_mixed_integer(tuning.problem, now)
        theirs.append(time.perf_counter() - began)
        ours.append(seconds)
        assert plan and peer and plan.proven and peer.proven
        agree("the least cost", plan.cost, peer.cost, 1e-4 * (1 + peer.cost))
        agree("the first move, in percent of the range", plan.moves[0], peer.moves[0], 0.05)
    detail = (
        f"{1e3 * np.median(ours):.1f} ms against {np.median(theirs):.1f} s a solve, medians of {CASES} states"
    )
    ratios = np.divide(theirs, ours)
    yield Figure(
        "Hybrid MPC against cvxpy with SCIP, median", float(np.median(ratios)), "x", 20, detail=detail
    )
    yield Figure("Hybrid MPC against cvxpy with SCIP, worst state", float(ratios.min()), "x", 20)
