"""Refinement of a state-space model by its simulation error.

The cost is the sum over the outputs of the logarithm of the mean squared error, so that no output's unit or
noise outweighs another's. Every entry of A, B, C and D and each dead time is free; Levenberg-Marquardt
damping takes care of the directions that only change the basis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from controllers.identification.fitting.candidate import Candidate
from controllers.identification.fitting.innovations import mirror_gain
from controllers.identification.fitting.records import Record
from controllers.models.recursion import propagate, state_sequence
from controllers.signals import Array

Flags = NDArray[np.bool_]

CLOSE_ENOUGH = 3e-3
"""An error this small, beside outputs of unit size, is not worth more states or more iterations."""


@dataclass(frozen=True)
class Problem:
    """The records to be matched, and what is known of the plant."""

    records: Sequence[Record]
    feedthrough: Flags
    """For each input, whether it can reach an output within the same sample."""
    delayed: Flags
    """For each input, whether it may have a dead time."""
    growth: float = 0.0
    """By how many factors of e a mode may grow over the longest record; infinite if it may be unstable."""
    slowest: float = math.inf
    """The longest time constant, in samples, of all modes but the `integrators` slowest."""
    integrators: int = 0
    blind: int = 0
    """Samples at the start of each record that are left out, since earlier inputs still act there."""
    drifts: int = 0
    """That many last states are out of the inputs' reach."""

    @property
    def at_rest(self) -> bool:
        return self.records[0].at_rest

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and outputs."""
        return self.records[0].u.shape[1], self.records[0].y.shape[1]

    @property
    def longest(self) -> int:
        return max(map(len, self.records))

    @property
    def radius(self) -> float:
        """The largest pole allowed. A stable model's slowest mode still fades within ten records."""
        return math.exp(min((self.growth or -0.1) / self.longest, 1.0))

    def limits(self, order: int) -> Array:
        """The largest modulus allowed for each pole, from the fastest to the slowest."""
        ordinary = math.exp(-1 / self.slowest) if math.isfinite(self.slowest) else math.inf
        return np.where(np.arange(order) < order - self.integrators, min(ordinary, self.radius), self.radius)

    def blank(self, A: Array, C: Array, delays: Array) -> Candidate:
        """A candidate with these dynamics that no input reaches yet."""
        m, n = len(delays) + (not self.at_rest), len(A)
        return Candidate(
            A, np.zeros((n, m)), C, np.zeros((len(C), m)), delays, np.zeros((len(self.records), n))
        )

    def errors(self, model: Candidate) -> list[Array]:
        K = self._anchor(model)
        return [self._run(model, K, index)[2] for index in range(len(self.records))]

    def states(self, model: Candidate) -> Array:
        K = self._anchor(model)
        return np.vstack([self._run(model, K, index)[1] for index in range(len(self.records))])

    def scored(self, model: Candidate) -> Candidate:
        """The candidate with its cost, which is infinite if it breaks what is known."""
        try:
            moduli = np.sort(np.abs(np.linalg.eigvals(model.A)))
            if (moduli > self.limits(model.order)).any() or model.delays.max(initial=0) > self.longest / 2:
                return replace(model, cost=math.inf)
            cost = float(np.log(self._variances(self.errors(model))).sum())
        except np.linalg.LinAlgError:
            cost = math.inf
        return replace(model, cost=cost if math.isfinite(cost) else math.inf)

    def fitted(self, A: Array, C: Array, delays: Array) -> Candidate:
        """The candidate with these dynamics and the least-squares B, D and first states."""
        model = self.blank(A, C, delays)
        try:
            hessian, gradient, free = self._normal_equations(model, dynamics=False)
            return self.scored(model.moved(_damped_step(hessian, gradient, free, 1e-10)))
        except np.linalg.LinAlgError:
            return replace(model, cost=math.inf)

    def refined(self, model: Candidate, iterations: int, tolerance: float) -> Candidate:
        """Stops once two iterations in a row each take less than the share `tolerance` off the error."""
        if not math.isfinite(model.cost):
            return model
        damping, idle = 1e-4, 0
        for _ in range(iterations):
            try:
                model = model if model.integrators else self._whitened(model)
                better, damping = self._search(model, damping)
            except np.linalg.LinAlgError:
                break
            idle = idle + 1 if model.cost - better.cost < tolerance * len(model.C) else 0
            if better is model or idle == 2:
                return better
            model = better
        return model

    def _search(self, model: Candidate, damping: float) -> tuple[Candidate, float]:
        """Trial steps are cheap beside the Jacobian, so look for the best damping."""
        equations = self._normal_equations(model, dynamics=True)

        def attempt(damping: float) -> Candidate:
            return self.scored(model.moved(_damped_step(*equations, damping)))

        best, bolder = attempt(damping), attempt(damping / 6)
        factor = 1 / 6 if bolder.cost < min(best.cost, model.cost) else 6.0
        if factor < 1:
            best, damping = bolder, damping / 6
        while 1e-11 < damping * factor < 1e4:
            trial = attempt(damping * factor)
            if best.cost < model.cost and trial.cost >= best.cost:
                break
            best, damping = trial, damping * factor
        return (best, damping) if best.cost < model.cost else (model, damping)

    def _anchor(self, model: Candidate) -> Array:
        if math.isinf(self.growth):
            return mirror_gain(model.A, model.C, math.exp(1 / self.longest))
        return np.zeros(model.C.T.shape)

    def _inputs(self, record: Record, delays: Array) -> Array:
        u = record.inputs(delays)
        return u if self.at_rest else np.column_stack([u, np.ones(len(u))])

    def _run(self, model: Candidate, K: Array, index: int) -> tuple[Array, Array, Array]:
        record = self.records[index]
        u = self._inputs(record, model.delays)[self.blind :]
        y = record.y[self.blind :] - u @ model.D.T
        x = state_sequence(model.A - K @ model.C, u @ model.B.T + y @ K.T, model.starts[index])
        return u, x, y - x @ model.C.T

    def _variances(self, errors: list[Array]) -> Array:
        squares = np.sum([np.einsum("ki,ki->i", e, e) for e in errors], axis=0)
        return squares / sum(map(len, errors)) + CLOSE_ENOUGH**2

    def _whitened(self, model: Candidate) -> Candidate:
        """In a basis of uncorrelated states, where the normal equations are far better conditioned."""
        x = self.states(model)
        variances, axes = np.linalg.eigh(x.T @ x / len(x))
        if not variances.any():
            return model
        return model.transformed(axes * np.sqrt(np.maximum(variances, 1e-8 * variances.max())))

    def _free(self, model: Candidate, dynamics: bool) -> Flags:
        masks = {name: np.ones(value.shape, bool) for name, value in model.parameters().items()}
        masks["A"][model.order - model.integrators :] = False
        masks["B"][model.order - self.drifts :, : len(self.feedthrough)] = False
        masks["D"][:, : len(self.feedthrough)] = self.feedthrough
        masks["delays"] &= self.delayed
        masks["starts"][:] = not self.at_rest
        for name in ("A", "C", "delays"):
            masks[name] &= dynamics
        return np.concatenate([mask.ravel() for mask in masks.values()])

    def _normal_equations(self, model: Candidate, dynamics: bool) -> tuple[Array, Array, Flags]:
        free = self._free(model, dynamics)
        K = self._anchor(model)
        runs = [self._run(model, K, index) for index in range(len(self.records))]
        weights = 1 / self._variances([errors for *_, errors in runs])
        places = np.split(
            np.arange(len(free)), np.cumsum([part.size for part in model.parameters().values()])[:-1]
        )
        at_A, at_B, at_C, at_D, at_delays, at_starts = (
            place.reshape(part.shape) for place, part in zip(places, model.parameters().values(), strict=True)
        )
        hessian, gradient = np.zeros((len(free), len(free))), np.zeros(len(free))
        adjoint, (n, m), anchored = (model.A - K @ model.C).T, model.B.shape, K.any()
        for index, (u, x, errors) in enumerate(runs):
            # Each signal that multiplies a parameter, and where that lies in [B A] and in [D C].
            signals, in_state, in_output = u, at_B.T, at_D.T
            if dynamics:
                signals, in_state, in_output = (
                    np.hstack([u, x]),
                    np.vstack([in_state, at_A.T]),
                    np.vstack([in_output, at_C.T]),
                )
            for i, row in enumerate(model.C):
                # Output i's sensitivity to column s of [B A] is signal s through the transposed system.
                drive = np.zeros((len(u), signals.shape[1] + (not self.at_rest), n))
                drive[1:, : signals.shape[1]] = signals[:-1, :, None] * row
                drive[0, signals.shape[1] :] = row
                filtered = propagate(adjoint, drive)
                columns = [filtered.reshape(len(u), -1)]
                where = [in_state.ravel(), at_starts[index, : 0 if self.at_rest else n]]
                if anchored:
                    direct = -(filtered[:, : signals.shape[1]].reshape(-1, n) @ K).reshape(
                        len(u), -1, len(model.C)
                    )
                    direct[:, :, i] += signals
                    columns.append(direct.reshape(len(u), -1))
                    where.append(in_output.ravel())
                else:
                    columns.append(signals)
                    where.append(in_output[:, i])
                if dynamics:
                    # A sample more of dead time takes the last change off that input's share of the output.
                    share = np.einsum("kjn,nj->kj", filtered[:, :m], model.B - K @ model.D) + u * model.D[i]
                    columns.append(self._delay_sensitivity(share[:, : len(model.delays)], model.delays))
                    where.append(at_delays)
                jacobian, place = np.hstack(columns), np.concatenate(where)
                hessian[np.ix_(place, place)] += weights[i] * (jacobian.T @ jacobian)
                gradient[place] += weights[i] * (errors[:, i] @ jacobian)
        free[at_delays[(model.delays == 0) & (gradient[at_delays] <= 0)]] = False
        return hessian[np.ix_(free, free)], gradient[free], free

    def _delay_sensitivity(self, share: Array, delays: Array) -> Array:
        change = np.diff(share, axis=0, prepend=share[:1])
        fraction = delays % 1
        return -((1 - fraction) * change + fraction * np.vstack([change[1:], change[-1:]]))


def _damped_step(hessian: Array, gradient: Array, free: Flags, damping: float) -> Array:
    diagonal = np.diag(hessian)
    scale = 1 / np.sqrt(diagonal + 1e-12 * diagonal.max(initial=0) + 1e-300)
    scaled = hessian * np.outer(scale, scale) + damping * np.eye(len(scale))
    step = np.zeros(len(free))
    _, solution, failed = linalg.lapack.dposv(scaled, scale * gradient) if len(scale) else (None, scale, 0)
    if not failed:
        step[free] = scale * solution
    return step
