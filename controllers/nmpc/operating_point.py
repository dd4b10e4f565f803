"""The state at which a nonlinear model is tuned, and its linear model there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from controllers.errors import DesignError
from controllers.models.nonlinear import Dynamics
from controllers.models.state_space import input_sizes
from controllers.signals import Array, Loop

ACCURACY = 1e-7
"""Of the integration behind a linear model."""
TRIM_STEPS, LONGEST_TRIM_STEP = 100, 0.2
"""Newton steps towards the set points, and the most that one may change a scaled state or input."""
FREEDOM = 1e3
"""How much more readily a state changes than an input, where the set points leave a choice."""
NEGLIGIBLE = 1e-7
"""Of the largest Hankel singular value: a state below it is left out of the model for tuning."""
MEMORY = 1000
"""Samples for which an integrator counts in those singular values."""


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    def step_response(self, samples: Array) -> Array:
        """Outputs by inputs, each output after its own number of samples."""
        (n, m), counts = self.B.shape, np.ceil(samples).astype(int).tolist()
        advance = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        states = {k: np.linalg.matrix_power(advance, k)[:n, n:] for k in set(counts)}
        return np.array([row @ states[k] for row, k in zip(self.C, counts, strict=True)]) + self.D

    def moved_states(self, samples: float) -> Array:
        """About where a unit step of each input takes the states in so many samples."""
        return np.linalg.solve((1 + 1 / samples) * np.eye(len(self.A)) - self.A, self.B).astype(float)

    def reach(self, samples: float) -> Array:
        """A root of the inputs' Gramian over about so many samples."""
        return _gramian_root(self.A, self.B, samples)


@dataclass(frozen=True)
class OperatingPoint:
    """With the Jacobians of one sample from there, in x and in all the inputs."""

    x: Array
    inputs: Array
    outputs: Array
    following: Array
    """x after the sample."""
    slopes: Matrices


def linearise(
    dynamics: Dynamics, step: float, x: Array, inputs: Array, loads: Array
) -> OperatingPoint | None:
    """Its inputs are followed by the loads."""
    inputs = np.pad(inputs, (0, loads.shape[1]))
    n, width = len(x), len(inputs)
    values = np.broadcast_to(inputs, (2, 3, width))
    seeds = np.broadcast_to(np.eye(width, n + width, n), (2, 3, width, n + width))
    times = np.array([0.0, 0.0, step])
    after, slopes, read = dynamics.simulate(times, values, seeds, x, np.eye(n, n + width), loads, ACCURACY)
    if len(read) < 2:
        return None
    outputs, C, D = np.hsplit(read[0], [1, 1 + n])
    return OperatingPoint(x, inputs, outputs[:, 0], after, Matrices(slopes[:, :n], slopes[:, n:], C, D))


def find_operating_point(dynamics: Dynamics, loop: Loop) -> OperatingPoint:
    """At rest on the nominal set points, with the inputs near their nominal values.

    If the nominal disturbances do not allow that, as at night, the plant maker's typical ones are tried.
    Failing both, it is the model's initial state.
    """
    signals = [*loop.manipulated.values(), *loop.disturbances.values(), *dynamics.parameters]
    nominal = np.array([signal.nominal for signal in signals])
    typical = np.array([x.typical if x.name in loop.disturbances else x.nominal for x in signals])
    starts, failure = [], DesignError("The model cannot be integrated over a sample from its initial state.")
    for inputs in (nominal, np.where(np.isnan(typical), nominal, typical)):
        try:
            x = dynamics.initial(inputs)
        except DesignError as error:
            failure = error
            continue
        if start := linearise(dynamics, loop.step, x, inputs, np.empty((len(x), 0))):
            if found := _trim(dynamics, loop, start):
                return found
            starts.append(start)
    if not starts:
        raise failure
    return starts[0]


def _trim(dynamics: Dynamics, loop: Loop, point: OperatingPoint) -> OperatingPoint | None:
    """Newton's method, with the least change of the inputs. It finds an unstable equilibrium too."""
    n, m, p = len(point.x), len(loop.manipulated), len(loop.controlled)
    low, high = np.array([(signal.min, signal.max) for signal in loop.manipulated.values()]).T
    ranges = input_sizes(loop, point.inputs[:m])
    setpoints = np.array([signal.nominal for signal in loop.controlled.values()])
    for _ in range(TRIM_STEPS):
        (A, B, C, D), sizes = point.slopes, np.maximum(np.abs(point.x), 1.0)
        units = np.concatenate([FREEDOM * sizes, ranges])
        matrix = np.block([[A - np.eye(n), B[:, :m]], [C[:p], D[:p, :m]]]) * units
        errors = np.concatenate([point.x - point.following, setpoints - point.outputs[:p]])
        lengths = np.linalg.norm(matrix, axis=1) + 1e-300
        change = units * np.linalg.lstsq(matrix / lengths[:, None], errors / lengths, rcond=1e-11)[0]
        size = np.abs(change / np.concatenate([sizes, ranges])).max()
        if size < 100 * ACCURACY:
            return point if np.abs(errors[:n] / sizes).max() < 100 * ACCURACY else None
        change *= min(1.0, LONGEST_TRIM_STEP / size)
        inputs = point.inputs.copy()
        # Halfway to a limit at most: on it, many models have no slope.
        inputs[:m] = np.clip(inputs[:m] + change[n:], (low + inputs[:m]) / 2, (high + inputs[:m]) / 2)
        x = np.clip(point.x + change[:n], *dynamics.bounds)
        if (moved := linearise(dynamics, loop.step, x, inputs, np.empty((n, 0)))) is None:
            return None
        point = moved
    return None


def reduced(A: Array, B: Array, C: Array, scales: Array) -> tuple[Array, Array, Array]:
    """Without the states that the inputs hardly move or the outputs hardly show: balanced truncation."""
    reach = _gramian_root(A, B * scales, MEMORY)
    sizes = np.linalg.norm(C @ reach, axis=1, keepdims=True)
    sight = _gramian_root(A.T, (C / np.where(sizes > 0, sizes, 1.0)).T, MEMORY)
    left, values, right = np.linalg.svd(sight.T @ reach)
    order = np.count_nonzero(values > NEGLIGIBLE * values[0])
    into, out_of = (x / np.sqrt(values[:order]) for x in (sight @ left[:, :order], reach @ right[:order].T))
    return into.T @ A @ out_of, into.T @ B, C @ out_of


def _gramian_root(A: Array, B: Array, samples: float) -> Array:
    """Discounted over so many samples, so that it exists for integrators and unstable modes too.

    Doubling the root itself keeps the digits that forming the Gramian would lose.
    """
    A = A / (max(1.0, np.abs(np.linalg.eigvals(A)).max()) * (1 + 1 / samples))
    for _ in range(round(np.log2(max(samples, len(A)))) + 5):
        B, A = linalg.qr(np.hstack([B, A @ B]).T, mode="r")[0][: len(A)].T, A @ A
    return B
