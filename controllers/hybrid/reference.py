"""Eq. 7 on the MLD model, as the paper states it, in cvxpy and solved by SCIP."""

import math
import warnings

import cvxpy as cp
import numpy as np

from controllers.hybrid.mld import Box, MixedLogical
from controllers.hybrid.problem import VIOLATION_WEIGHT, Plan, Problem, Situation
from controllers.signals import Array


class MixedIntegerProgram:
    """An MIQP for `norm` 2, an MILP for 1 or infinity. The states are kept within `states`."""

    def __init__(self, problem: Problem, states: Box, norm: float = 2, time_limit: float = math.inf) -> None:
        self._model = problem.model
        self._options = {"limits/time": min(time_limit, 1e20)}
        # Without a gap at the borders, a state that lies on one has a region.
        mld = MixedLogical.from_pwa(problem.model, states, (-problem.rate, problem.rate), epsilon=0.0)
        N, Nu = problem.horizon, sum(problem.blocks) - 1
        (p, n), m, binaries = mld.C.shape, len(problem.rate), mld.B2.shape[1]
        self._now = now = Situation(
            *(cp.Parameter(size) for size in (n, m, (N, p), (Nu + 1, m), len(problem.soft_rows), n))
        )
        self._first = cp.Parameter(binaries)
        self._moves = cp.Variable((len(problem.blocks), m))
        self._delta = delta = (
            cp.Variable((N, binaries), boolean=True) if binaries else cp.Constant(np.empty((N, 0)))
        )
        x, z = cp.Variable((N + 1, n)), cp.Variable((N, mld.B3.shape[1]))

        def each(row: cp.Expression | Array) -> cp.Expression:
            return cp.outer(np.ones(N), row)

        def sized(errors: cp.Expression, weights: Array) -> cp.Expression:
            weighted = errors @ np.diag(np.sqrt(weights))
            return cp.sum_squares(weighted) if norm == 2 else cp.sum(cp.norm(weighted, norm, axis=1))

        du = problem.pace @ self._moves
        u = each(now.u) + np.tri(N) @ du
        y = x[1:] @ mld.C.T
        following = x[:-1] @ mld.A.T + du @ mld.B1.T + each(mld.B5) + cp.outer(np.eye(N)[0], now.push)
        room = du @ mld.E1.T + x[:-1] @ mld.E4.T + each(mld.E5)
        constraints = [x[0] == now.x, u >= each(problem.lower), u <= each(problem.upper)]
        if binaries:
            following, room = following + delta @ mld.B2.T, room - delta @ mld.E2.T
            constraints.append(delta[0] == self._first)
        if z.size:
            following, room = following + z @ mld.B3.T, room - z @ mld.E3.T
        constraints += [x[1:] == following, room >= 0]

        cost = sized(y - now.y_r, problem.Q2)
        cost += sized(u[: Nu + 1] - now.u_r, problem.Q1) + sized(du[: Nu + 1], problem.R)
        if len(problem.soft_rows):
            s = cp.Variable(len(problem.soft_rows), nonneg=True)
            constraints.append(y @ problem.soft_rows.T <= each(now.soft_limits + s))
            cost += VIOLATION_WEIGHT * (cp.sum(s) + (cp.sum_squares(s) if norm == 2 else 0))
        self._program = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, now: Situation) -> Plan | None:
        for parameter, value in zip(self._now, now, strict=True):
            parameter.value = value  # type: ignore[attr-defined]
        self._first.value = (np.arange(self._first.size) < self._model.region(now.x)).astype(float)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._program.solve(solver=cp.SCIP, scip_params=self._options)
        except cp.SolverError:
            return None
        if self._program.status not in cp.settings.SOLUTION_PRESENT or self._moves.value is None:
            return None
        regions = tuple(np.sum(self._delta.value, axis=1).round().astype(int).tolist())
        return Plan(
            self._moves.value, regions, float(self._program.value), self._program.status == cp.OPTIMAL
        )
