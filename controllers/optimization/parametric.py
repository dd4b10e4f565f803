"""A quadratic program whose gradient and bounds are affine in one vector, as a linear MPC's are."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers.optimization.qp import QuadraticProgram, Vectors
from controllers.signals import Array

VISITS = 4
"""An active set gets its own law once it has come up so often: making one costs about as many solves."""
KEPT_LAWS, KEPT_VISITS = 32, 1000
ROUNDING = 1e-10


class Affine(NamedTuple):
    """`matrix @ x + constant`. Some of the constants may be infinite."""

    matrix: Array
    constant: Array

    @classmethod
    def tabulate(cls, function: Callable[[Array], Array], size: int) -> "Affine":
        constant = function(np.zeros(size))
        finite = np.isfinite(constant)
        matrix = np.zeros((len(constant), size))
        for column, unit in enumerate(np.eye(size)):
            matrix[finite, column] = function(unit)[finite] - constant[finite]
        return cls(matrix, constant)

    def __call__(self, x: Array) -> Array:
        values: Array = self.matrix.dot(x) + self.constant
        return values


class ParametricProgram:
    """While the same constraints are active, the solution is affine too (Bemporad et al. 2002).

    So the law of the last active set is tried first, and the solver runs only if its conditions fail.
    """

    def __init__(self, hessian: Array, rows: Array, penalties: Array, table: Affine) -> None:
        """The first three are those of `QuadraticProgram`. `table` gives its vectors, end to end."""
        self.hessian, self.rows, self.penalties, self.table = hessian, rows, penalties, table
        self._program = QuadraticProgram(hessian, rows, penalties)
        self._law: Affine | None = None
        self._laws: dict[bytes, Affine] = {}
        self._visits: Counter[bytes] = Counter()

    def vectors(self, given: Array) -> Vectors:
        values, n = self.table(given), len(self.hessian)
        middle = (len(values) + n) // 2
        return Vectors(values[:n], values[n:middle], values[middle:])

    def solve(self, given: Array) -> Array | None:
        if self._law:
            values, n = self._law(given), len(self.hessian)
            if values[n + values[n:].argmin()] >= -ROUNDING:  # quicker than min, and NaN counts as least
                return values[:n]
        if (solution := self._program.solve(*self.vectors(given))) is None:
            return None
        sides = np.sign(self._program.multipliers).astype(np.int8)
        self._law = self._laws.get(key := sides.tobytes())
        if self._law is None:
            self._visits[key] += 1
            if self._visits[key] == VISITS:
                self._law = self._laws[key] = self._law_of(sides)
            if len(self._laws) > KEPT_LAWS or len(self._visits) > KEPT_VISITS:
                self._laws.clear()
                self._visits.clear()
        return solution.x

    def _law_of(self, sides: np.ndarray) -> Affine:
        """The solution, and then the slacks and multipliers that must not be negative for it to hold."""
        n, active = len(self.hessian), sides != 0
        gradient, lower, upper = np.split(np.column_stack(self.table), [n, n + len(sides)])
        rows = np.vstack([np.eye(n), self.rows])
        softness = np.concatenate([np.zeros(len(rows) - len(self.penalties)), 1 / self.penalties])
        system = np.block([[self.hessian, rows[active].T], [rows[active], -np.diag(softness[active])]])
        bounds = np.where(sides[:, None] > 0, upper, lower)[active]
        try:
            x, multipliers = np.split(np.linalg.solve(system, np.vstack([-gradient, bounds])), [n])
        except np.linalg.LinAlgError:
            return Affine(np.zeros((n + 1, gradient.shape[1] - 1)), np.full(n + 1, -1.0))  # it never holds
        values = rows @ x
        conditions = np.vstack(
            [(values - lower)[sides >= 0], (upper - values)[sides <= 0], sides[active, None] * multipliers]
        )
        table = np.vstack([x, conditions[np.isfinite(conditions[:, -1])], 0 * x[:1]])  # one at least
        return Affine(np.ascontiguousarray(table[:, :-1]), table[:, -1].copy())
