"""The mixed-integer program of eq. 7 in Yang et al. (2022), as data for its solvers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controllers.hybrid.pwa import PiecewiseAffine
from controllers.signals import Array

VIOLATION_WEIGHT = 1000.0
"""On the worst excess over each soft limit, and on its square."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What stays the same from sample to sample. The model's input is the move u(j) - u(j-1).

        minimise   sum over j = 1..N  of  |y(j) - y_r(j)| by Q2
                 + sum over j = 0..Nu of  |u(j) - u_r(j)| by Q1  +  |u(j) - u(j-1)| by R
                 + VIOLATION_WEIGHT (s + s^2)
        subject to the model, lower <= u <= upper, |u(j) - u(j-1)| <= rate, soft_rows y(j) <= soft_limits + s

    |v| by Q is v'Qv, or the 1-norm or infinity-norm of sqrt(Q) v. The weights are diagonals. The inputs move
    at a steady pace during each of the `blocks`, whose lengths add up to Nu + 1, and then stay.
    """

    model: PiecewiseAffine
    horizon: int
    blocks: tuple[int, ...]
    Q1: Array
    Q2: Array
    R: Array
    lower: Array
    upper: Array
    rate: Array
    """Finite."""
    soft_rows: Array

    @cached_property
    def pace(self) -> Array:
        """Steps by blocks: 1 where the step lies in the block."""
        steps = np.repeat(np.eye(len(self.blocks)), self.blocks, axis=0)
        return np.pad(steps, ((0, self.horizon - len(steps)), (0, 0)))


class Situation(NamedTuple):
    """What changes from sample to sample."""

    x: Array
    u: Array
    """The last input, within its limits."""
    y_r: Array
    """A row for each of the steps 1..N."""
    u_r: Array
    """A row for each of the steps 0..Nu."""
    soft_limits: Array
    push: Array
    """What a change of the measured disturbances adds to the state in the first step."""


class Plan(NamedTuple):
    moves: Array
    """Blocks by inputs: the move in each step of the block."""
    regions: tuple[int, ...]
    """Of the steps 0..N-1."""
    cost: float
    proven: bool
    """False if a limit ended the search, and a better plan may exist."""
