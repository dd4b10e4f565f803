"""The piecewise affine model."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.models.horizon import Horizon, Response
from controllers.signals import Array

Box = tuple[Array, Array]
"""Lower and upper bounds."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PiecewiseAffine:
    """x(k+1) = A[i] x(k) + B[i] u(k) + f[i] and y = [0 I] x: eqs. 4 and 5 of Yang et al. (2022).

    Region i is where the output `schedule` lies from `borders[i - 1]` up to `borders[i]`. The first region
    and the last are open-ended. Since the outputs are states, they cannot jump at a switch.
    """

    A: Array
    B: Array
    f: Array
    outputs: int
    schedule: int
    borders: tuple[float, ...]

    @property
    def order(self) -> int:
        return self.A.shape[1]

    @property
    def C(self) -> Array:
        return np.eye(self.order)[-self.outputs :]

    @property
    def scheduling_state(self) -> int:
        return self.order - self.outputs + self.schedule

    def region(self, x: Array) -> int:
        return bisect_right(self.borders, x[self.scheduling_state])

    def simulate(self, u: Array, x0: Array) -> Array:
        """The states, a row a sample: `x0`, then one after each row of `u`."""
        states = [x0]
        for move in u:
            i = self.region(states[-1])
            states.append(self.A[i] @ states[-1] + self.B[i] @ move + self.f[i])
        return np.array(states)

    def lifted(self, shares: Array) -> "PiecewiseAffine":
        """The model that takes several samples in one region as one step.

        `shares` has a row for each of those samples, with the share of each input that is applied at it.
        """
        powers = np.array([np.linalg.matrix_power(self.A, k) for k in range(len(shares), -1, -1)])
        B = (powers[1:] @ self.B * shares[:, None, None]).sum(axis=0)
        return replace(self, A=powers[0], B=B, f=np.einsum("kijl,il->ij", powers[1:], self.f))

    def reachable(self, centre: Array, spread: Array, largest: Array) -> Iterator[Box]:
        """For each row of `largest`, a box that holds the state before that step, whatever the regions.

        The first state is `centre + spread v` for some |v| <= 1, and the inputs keep within plus or minus
        `largest`. That form is carried through the mean dynamics of the regions that it meets, and widened by
        how far any of them departs from the mean.
        """
        for limit in largest:
            radius = np.abs(spread).sum(axis=1) + 1e-6
            yield centre - radius, centre + radius
            met = slice(self.region(centre - radius), self.region(centre + radius) + 1)
            A, B, f = (part[met].mean(axis=0) for part in (self.A, self.B, self.f))
            dA, dB, df = self.A[met] - A, self.B[met] - B, self.f[met] - f
            departure = np.abs(dA @ centre + df) + np.abs(dA @ spread).sum(axis=2) + np.abs(dB) @ limit
            centre, spread = (
                A @ centre + f,
                np.hstack([A @ spread, B * limit, np.diag(departure.max(axis=0))]),
            )


class Path(NamedTuple):
    """The first steps of a horizon in given regions, as matrices on [moves; x; changes; 1]."""

    state: Array
    """After the last of those steps."""
    outputs: Array
    """After each."""


class SwitchedPrediction:
    """The outputs after each step of a horizon, for a model whose inputs are the changes of [u; d]."""

    def __init__(self, model: PiecewiseAffine, horizon: Horizon, inputs: int) -> None:
        self.model = model
        self.pace = np.diff(horizon.shares(np.arange(len(horizon.instants) + 1)), axis=0)
        """Steps by blocks: the share of each move that is made in the step."""
        steps, disturbances = len(self.pace), model.B.shape[2] - inputs
        moves, x, changes, one = np.split(
            np.eye(self.pace.shape[1] * inputs + model.order + steps * disturbances + 1),
            np.cumsum([self.pace.shape[1] * inputs, model.order, steps * disturbances]),
        )
        self.start = Path(x, np.empty((0, model.outputs, one.size)))
        self._one = one
        self._inputs = [
            np.vstack([np.kron(pace, np.eye(inputs)) @ moves, change])
            for pace, change in zip(self.pace, changes.reshape(steps, disturbances, one.size), strict=True)
        ]

    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        x, changes = self.split(state, disturbances)
        path, values = self.start, np.concatenate([moves, x, changes.ravel(), [1.0]])
        for _ in self.pace:
            path = self.extend(path, self.model.region(path.state @ values))
        forced, free = np.split(path.outputs, [len(moves)], axis=2)
        return Response(free @ values[len(moves) :], forced)

    def split(self, state: Array, disturbances: Array) -> tuple[Array, Array]:
        """x, and the disturbances' change in each step. `state` is x and then their latest change."""
        order = self.model.order
        return state[:order], np.concatenate([state[None, order:], disturbances[1:-1] - disturbances[:-2]])

    def extend(self, path: Path, region: int) -> Path:
        """One more step, taken in `region`."""
        model, inputs = self.model, self._inputs[len(path.outputs)]
        state = model.A[region] @ path.state + model.B[region] @ inputs + model.f[region, :, None] * self._one
        return Path(state, np.concatenate([path.outputs, state[None, -model.outputs :]]))
