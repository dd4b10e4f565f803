"""Eq. 7 on the MLD model, as the paper states it, in cvxpy and solved by SCIP."""

import math
import warnings

import cvxpy as cp
import numpy as np

from controllers.hybrid.branching import HybridPlan, Situation
from controllers.hybrid.mld import MixedLogical
from controllers.models.piecewise_affine import SwitchedPrediction
from controllers.optimization.problem import Problem
from controllers.optimization.statement import state

OPTIONS = {
    "branching/relpscost/maxreliable": 1.0,
    "heuristics/feaspump/freq": -1,
    "heuristics/mpec/freq": -1,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "separating/maxroundsroot": 8,
}
"""The trees are small, and by default SCIP spends several times longer at the root than in searching them."""


def solve_mixed_integer(
    problem: Problem,
    prediction: SwitchedPrediction,
    now: Situation,
    norm: float = 2,
    time_limit: float = math.inf,
) -> HybridPlan | None:
    """An MIQP for `norm` 2, an MILP for 1 or infinity. None if SCIP found no plan in time.

    Each step has the MLD form for the states that it can reach: loose bounds would slow SCIP many times over.
    """
    model, pace, m = prediction.model, prediction.pace, len(problem.move_weights)
    moves, x = cp.Variable((pace.shape[1], m)), cp.Variable((len(pace), model.order))
    cost, constraints = state(problem, moves, x @ model.C.T, now.goals, norm)
    du = cp.hstack([pace @ moves, now.changes]) if now.changes.size else pace @ moves

    # The first step starts at a known state, and so in a known region.
    first = model.region(now.x)
    coasting = model.A[first] @ now.x + model.f[first]
    constraints.append(x[0] == coasting + model.B[first] @ du[0])
    largest = np.hstack([pace @ problem.largest_moves, np.abs(now.changes)])
    deltas = []
    for j, box in enumerate(model.reachable(coasting, model.B[first] * largest[0], largest[1:])):
        # Without a gap at the borders, a state that lies on one has a region.
        mld = MixedLogical.from_pwa(model, box, (-largest[j + 1], largest[j + 1]), epsilon=0.0)
        following = mld.A @ x[j] + mld.B1 @ du[j + 1] + mld.B5
        if model.borders:
            delta, z = cp.Variable(mld.B2.shape[1], boolean=True), cp.Variable(mld.B3.shape[1])
            following += mld.B2 @ delta + mld.B3 @ z
            constraints.append(mld.E2 @ delta + mld.E3 @ z <= mld.E1 @ du[j + 1] + mld.E4 @ x[j] + mld.E5)
            deltas.append(delta)
        constraints.append(x[j + 1] == following)

    program = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(
                solver=cp.SCIP,
                canon_backend=cp.SCIPY_CANON_BACKEND,
                scip_params={"limits/time": min(time_limit, 1e20), **OPTIONS},
            )
    except cp.SolverError:
        return None
    if program.status not in cp.settings.SOLUTION_PRESENT or moves.value is None:
        return None
    later = [round(np.sum(delta.value)) for delta in deltas] or [0] * (len(pace) - 1)
    return HybridPlan(
        moves.value.ravel(), (first, *later), float(program.value), program.status == cp.OPTIMAL
    )
