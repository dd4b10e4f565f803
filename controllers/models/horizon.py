"""When a plan moves the inputs, when it looks at the outputs, and what a model answers for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array

Steps = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Horizon:
    """A move is an input's whole change over a block. After the last block the inputs hold.

    A plan lists its moves block by block, and within a block input by input.
    """

    step: float
    """Seconds in a step: one sample, or several."""
    blocks: Steps
    """Their lengths in steps."""
    instants: Steps
    """The steps after which the outputs are predicted."""
    ramps: bool = True
    """Whether a move is made in equal parts at each step of its block, or all at the first."""

    def shares(self, steps: Array | Steps) -> Array:
        """Steps by blocks: how much of each move is in force during those steps, counted from 1."""
        return np.clip((steps[:, None] - self.starts) / self.durations, 0.0, 1.0)

    @cached_property
    def starts(self) -> Steps:
        return np.cumsum(self.blocks) - self.blocks

    @cached_property
    def durations(self) -> Steps:
        """The steps over which each move is made."""
        return self.blocks if self.ramps else np.ones_like(self.blocks)

    @cached_property
    def allowances(self) -> Steps:
        """The steps that a rate limit has for each move."""
        return self.blocks if self.ramps else np.concatenate([[1], self.blocks[:-1]])

    @cached_property
    def spans(self) -> Steps:
        """The steps that each instant stands for: those since the instant before."""
        return np.diff(self.instants, prepend=0)

    @cached_property
    def travel(self) -> Array:
        """Instants by blocks: the `shares` in the middle of each span."""
        return self.shares(self.instants - (self.spans - 1) / 2)

    @cached_property
    def times(self) -> Array:
        """Now, and then the instants, in seconds from now."""
        return self.step * np.concatenate([[0.0], self.instants])


class Response(NamedTuple):
    """The scaled outputs at a horizon's instants are `free + forced @ moves`."""

    free: Array
    """Instants by outputs."""
    forced: Array
    """Instants by outputs by moves."""


class Model(Protocol):
    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        """From `state` and the last `inputs`, with a row of `disturbances` for each of the horizon's `times`.

        The response is exact for these `moves`. A linear model's is for all.
        """


def spread(last: int, count: int) -> Steps:
    """`count` steps from 1 to `last` whose gaps grow geometrically, or every step if that is fewer."""
    steps = [1]
    while steps[-1] < last and (left := count - len(steps)):
        steps.append(max(steps[-1] + 1, round(steps[-1] * (last / steps[-1]) ** (1 / left))))
    return np.array(steps)
