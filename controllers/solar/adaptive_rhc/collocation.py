"""Orthogonal collocation of the tube's transport equation (Igreja, Lemos and Silva, eqs. 1 to 10).

The state is the rise x - x0 above the inlet. A constant has no slope, so A 1 + B = 0 and eq. 6 becomes

    d(rise)/dt = -speed A rise + heating

where `speed` is the paper's u/L, in tube lengths a second, and `heating` is its alpha R, in kelvin a second.
"""

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array

ComplexArray = NDArray[np.complex128]

MAX_POINTS = 20
"""Beyond this the eigenvectors of A are too nearly parallel to predict with in double precision."""

# The closed form divides by the distance travelled.
_STANDSTILL = 1e-9


class Modes:
    """A matrix in diagonal form, with one of each conjugate pair: state = real(shapes @ amplitudes)."""

    def __init__(self, matrix: Array) -> None:
        rates, shapes = (part.astype(np.complex128) for part in np.linalg.eig(matrix))
        kept = rates.imag >= 0
        self.rates: ComplexArray = rates[kept]
        self.shapes: ComplexArray = shapes[:, kept]
        paired = self.rates.imag > 0
        parts = np.linalg.inv(np.hstack([self.shapes.real, -self.shapes.imag[:, paired]]))
        self.project: ComplexArray = parts[: len(paired)].astype(np.complex128)
        self.project[paired] += 1j * parts[len(paired) :]
        self.uniform: ComplexArray = self.project.sum(axis=1)
        """The amplitudes of a state that is one throughout."""

    def advance(
        self, state: Array, travel: float, warming: Array | float, ramp: Array | None = None
    ) -> Array:
        """Solve d(state)/dt = -travel matrix state + warming + ramp t exactly, from t = 0 to 1."""
        exponent = self.rates * max(travel, _STANDSTILL)
        share = -np.expm1(-exponent) / exponent
        forcing = self.project.dot(warming) if isinstance(warming, np.ndarray) else self.uniform * warming
        amplitudes = (1 - exponent * share) * self.project.dot(state) + share * forcing
        if ramp is not None:
            amplitudes += (1 - share) / exponent * self.project.dot(ramp)
        return self.shapes.dot(amplitudes).real


class Collocation:
    """`points` Gauss-Legendre points inside the tube, and the outlet. None inside is one stirred tank."""

    def __init__(self, points: int) -> None:
        inside = (np.polynomial.legendre.leggauss(points)[0] + 1) / 2 if points else np.empty(0)
        nodes = np.concatenate([[0.0], inside, [1.0]])
        # Slopes of the Lagrange polynomials at the nodes (eq. 10), in barycentric form.
        gaps = nodes[:, None] - nodes + np.eye(len(nodes))
        products = (4 * gaps).prod(axis=1)
        slopes = products[:, None] / products / gaps
        slopes -= np.diag(slopes.sum(axis=1))
        self.positions: Array = nodes[1:]
        self.a: Array = slopes[1:, 1:]  # eq. 8
        self.b: Array = slopes[1:, 0]  # eq. 9
        self.modes = Modes(self.a)
        places, shares = np.polynomial.legendre.leggauss(len(nodes))
        along = self.interpolation((places + 1) / 2)
        inverse = np.linalg.inv(self.a)
        self.mean: Array = inverse[-1]
        """`mean @ values` is their mean along the tube."""
        self.bend: Array = inverse - np.outer(self.positions, self.mean)
        """`bend @ heating / speed` is how far uneven heating bends the steady profile off the straight."""
        self.mean_square: Array = along.T * (shares / 2) @ along
        """`rise @ mean_square @ rise` is the mean square of the rise."""

    def __len__(self) -> int:
        return len(self.positions)

    def interpolation(self, positions: Array) -> Array:
        """The matrix that gives the rise at other positions (eq. 2)."""
        basis = np.polynomial.legendre.legvander
        nodes = np.concatenate([[0.0], self.positions])
        weights = np.linalg.solve(basis(2 * nodes - 1, len(self)).T, basis(2 * positions - 1, len(self)).T)
        return np.asarray(weights.T[:, 1:], dtype=np.float64)
