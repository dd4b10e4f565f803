"""The steady-state target: where the inputs should come to rest."""

from typing import Any

import numpy as np

from controllers.optimization.limits import InputLimits
from controllers.optimization.qp import QuadraticProgram, Vectors
from controllers.signals import Array, Loop

SPARE = 0.003
"""Inputs whose steady effect is under this share of the strongest are spare. Its square weighs their wish."""
STATED = 1e4
"""How much more an input wants a target that the study gives it than its nominal value."""


class SteadyStateTarget:
    """Minimises |gain (v - u) + error|^2 + |pull (v - wish)|^2 over inputs v within their limits.

    The pull is slight, and only along directions that the outputs leave free, so it costs no offset.
    """

    def __init__(self, gain: Array, spare: Array, limits: InputLimits) -> None:
        self.gain, self.pull, self._limits = gain, SPARE * (np.linalg.norm(gain, 2) or 1.0) * spare, limits
        self._from_error, self._from_wish = gain.T.copy(), self.pull.T @ self.pull
        self.hessian = gain.T @ gain + self._from_wish
        self._program = QuadraticProgram(self.hessian)

    def __call__(self, u: Array, error: Array, wish: Array) -> Array:
        """`error` is where the outputs would settle with `u` held, less their set points."""
        found = self._program.solve(*self.vectors(u, error, wish))
        return u + found.x if found else u

    def vectors(self, u: Array, error: Array, wish: Array) -> Vectors:
        """Of the program in v - u."""
        gradient = self._from_error.dot(error) + self._from_wish.dot(u - wish)
        return Vectors(gradient, self._limits.lowest - u, self._limits.highest - u)

    def statement(self, u: Array, error: Array, wish: Array) -> Any:
        """The same problem in cvxpy. Its one variable is v."""
        import cvxpy as cp

        v, limits = cp.Variable(len(u)), self._limits
        cost = cp.sum_squares(self.gain @ (v - u) + error) + cp.sum_squares(self.pull @ (v - wish))
        return cp.Problem(cp.Minimize(cost), [v >= limits.lowest, v <= limits.highest])


def spare_directions(gain: Array, loop: Loop, negligible: float = SPARE) -> Array:
    """Orthonormal rows that are zero when the inputs are as near their targets as the outputs allow.

    `gain` has a row for each output with a set point. Its directions under `negligible` count for none.
    """
    _, strengths, directions = np.linalg.svd(gain)
    idle = directions[np.count_nonzero(strengths > negligible * strengths.max(initial=0.0)) :]
    eagerness = np.where(np.isnan([signal.target for signal in loop.manipulated.values()]), 1.0, STATED)
    return np.linalg.qr((idle * eagerness).T)[0].T
