"""Logical statements as mixed-integer linear inequalities: Table 1 of Yang et al. (2022)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controllers.signals import Array


@dataclass(frozen=True)
class Affine:
    """A constant plus a coefficient for each variable, by the variable's number."""

    terms: Mapping[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def __add__(self, other: "Affine | float") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.terms, self.constant + other)
        terms = dict(self.terms)
        for variable, coefficient in other.terms.items():
            terms[variable] = terms.get(variable, 0.0) + coefficient
        return Affine(terms, self.constant + other.constant)

    def __mul__(self, factor: float) -> "Affine":
        terms = {variable: factor * coefficient for variable, coefficient in self.terms.items() if factor}
        return Affine(terms, factor * self.constant)

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Affine":
        return self * -1.0 + other


class Logic:
    """Bounded variables, and the inequalities `g <= 0` that the statements made about them come to.

    Each rule computes the bounds m and M of its function f from those of the variables. A binary argument is
    a binary variable, or 1 minus one for its negation. `f > 0` is taken as `f >= epsilon`.
    """

    def __init__(self, epsilon: float) -> None:
        self.epsilon = epsilon
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.binaries: list[int] = []
        self.inequalities: list[Affine] = []

    def real(self, lower: float, upper: float) -> Affine:
        self.lower.append(lower)
        self.upper.append(upper)
        return Affine({len(self.lower) - 1: 1.0})

    def binary(self) -> Affine:
        self.binaries.append(len(self.lower))
        return self.real(0.0, 1.0)

    def bounds(self, f: Affine) -> tuple[float, float]:
        """The least and the greatest value of f: m and M."""
        ends = [(c * self.lower[variable], c * self.upper[variable]) for variable, c in f.terms.items()]
        return f.constant + sum(map(min, ends)), f.constant + sum(map(max, ends))

    def require(self, *functions: Affine) -> None:
        """f <= 0, for each."""
        self.inequalities += functions

    def require_positive(self, f: Affine) -> None:
        """f > 0."""
        self.require(self.epsilon - f)

    def require_both(self, f: Affine, delta: Affine) -> None:
        """[f <= 0] and [delta = 1]."""
        m, _ = self.bounds(f)
        self.require(f - delta + 1.0 - (1.0 - delta) * m)

    def require_either(self, f: Affine, delta: Affine) -> None:
        """[f <= 0] or [delta = 1]."""
        _, M = self.bounds(f)
        self.require(f - delta * M)

    def require_implication(self, f: Affine, delta: Affine) -> None:
        """[f <= 0] implies [delta = 1]."""
        m, _ = self.bounds(f)
        self.require(delta * (m - self.epsilon) + self.epsilon - f)

    def indicator(self, f: Affine) -> Affine:
        """A new binary that is 1 if and only if f <= 0."""
        delta = self.binary()
        self.require_either(f, 1.0 - delta)
        self.require_implication(f, delta)
        return delta

    def conjunction(self, first: Affine, second: Affine) -> Affine:
        """A new binary, the product of two. The paper's third row lacks the 1, which forbids 1 times 0."""
        delta = self.binary()
        self.require(delta - first, delta - second, first + second - delta - 1.0)
        return delta

    def product(self, delta: Affine, f: Affine) -> Affine:
        """A new real variable z = delta f."""
        m, M = self.bounds(f)
        z = self.real(min(m, 0.0), max(M, 0.0))
        self.require(z - delta * M, delta * m - z, z - f + (1.0 - delta) * m, f - (1.0 - delta) * M - z)
        return z

    def matrix(self, functions: Sequence[Affine]) -> tuple[Array, Array]:
        """The functions' coefficients, a row each and a column for each variable, and their constants."""
        coefficients = np.zeros((len(functions), len(self.lower)))
        for row, f in zip(coefficients, functions, strict=True):
            row[list(f.terms)] = list(f.terms.values())
        return coefficients, np.array([f.constant for f in functions], float)
