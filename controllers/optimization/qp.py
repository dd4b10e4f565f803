"""The quadratic program that a predictive controller solves at each sample."""

import math
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import ArrayLike

from controllers.signals import Array

SOFT = 8  # DAQP's flag for a constraint that may be violated


class Vectors(NamedTuple):
    """The arguments of `QuadraticProgram.solve`."""

    gradient: Array
    lower: Array
    upper: Array


class Solution(NamedTuple):
    x: Array
    cost: float


class QuadraticProgram:
    """Minimise x'Hx/2 + f'x subject to lower <= [x; Ax] <= upper, by DAQP's dual active-set method.

    The bounds list the variables first and then the rows of A. They may be infinite, or equal. The solver's
    tolerance is an absolute 1e-6, so scale the variables and rows to about one.
    With `penalties`, that many last rows are soft: each adds penalty * violation^2 / 2 to the cost.
    The factorisation and the last active set are kept between solves. It cannot be pickled.
    """

    def __init__(self, hessian: ArrayLike, rows: ArrayLike | None = None, penalties: ArrayLike = ()) -> None:
        self._hessian = _own(hessian)
        self._rows = np.empty((0, len(self._hessian))) if rows is None else _own(rows)
        self._penalties = _own(penalties)
        self._workspace: daqp.Model | None = None
        self._changed: dict[str, Array] = {}
        self._unbounded = b""
        self.multipliers = np.empty(0)
        """Those of the last solution: positive on an upper bound, and negative on a lower one."""

    def update(self, hessian: ArrayLike | None = None, rows: ArrayLike | None = None) -> None:
        """Replace H or A by a matrix of the same shape, keeping the last active set."""
        if hessian is not None:
            self._hessian = self._changed["H"] = _own(hessian, self._hessian.shape)
        if rows is not None:
            self._rows = self._changed["A"] = _own(rows, self._rows.shape)

    def solve(self, gradient: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Solution | None:
        """The minimum, or None if the problem is infeasible, not convex or holds a NaN."""
        variables = len(self._hessian)
        bounds = (variables + len(self._rows),)
        f, low, high = _own(gradient, (variables,)), _own(lower, bounds), _own(upper, bounds)
        if np.count_nonzero(low <= high) < len(low):
            return None
        changed, self._changed = self._changed, {}
        # DAQP's answer can be wrong if a bound in its active set has become infinite.
        unbounded, self._unbounded = self._unbounded, np.isinf(low).tobytes() + np.isinf(high).tobytes()
        if self._workspace is not None and unbounded == self._unbounded:
            status = self._workspace.update(f=f, blower=low, bupper=high, **changed)
            if solution := self._finish(self._workspace, status):
                return solution
        # A stale active set can fail where a cold start succeeds, so only a cold start may say no.
        if not (np.isfinite(self._hessian).all() and np.isfinite(self._rows).all()):
            return None
        workspace = daqp.Model()
        workspace.settings = {"iter_limit": 100 + 10 * len(low)}
        hard = len(low) - len(self._penalties)
        sense = np.repeat(np.array([0, SOFT], np.intc), [hard, len(self._penalties)])
        status, _ = workspace.setup(self._hessian, f, self._rows, high, low, sense)
        if status >= 0 and len(self._penalties):
            softness = np.concatenate([np.ones(hard), 1 / self._penalties])
            workspace.soft_weights(rho_l=softness, rho_u=softness)
        return self._finish(workspace, status)

    def _finish(self, workspace: daqp.Model, status: int) -> Solution | None:
        self._workspace = None
        if status < 0:
            return None
        x, cost, status, details = workspace.solve()
        if status <= 0 or not math.isfinite(cost):
            return None
        self._workspace, self.multipliers = workspace, details["lam"]
        return Solution(x, cost)


def _own(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A contiguous copy: DAQP keeps pointers to its arguments and does not check their sizes."""
    array = np.array(values, dtype=np.float64, order="C")
    if shape is not None and array.shape != shape:
        raise ValueError(f"The quadratic program needs an array of shape {shape}, not {array.shape}.")
    return array
