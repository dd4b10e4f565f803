"""Local models on one state basis, and the piecewise affine models made of them (sections 3.2.2 and 3.3).

A state is one output so many samples ahead, were the inputs to keep their last values. That means the same in
every local model, so a switch changes neither the outputs nor where they are heading. With consecutive leads
this is the observability canonical form with common indices; leads further apart condition it far better.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from controllers.identification import LinearModel
from controllers.models.piecewise_affine import PiecewiseAffine
from controllers.signals import Array

TOLERANCE = 0.01
"""States are added until they explain each output's free response but for this share of it."""
POOLING = 1e-3
"""The weight of the mean model, which decides what a local one does with a state it never reaches."""
MOST_LEADS = 6
"""For each output."""


class Lead(NamedTuple):
    output: int
    samples: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """Stable local models in rising order of the output `schedule`, with a common state e.

    e(k+1) = A[i] e(k) + B[i] (u(k) - u(k-1))

    e holds each lead's distance from y0[i] + gain[i] (u - u0[i]), the steady state of the held inputs.
    The last leads are the outputs now.
    """

    leads: tuple[Lead, ...]
    A: Array
    B: Array
    gain: Array
    u0: Array
    y0: Array
    schedule: int

    @classmethod
    def of(
        cls,
        models: Sequence[LinearModel],
        schedule: int,
        leads: Sequence[Lead] | None = None,
        pooling: float = POOLING,
    ) -> "Family":
        """From models of any orders, without dead times or feedthrough, whose signals are scaled alike.

        Each model is projected on the leads by least squares over its step responses. That keeps it stable
        and keeps its gain, and without `pooling` it is a similarity transform when there are as many leads as
        states.
        """
        transients = [_Transient(model) for model in sorted(models, key=lambda model: model.y0[schedule])]
        leads = tuple(leads or _common_leads(transients))
        now, following, pushes = [], [], []
        for transient in transients:
            R = transient.rows(leads)
            now.append(R @ transient.covariance @ R.T)
            following.append(R @ transient.model.A @ transient.covariance @ R.T)
            pushes.append(R @ transient.push)
        P, X = (np.array(moments) + pooling * np.mean(moments, axis=0) for moments in (now, following))
        return cls(
            leads=leads,
            A=X @ np.linalg.pinv(P, 1e-13, hermitian=True),
            B=np.array(pushes),
            gain=np.array([transient.model.gain() for transient in transients]),
            u0=np.array([transient.model.u0 for transient in transients]),
            y0=np.array([transient.model.y0 for transient in transients]),
            schedule=schedule,
        )

    @property
    def borders(self) -> tuple[float, ...]:
        """Halfway between the working points."""
        levels = self.y0[:, self.schedule]
        return tuple(((levels[1:] + levels[:-1]) / 2).tolist())

    def at_rest(self, u: Array, y: Array) -> Array:
        """The state of `affine` in a steady state."""
        return np.concatenate([u, y[[lead.output for lead in self.leads]]])

    def affine(self) -> PiecewiseAffine:
        """Eq. 4: the model from u, with the state [u(k-1); the outputs at their leads]."""
        regions, n, m = self.B.shape
        spread = np.eye(self.y0.shape[1])[[lead.output for lead in self.leads]]
        gain = spread @ self.gain
        offset = self.y0 @ spread.T - np.einsum("ijk,ik->ij", gain, self.u0)
        A, B, f = np.zeros((regions, m + n, m + n)), np.zeros((regions, m + n, m)), np.zeros((regions, m + n))
        A[:, m:, :m], A[:, m:, m:] = -self.A @ gain - self.B, self.A
        B[:, :m], B[:, m:] = np.eye(m), self.B + gain
        f[:, m:] = offset - np.einsum("ijk,ik->ij", self.A, offset)
        return self._piecewise(A, B, f)

    def incremental(self) -> PiecewiseAffine:
        """The model from u(k) - u(k-1), with the state [e; y].

        The steady state y - e is now a state in its own right, where `affine` reads it from the inputs. An
        estimate of it takes up all disturbances and model error, and all regions agree on it: control is
        offset-free even on a border.
        """
        (regions, n, _), p = self.B.shape, self.y0.shape[1]
        A = np.zeros((regions, n + p, n + p))
        A[:, :n, :n], A[:, n:, :n], A[:, n:, n:] = self.A, (self.A - np.eye(n))[:, -p:], np.eye(p)
        B = np.concatenate([self.B, self.B[:, -p:] + self.gain], axis=1)
        return self._piecewise(A, B, np.zeros((regions, n + p)))

    def _piecewise(self, A: Array, B: Array, f: Array) -> PiecewiseAffine:
        outputs = self.y0.shape[1]
        return PiecewiseAffine(A=A, B=B, f=f, outputs=outputs, schedule=self.schedule, borders=self.borders)


class _Transient:
    """The distance w from the held inputs' steady state: w(k+1) = A w(k) + push (u(k) - u(k-1))."""

    def __init__(self, model: LinearModel) -> None:
        self.model = model
        self.push = -model.A @ np.linalg.solve(np.eye(model.order) - model.A, model.B)
        self.covariance = solve_discrete_lyapunov(model.A, self.push @ self.push.T)

    def rows(self, leads: Sequence[Lead]) -> Array:
        """Rows of the extended observability matrix."""
        A, C = self.model.A, self.model.C
        return np.array([C[output] @ np.linalg.matrix_power(A, samples) for output, samples in leads])


def _common_leads(transients: Sequence[_Transient]) -> list[Lead]:
    """The outputs, then one by one the lead that the chosen ones explain worst (pivoted Cholesky)."""
    outputs = len(transients[0].model.outputs)
    slowest = max(np.abs(transient.model.poles).max(initial=0.5) for transient in transients)
    ahead = np.unique(np.geomspace(1, 2 / (1 - slowest), 24).round().astype(int)).tolist()
    candidates = [Lead(output, samples) for samples in (0, *ahead) for output in range(outputs)]
    rows = [transient.rows(candidates) for transient in transients]
    unexplained = np.array([R @ t.covariance @ R.T for R, t in zip(rows, transients, strict=True)])
    sizes = np.diagonal(unexplained, axis1=1, axis2=2)[:, [lead.output for lead in candidates]] + 1e-12
    chosen: list[Lead] = []
    while len(chosen) < MOST_LEADS * outputs:
        shares = (np.diagonal(unexplained, axis1=1, axis2=2) / sizes).mean(axis=0)
        pivot = len(chosen) if len(chosen) < outputs else int(shares.argmax())
        if len(chosen) >= outputs and shares[pivot] < TOLERANCE**2:
            break
        chosen.append(candidates[pivot])
        column = unexplained[:, pivot]
        variance = np.maximum(column[:, pivot], 1e-12 * sizes[:, pivot])
        unexplained = unexplained - column[:, :, None] * column[:, None, :] / variance[:, None, None]
    return sorted(chosen, key=lambda lead: (-lead.samples, lead.output))
