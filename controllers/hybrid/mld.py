"""The mixed logical dynamical (MLD) form of a piecewise affine model, in place of HYSDEL."""

import itertools
from dataclasses import dataclass

import numpy as np

from controllers.errors import SettingsError
from controllers.hybrid.logic import Affine, Logic
from controllers.models.piecewise_affine import Box, PiecewiseAffine
from controllers.signals import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class MixedLogical:
    """Eq. 6, with binary delta and real z. B5 is the affine term; the outputs need no D1, D2 or D3.

    x(k+1) = A x + B1 u + B2 delta + B3 z + B5
    y      = C x
    E2 delta + E3 z <= E1 u + E4 x + E5
    """

    A: Array
    B1: Array
    B2: Array
    B3: Array
    B5: Array
    C: Array
    E1: Array
    E2: Array
    E3: Array
    E4: Array
    E5: Array

    @classmethod
    def from_pwa(
        cls, model: PiecewiseAffine, states: Box, inputs: Box, epsilon: float = 1e-9
    ) -> "MixedLogical":
        """The form that equals `model` inside the boxes.

        delta[i] is 1 at and above border i, where it adds the difference between the two regions' dynamics.
        Differences have much smaller bounds than the dynamics themselves, which helps a mixed-integer solver.
        """
        logic = Logic(epsilon)
        x = [logic.real(*ends) for ends in zip(*(end.tolist() for end in states), strict=True)]
        u = [logic.real(*ends) for ends in zip(*(end.tolist() for end in inputs), strict=True)]
        given = len(x) + len(u)
        for variable, low, high in zip(x + u, logic.lower, logic.upper, strict=True):
            logic.require(low - variable, variable - high)

        def affine(rows: Array) -> list[Affine]:
            return [Affine({j: c for j, c in enumerate(row[:-1]) if c}, row[-1]) for row in rows.tolist()]

        dynamics = np.concatenate([model.A, model.B, model.f[:, :, None]], axis=2)
        following = affine(dynamics[0])
        above = [logic.indicator(float(border) - x[model.scheduling_state]) for border in model.borders]
        for lower, higher in itertools.pairwise(above):
            logic.require(higher - lower)
        for delta, change in zip(above, np.diff(dynamics, axis=0), strict=True):
            for row, f in enumerate(affine(change)):
                following[row] += logic.product(delta, f) if f.terms else delta * f.constant

        auxiliaries = [j for j in range(given, len(logic.lower)) if j not in logic.binaries]
        columns = [list(range(len(x))), list(range(len(x), given)), logic.binaries, auxiliaries]
        update, B5 = logic.matrix(following)
        rows, constants = logic.matrix(logic.inequalities)
        A, B1, B2, B3 = (update[:, part] for part in columns)
        on_x, on_u, E2, E3 = (rows[:, part] for part in columns)
        return cls(
            A=A, B1=B1, B2=B2, B3=B3, B5=B5, C=model.C, E1=-on_u, E2=E2, E3=E3, E4=-on_x, E5=-constants
        )

    def simulate(self, u: Array, x0: Array) -> Array:
        """The states, a row a sample: `x0`, then one after each row of `u`.

        delta and z come from the inequalities alone: those without z pick delta from all its values, and each
        of the others then bounds one z.
        """
        candidates = np.array(list(itertools.product((0.0, 1.0), repeat=self.E2.shape[1])))
        logical = ~self.E3.any(axis=1)
        demands = candidates @ self.E2[logical].T
        states = [x0]
        for k, move in enumerate(u):
            room = self.E1 @ move + self.E4 @ states[-1] + self.E5
            excess = (demands - room[logical]).max(axis=1)
            if excess.min() > 1e-6:
                raise SettingsError(
                    f"At sample {k} the MLD model is outside the bounds it was made for. Widen them."
                )
            delta = candidates[excess.argmin()]
            z = np.where(self.E3 > 0, (room - self.E2 @ delta)[:, None], np.inf).min(axis=0)
            states.append(self.A @ states[-1] + self.B1 @ move + self.B2 @ delta + self.B3 @ z + self.B5)
        return np.array(states)
