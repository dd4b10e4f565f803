"""A model while it is being fitted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controllers.identification.fitting.records import Flags
from controllers.signals import Array

DEAD_TIME = 2
"""The parameters that a dead time counts for. Like a change point, it is the best of many places tried."""


@dataclass(frozen=True)
class Structure:
    """The terms that a model has, besides its states."""

    direct: Flags
    """For each input, whether it reaches the outputs within the same sample."""
    delayed: Flags
    """For each input, whether it has a dead time."""
    windows: int = 0
    """The weights of each output's noise model. With none, the errors count as white."""
    integrators: int = 0
    """That many last states have their poles at exactly 1."""
    drifts: int = 0
    """That many last states are out of the inputs' reach: a level and a slope for each output."""


@dataclass(frozen=True)
class Candidate:
    """A model of scaled records. Unless they start at rest, the last columns of B and D are constants."""

    structure: Structure
    A: Array
    B: Array
    C: Array
    D: Array
    delays: Array
    """In samples."""
    starts: Array
    """The first state of each record."""
    noise: Array
    """For each output, the weights with which the `past_means` of its errors predict the next."""
    cost: float = math.inf

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def driven(self) -> int:
        """The number of states that the inputs reach."""
        return self.order - self.structure.drifts

    @property
    def size(self) -> float:
        """The number of parameters that shape its response."""
        terms, (m, p) = self.structure, (len(self.delays), len(self.C))
        states = self.driven * (m + p) - terms.integrators + terms.drifts / 4
        return states + DEAD_TIME * np.count_nonzero(self.delays) + p * np.count_nonzero(terms.direct)

    @property
    def count(self) -> int:
        """The number of entries in its `parameters`."""
        return sum(value.size for value in self.parameters().values())

    def parameters(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("A", "B", "C", "D", "delays", "starts", "noise")}

    def moved(self, change: Array) -> "Candidate":
        parts, first = self.parameters(), 0
        for name, value in parts.items():
            parts[name] = value + change[first : first + value.size].reshape(value.shape)
            first += value.size
        parts["delays"] = np.maximum(parts["delays"], 0)
        return Candidate(self.structure, **parts, cost=math.inf)

    def transformed(self, basis: Array) -> "Candidate":
        """The same model in the states z, where x = basis z."""
        inverse = np.linalg.inv(basis)
        A, B, C = inverse @ self.A @ basis, inverse @ self.B, self.C @ basis
        return replace(self, A=A, B=B, C=C, starts=self.starts @ inverse.T)


def cheapest(models: Iterable[Candidate]) -> Candidate:
    return min(models, key=lambda model: model.cost)
