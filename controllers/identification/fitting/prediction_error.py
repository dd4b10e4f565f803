"""The prediction-error method for a state-space model with dead times.

The errors of a free run are taken as they are (output error), or after an autoregressive noise model has
removed what earlier errors predict (Box-Jenkins). The cost is the sum over the outputs of the logarithm of
their mean square, so that no output's unit or noise outweighs another's. Every entry of A, B, C and D is
free; Levenberg-Marquardt damping takes care of the directions that only change the basis.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.identification.fitting.candidate import Candidate, Structure
from controllers.identification.fitting.observers import mirror_gain
from controllers.identification.fitting.records import Flags, Record
from controllers.identification.fitting.regression import damped_solve, past_means, whitened
from controllers.models.recursion import propagate, state_sequence
from controllers.signals import Array

CLOSE_ENOUGH = 3e-3
"""A free run's error this small, beside outputs of unit size, is not worth more states or iterations."""


def error_floor(one_step: Flags | bool) -> Array:
    """The variance that is added to that of the errors. One-step errors are far smaller than a free run's."""
    return np.where(one_step, 1e-3, 1.0) * CLOSE_ENOUGH**2


@dataclass(frozen=True)
class Sensitivity:
    """How one output of one record answers to the parameters."""

    output: int
    rows: slice
    """Where its samples lie among those of all records."""
    places: np.ndarray
    """Where its columns lie among all parameters."""
    table: Array
    """The errors in the first column, and the Jacobian of the model's output in the others."""


