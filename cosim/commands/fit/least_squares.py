"""Bounded least squares on a simulation, and how well the data determine its result.

Minimises  sum_j sum_k (w_j e_jk(p))^2  over  lower <= p <= upper,  where e_jk is the error of output j at
sample k. The weight w_j is one over that output's own RMS error, so that units do not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array
from fmu import SimulationError

CONFIDENCE = 0.95
MOST_ITERATIONS = 100

# Steps are shares of a parameter's size, and far above the noise of an adaptive solver.
_SEARCH_STEP = 1e-3
_INTERVAL_STEP = 3e-3
_PROBE_STEP = 0.2
_SOLVER_NOISE = 3e-6  # of an output's magnitude
_DEPENDENT = 5e-4  # a singular value of the Jacobian with unit columns, below which it counts as zero

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Solution:
    values: Array
    margins: Array
    """Half the width of each confidence interval: infinite where the data do not determine the value."""
    effective: Mask
    """False for a parameter that does not move the outputs, and so keeps its first value."""
    entangled: Mask
    """True for one whose effect others can make up for exactly."""
    at_bound: Mask
    correlation: Array
    converged: bool


class Problem:
    """`simulate` maps parameters to outputs shaped like `measured`, in which NaN marks what is not scored."""

    def __init__(
        self, simulate: Callable[[Array], Array], measured: Array, lower: Array, upper: Array, sizes: Array
    ) -> None:
        self._simulate, self._measured = simulate, measured
        self._lower, self._upper, self._sizes = lower, upper, sizes
        self._scored = np.isfinite(measured)
        self._output = np.nonzero(self._scored)[1]  # of each error
        self._magnitude = np.maximum(np.nanmax(np.abs(measured), axis=0), 1e-30)
        self._last: tuple[Array, Array] | None = None

    def solve(self, start: Array) -> Solution:
        values, effective, converged = start, np.zeros(len(start), dtype=bool), True
        # A parameter may have an effect only once another has moved, as b does in a*b from a = 0.
        while woken := [i for i in np.flatnonzero(~effective).tolist() if self._has_effect(values, i)]:
            effective[woken] = True
            spread = np.maximum(np.nanstd(self._measured, axis=0), 1e-3 * self._magnitude)
            values, converged = self._search(values, effective, 1 / spread)
            if len(spread) > 1:
                values, converged = self._search(values, effective, 1 / self._rms(values))
        return self._assess(values, effective, converged)

    def _errors(self, values: Array) -> Array:
        if self._last is None or not np.array_equal(values, self._last[0]):
            self._last = values.copy(), (self._simulate(values) - self._measured)[self._scored]
        return self._last[1]

    def _errors_if_it_runs(self, values: Array) -> Array | None:
        try:
            return self._errors(values)
        except SimulationError:
            return None

    def _rms(self, values: Array) -> Array:
        squares = np.bincount(self._output, self._errors(values) ** 2) / np.bincount(self._output)
        return np.maximum(np.sqrt(squares), _SOLVER_NOISE * self._magnitude)

    def _size(self, values: Array) -> Array:
        return np.where(np.abs(values) > 0.01 * self._sizes, np.abs(values), 0.1 * self._sizes)

    def _moved(self, values: Array, index: int, change: float) -> Array:
        moved = values.copy()
        moved[index] = np.clip(values[index] + change, self._lower[index], self._upper[index])
        return moved

    def _has_effect(self, values: Array, index: int) -> bool:
        base = self._errors(values)
        noise = _SOLVER_NOISE * self._magnitude[self._output]
        step = _PROBE_STEP * self._sizes[index]
        to_bounds = np.array([self._lower[index], self._upper[index]]) - values[index]
        for change in (step, -step, *(0.9 * to_bounds[np.isfinite(to_bounds)])):
            errors = self._errors_if_it_runs(self._moved(values, index, change))
            if errors is None or (np.abs(errors - base) > noise).any():
                return True
        return False

    def _jacobian(self, values: Array, free: Mask, share: float, central: bool) -> Array:
        """By differences, on whichever side the bounds and the simulation allow."""
        base, columns = self._errors(values), []
        for index in np.flatnonzero(free).tolist():
            step = share * min(self._size(values)[index], self._upper[index] - self._lower[index])
            points = [(values[index], base)]
            for change in (step, -step):
                moved = self._moved(values, index, change)
                wanted = abs(moved[index] - values[index]) > step / 2 and (central or len(points) == 1)
                if wanted and (errors := self._errors_if_it_runs(moved)) is not None:
                    points.append((moved[index], errors))
            if len(points) == 1:
                columns.append(np.zeros_like(base))
            else:
                (here, first), (there, second) = points[-2:]
                columns.append((second - first) / (there - here))
        return np.column_stack(columns)

    def _search(self, start: Array, free: Mask, weights: Array) -> tuple[Array, bool]:
        from scipy.optimize import least_squares

        weight, size = weights[self._output], self._sizes[free]

        # The search starts at x = 1, because SciPy takes its first trust region from the start's length.
        def values_at(x: Array) -> Array:
            values = start.copy()
            values[free] += (x - 1) * size
            return np.clip(values, self._lower, self._upper)

        def residuals(x: Array) -> Array:
            errors = self._errors_if_it_runs(values_at(x))
            return np.full(len(weight), np.inf) if errors is None else weight * errors  # shortens the step

        def jacobian(x: Array) -> Array:
            return weight[:, None] * self._jacobian(values_at(x), free, _SEARCH_STEP, central=False) * size

        found = least_squares(
            residuals,
            np.ones(len(size)),
            jacobian,
            [1 + (bound - start)[free] / size for bound in (self._lower, self._upper)],
            ftol=1e-6,
            xtol=1e-6,
            gtol=1e-10,
            max_nfev=MOST_ITERATIONS,
        )
        return values_at(found.x), found.status > 0

    def _assess(self, values: Array, effective: Mask, converged: bool) -> Solution:
        """Linearised intervals:  cov = (J' W J)^-1,  with  W_j = 1 / (variance_j * memory_j).

        A model's errors on a real plant are far from white. `memory` is how many consecutive samples count
        as one.
        """
        from scipy.special import stdtrit

        count = len(values)
        margins, entangled, correlation = np.full(count, np.inf), np.zeros(count, dtype=bool), np.eye(count)
        if effective.any():
            errors, rms = self._errors(values), self._rms(values)
            memory = np.array([_memory(errors[self._output == j]) for j in range(len(rms))])
            independent = float(np.sum(np.bincount(self._output) / memory))
            freedom = max(independent - effective.sum(), 1.0)
            jacobian = self._jacobian(values, effective, _INTERVAL_STEP, central=True)
            jacobian /= (rms * np.sqrt(memory))[self._output, None]
            lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
            _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
            seen = singular > _DEPENDENT
            entangled[effective] = (np.abs(directions[~seen]) > 0.05).any(axis=0)
            covariance = (directions[seen].T / singular[seen] ** 2) @ directions[seen]
            deviation = np.maximum(np.sqrt(np.diag(covariance)), 1e-100)
            correlation[np.ix_(effective, effective)] = covariance / np.outer(deviation, deviation)
            quantile = stdtrit(freedom, (1 + CONFIDENCE) / 2)
            margins[effective] = quantile * deviation / lengths * np.sqrt(independent / freedom)
            margins[entangled] = np.inf
        gap = np.minimum(values - self._lower, self._upper - values)
        at_bound = effective & (gap < 1e-3 * np.minimum(self._size(values), self._upper - self._lower))
        return Solution(values, margins, effective, entangled, at_bound, correlation, converged)


def _memory(errors: Array) -> float:
    """The integrated autocorrelation time in samples: 1 + 2 sum(rho_k), up to the first negative rho."""
    spectrum = np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(errors)]
    if covariance[0] <= 0:
        return 1.0
    positive = np.logical_and.accumulate(covariance > 0)
    return float(2 * covariance[positive].sum() / covariance[0] - 1)
