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
    """The start of a sequence of regions, and the state after each step as a matrix on [moves; 1]."""

    regions: tuple[int, ...]
    states: tuple[Array, ...]


class SwitchedPrediction:
    """The outputs after each step of a horizon, for a model whose inputs are the changes of [u; d]."""

    def __init__(self, model: PiecewiseAffine, horizon: Horizon, inputs: int) -> None:
        self.model = model
        self.pace = np.diff(horizon.shares(np.arange(len(horizon.instants) + 1)), axis=0)
        """Steps by blocks: the share of each move that is made in the step."""
        moves = np.array([np.pad(np.kron(step, np.eye(inputs)), ((0, 0), (0, 1))) for step in self.pace])
        drive = np.einsum("ink,jkv->ijnv", model.B[:, :, :inputs], moves)
        drive[..., -1] += model.f[:, None]
        self._A, self._E = list(model.A), list(model.B[:, :, inputs:])
        self._drive = [list(steps) for steps in drive]

    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        x, changes = self.split(state, disturbances)
        return self.response(self.follow(self.begin(x, changes), changes, moves)[-1])

    def split(self, state: Array, disturbances: Array) -> tuple[Array, Array]:
        """x, and the disturbances' change in each step. `state` is x and then their latest change."""
        order = self.model.order
        return state[:order], np.concatenate([state[None, order:], disturbances[1:-1] - disturbances[:-2]])

    def begin(self, x: Array, changes: Array) -> Path:
        """The first step, whose region is known."""
        start = np.zeros_like(self._drive[0][0])
        start[:, -1] = x
        region = self.model.region(x)
        return Path((region,), (self._step(start, region, 0, changes),))

    def extend(self, path: Path, region: int, changes: Array) -> Path:
        state = self._step(path.states[-1], region, len(path.regions), changes)
        return Path((*path.regions, region), (*path.states, state))

    def follow(self, first: Path, changes: Array, moves: Array) -> list[Path]:
        """Ever longer paths, through the regions that these moves lead to."""
        paths, v = [first], np.append(moves, 1.0)
        while len(paths) < len(self.pace):
            paths.append(self.extend(paths[-1], self.model.region(paths[-1].states[-1].dot(v)), changes))
        return paths

    def response(self, path: Path) -> Response:
        outputs = np.array(path.states)[:, -self.model.outputs :]
        return Response(outputs[:, :, -1], outputs[:, :, :-1])

    def _step(self, state: Array, region: int, step: int, changes: Array) -> Array:
        state = self._A[region].dot(state)
        state += self._drive[region][step]
        if changes.size:
            state[:, -1] += self._E[region].dot(changes[step])
        return state