@dataclass(frozen=True)
class Problem:
    """The records to be matched, and what is known of the plant."""

    records: Sequence[Record]
    allowed: Structure
    fed_back: Flags
    """For each output, whether an input reacts to it with so little excitation that a free run misleads."""
    growth: float = 0.0
    """By how many factors of e a mode may grow over the longest record; infinite if it may be unstable."""
    slowest: float = math.inf
    """The longest time constant, in samples, of all modes but the integrators."""
    blind: int = 0
    """Samples at the start of each record that are left out, since earlier inputs still act there."""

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

    def limits(self, order: int, structure: Structure) -> Array:
        """The largest modulus of each pole, from the fastest. A stable model's fade within ten records."""
        radius = math.exp(min((self.growth or -0.1) / self.longest, 1.0))
        limits = np.full(order, radius)
        if math.isfinite(self.slowest):
            limits[: max(order - self.allowed.integrators, 0)] = min(math.exp(-1 / self.slowest), radius)
        limits[order - structure.integrators - structure.drifts :] = math.inf
        return limits

    def blank(self, structure: Structure, A: Array, C: Array, delays: Array) -> Candidate:
        """A candidate with these dynamics that no input reaches yet."""
        m, n, p = len(delays) + (not self.at_rest), len(A), len(C)
        B, D, starts, noise = map(np.zeros, [(n, m), (p, m), (len(self.records), n), (p, structure.windows)])
        return Candidate(structure, A, B, C, D, delays * structure.delayed, starts, noise)

    def errors(self, model: Candidate) -> list[Array]:
        return [errors for *_, errors in self._runs(model, self._anchor(model))]

    def scored(self, model: Candidate) -> Candidate:
        """The candidate with its best noise model, and a cost that is infinite if it breaks what is known."""
        try:
            moduli = np.sort(np.abs(np.linalg.eigvals(model.A)))
            if (moduli > self.limits(model.order, model.structure)).any() or (
                2 * model.delays > self.longest
            ).any():
                return replace(model, cost=math.inf)
            runs = self.errors(model)
        except np.linalg.LinAlgError:
            return replace(model, cost=math.inf)
        errors, noise = np.vstack(runs), model.noise.copy()
        if noise.size:
            means = np.vstack([past_means(run, noise.shape[1]) for run in runs])
            for i, past in enumerate(means.transpose(1, 0, 2)):
                noise[i] = damped_solve(past.T @ past, errors[:, i] @ past)
                errors[:, i] -= past @ noise[i]
        variances = np.einsum("ki,ki->i", errors, errors) / len(errors) + error_floor(bool(noise.size))
        cost = float(np.log(variances).sum())
        return replace(model, noise=noise, cost=cost if math.isfinite(cost) else math.inf)

    def started(self, model: Candidate) -> Candidate:
        """The candidate with the least-squares first states."""
        if not math.isfinite(self.scored(model).cost):
            return replace(model, cost=math.inf)
        starts = model.starts.copy()
        for start, errors in zip(starts, self.errors(model), strict=True):
            free = state_sequence(model.A.T, np.zeros((len(errors), *model.C.shape)), model.C)
            free = free.reshape(errors.size, -1)
            start += damped_solve(free.T @ free, errors.ravel() @ free, 1e-6)
        return self.scored(replace(model, starts=starts))

    def fitted(self, model: Candidate) -> Candidate:
        """The candidate with the least-squares B, D and first states for its dynamics."""
        try:
            for _ in range(1 + (model.noise.size > 0 and not model.noise.any())):
                model = self.scored(model.moved(self._step(*self._normal_equations(model, False), 1e-10)))
        except np.linalg.LinAlgError:
            return replace(model, cost=math.inf)
        return model

    def refined(self, model: Candidate, iterations: int, tolerance: float) -> Candidate:
        """Stops once two iterations in a row each take less than the share `tolerance` off the error."""
        damping, idle = 1e-4, 0
        for _ in range(iterations if math.isfinite(model.cost) else 0):
            try:
                model = self._conditioned(model)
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
            return self.scored(model.moved(self._step(*equations, damping)))

        best, bolder = attempt(damping), attempt(damping / 10)
        factor = 0.1 if bolder.cost < min(best.cost, model.cost) else 10.0
        if factor < 1:
            best, damping = bolder, damping / 10
        while 1e-11 < damping * factor < 1e3:
            trial = attempt(damping * factor)
            if best.cost < model.cost and trial.cost >= best.cost - 0.05 * (model.cost - best.cost):
                break
            best, damping = trial, damping * factor
        return (best, damping) if best.cost < model.cost else (model, damping)

    @staticmethod
    def _step(hessian: Array, gradient: Array, free: Flags, damping: float) -> Array:
        step = np.zeros(len(free))
        step[free] = damped_solve(hessian, gradient, damping)
        return step

    def _anchor(self, model: Candidate) -> Array:
        if math.isinf(self.growth):
            return mirror_gain(model.A, model.C, math.exp(1 / self.longest))
        return np.zeros(model.C.T.shape)

    def _runs(self, model: Candidate, K: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The inputs, states and errors of each record."""
        for record, start in zip(self.records, model.starts, strict=True):
            u = record.inputs(model.delays)[self.blind :]
            y = record.y[self.blind :] - u @ model.D.T
            x = state_sequence(model.A - K @ model.C, u @ model.B.T + y @ K.T, start)
            yield u, x, y - x @ model.C.T

    def _conditioned(self, model: Candidate) -> Candidate:
        """In a basis of uncorrelated states, unless some are special."""
        if model.structure.integrators or model.structure.drifts:
            return model
        x = np.vstack([states for _, states, _ in self._runs(model, self._anchor(model))])
        variances, axes = np.linalg.eigh(x.T @ x / len(x))
        if not variances.any():
            return model
        return model.transformed(axes * np.sqrt(np.maximum(variances, 1e-8 * variances.max())))

    def free(self, model: Candidate, dynamics: bool = True) -> Flags:
        """Which of the parameters its structure leaves open."""
        terms, masks = model.structure, {key: np.ones(v.shape, bool) for key, v in model.parameters().items()}
        masks["A"][model.order - terms.integrators :] = False
        drifts = slice(model.driven, None)
        masks["A"][drifts] = masks["A"][:, drifts] = masks["B"][drifts] = masks["C"][:, drifts] = False
        masks["D"][:, : len(terms.direct)] = terms.direct
        masks["delays"] &= terms.delayed
        masks["starts"][:] = not self.at_rest
        masks["starts"][0, model.driven :: 2] = False  # the offset stands for a drift's first level
        for name in ("A", "C", "delays", "noise"):
            masks[name] &= dynamics
        return np.concatenate([mask.ravel() for mask in masks.values()])

    def _normal_equations(self, model: Candidate, dynamics: bool) -> tuple[Array, Array, Flags]:
        free = self.free(model, dynamics)
        hessian, gradient = normal_equations(model, self.sensitivities(model, dynamics))
        at_delays = _places(model)["delays"]
        free[at_delays[(model.delays == 0) & (gradient[0, at_delays] <= 0)]] = False
        return hessian[0][np.ix_(free, free)], gradient[0, free], free

    def sensitivities(self, model: Candidate, dynamics: bool = True) -> Iterator[Sensitivity]:
        """After the noise model. It filters the signals, which are far fewer than the Jacobian's columns."""
        K, at, (n, m), stop = self._anchor(model), _places(model), model.B.shape, 0
        adjoint = (model.A - K @ model.C).T
        for index, (u, x, errors) in enumerate(self._runs(model, K)):
            start, stop = stop + self.blind, stop + self.blind + len(u)
            # Each signal that multiplies a parameter, and where that lies in [B A] and in [D C].
            plain = np.hstack([u, x]) if dynamics else u
            count = plain.shape[1]
            in_state, in_output = (np.hstack([at[a], at[b]]).T[:count] for a, b in ("BA", "DC"))
            for i, row in enumerate(model.C):
                both = whitened(np.column_stack([plain, np.eye(len(u), 1), errors[:, i]]), model.noise[i])
                signals = both[:, :count]
                # Output i's sensitivity to column s of [B A] is signal s through the transposed system.
                drive = np.zeros((len(u), count + (not self.at_rest), n))
                drive[1:, :count] = signals[:-1, :, None] * row
                drive[:, count:] = both[:, count, None, None] * row
                filtered = propagate(adjoint, drive)
                columns = [both[:, -1:], filtered.reshape(len(u), -1)]
                places = [in_state.ravel(), at["starts"][index, : 0 if self.at_rest else n]]
                if K.any():
                    direct = -(filtered[:, :count].reshape(-1, n) @ K).reshape(len(u), count, -1)
                    direct[:, :, i] += signals
                    columns.append(direct.reshape(len(u), -1))
                    places.append(in_output.ravel())
                else:
                    columns.append(signals)
                    places.append(in_output[:, i])
                if dynamics and model.structure.delayed.any():
                    # A sample more of dead time takes the last change off that input's share of the output.
                    share = np.einsum("kjn,nj->kj", filtered[:, :m], model.B - K @ model.D)
                    share += signals[:, :m] * model.D[i]
                    columns.append(_delay_sensitivity(share[:, : len(model.delays)], model.delays))
                    places.append(at["delays"])
                if dynamics and model.noise.size:
                    columns.append(past_means(errors[:, i], model.noise.shape[1]))
                    places.append(at["noise"][i])
                yield Sensitivity(i, slice(start, stop), np.concatenate(places), np.hstack(columns))


def normal_equations(
    model: Candidate, parts: Iterator[Sensitivity] | Sequence[Sensitivity], blocks: Sequence[slice] = ()
) -> tuple[Array, Array]:
    """The Gauss-Newton Hessian and gradient of each block of rows, or of all rows as one block."""
    size = sum(value.size for value in model.parameters().values())
    hessians, gradients = np.zeros((len(blocks) or 1, size, size)), np.zeros((len(blocks) or 1, size))
    grams, squares, counts = [], np.zeros(len(model.C)), np.zeros(len(model.C))
    for part in parts:
        for k, block in enumerate(blocks or [part.rows]):
            rows = part.table[within(block, part.rows)]
            grams.append((k, part.output, part.places, rows.T @ rows))
            squares[part.output] += grams[-1][-1][0, 0]
            counts[part.output] += len(rows)
    weights = 1 / (squares / counts + error_floor(bool(model.noise.size)))
    for k, output, places, gram in grams:
        hessians[k][np.ix_(places, places)] += weights[output] * gram[1:, 1:]
        gradients[k, places] += weights[output] * gram[0, 1:]
    return hessians, gradients


def within(block: slice, rows: slice) -> slice:
    """The part of `rows` that lies in `block`, counted from the first of `rows`."""
    return slice(max(block.start - rows.start, 0), max(block.stop - rows.start, 0))


def _places(model: Candidate) -> dict[str, np.ndarray]:
    places, first = {}, 0
    for name, value in model.parameters().items():
        places[name] = np.arange(first, first + value.size).reshape(value.shape)
        first += value.size
    return places


def _delay_sensitivity(share: Array, delays: Array) -> Array:
    change = np.diff(share, axis=0, prepend=share[:1])
    fraction = delays % 1
    return -((1 - fraction) * change + fraction * np.vstack([change[1:], change[-1:]]))
