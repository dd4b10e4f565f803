"""A model while it is being fitted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controllers.signals import Array


@dataclass(frozen=True)
class Candidate:
    """A model of scaled records. Unless they start at rest, the last columns of B and D are constants."""

    A: Array
    B: Array
    C: Array
    D: Array
    delays: Array
    """In samples."""
    starts: Array
    """The first state of each record."""
    integrators: int = 0
    """That many last rows of A are fixed."""
    cost: float = math.inf

    @property
    def order(self) -> int:
        return len(self.A)

    def parameters(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("A", "B", "C", "D", "delays", "starts")}

    def moved(self, change: Array) -> "Candidate":
        parts, first = self.parameters(), 0
        for name, value in parts.items():
            parts[name] = value + change[first : first + value.size].reshape(value.shape)
            first += value.size
        parts["delays"] = np.maximum(parts["delays"], 0)
        return Candidate(**parts, integrators=self.integrators, cost=math.inf)

    def transformed(self, basis: Array) -> "Candidate":
        """The same model in the states z, where x = basis z."""
        inverse = np.linalg.inv(basis)
        A, B, C = inverse @ self.A @ basis, inverse @ self.B, self.C @ basis
        return replace(self, A=A, B=B, C=C, starts=self.starts @ inverse.T)


def cheapest(models: Iterable[Candidate]) -> Candidate:
    return min(models, key=lambda model: model.cost)
