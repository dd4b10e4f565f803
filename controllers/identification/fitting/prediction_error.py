"""The prediction-error method for a state-space model with dead times.

The errors of a free run are taken as they are (output error), or after an autoregressive noise model has
removed what earlier errors predict (Box-Jenkins). The cost is the sum over the outputs of the logarithm of
their mean square, so that no output's unit or noise outweighs another's. Every entry of A, B, C and D is
free; Levenberg-Marquardt damping takes care of the directions that only change the basis.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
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
FIRST_ROWS, FIRST_WEIGHT = 2, 0.2
"""A noise model has no past to go by in a record's first rows. Their large errors would buy states."""


def error_floor(one_step: bool) -> float:
    """The variance that is added to that of the errors. One-step errors are far smaller than a free run's."""
    return (1e-3 if one_step else 1.0) * CLOSE_ENOUGH**2


@dataclass(frozen=True)
class Sensitivity:
    """How some outputs of one record answer to the parameters."""

    outputs: Sequence[int]
    rows: slice
    """Where its samples lie among those of all records."""
    table: Array
    """Signals that these outputs share, a row a sample. The first columns are their errors."""
    weights: Array
    """For each output, the matrix that turns the table into its Jacobian."""


@dataclass(frozen=True)
class Problem:
    """The records to be matched, and what is known of the plant."""

    records: Sequence[Record]
    allowed: Structure
    fed_back: Flags
    """For each output, whether an input reacts to it."""
    regulated: bool = False
    """Whether a controller is seen to do so. It may hide disturbances far larger than the outputs."""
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
    def closed_loop(self) -> bool:
        return bool(self.fed_back.any())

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
            means = np.vstack([_eased(past_means(run, noise.shape[1])) for run in runs])
            errors = np.vstack(list(map(_eased, runs)))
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
        (hessian,), (gradient,) = normal_equations(model, self.sensitivities(model, dynamics), free)
        # A dead time of zero that would fall further stays where it is.
        kept = ~np.isin(np.flatnonzero(free), _places(model)["delays"][model.delays == 0]) | (gradient > 0)
        free[free] = kept
        return hessian[np.ix_(kept, kept)], gradient[kept], free

    def sensitivities(self, model: Candidate, dynamics: bool = True) -> Iterator[Sensitivity]:
        """After the noise model. It filters the signals, which are far fewer than the Jacobian's columns."""
        K, at, (n, m), p = self._anchor(model), _places(model), model.B.shape, len(model.C)
        count, stop = m + n * dynamics, 0
        # Where the parameter that multiplies each signal lies in [B A] and in [D C].
        in_state, in_output = (np.hstack([at[a], at[b]]).T[:count] for a, b in ("BA", "DC"))
        delays = at["delays"] if dynamics and model.structure.delayed.any() else at["delays"][:0]
        groups = [[i] for i in range(p)] if model.noise.size else [list(range(p))]
        for index, (u, x, errors) in enumerate(self._runs(model, K)):
            start, stop = stop + self.blind, stop + self.blind + len(u)
            plain = np.hstack([u, x[:, : count - m], np.eye(len(u), 1)])
            for group in groups:
                both = whitened(np.hstack([errors[:, group], plain]), model.noise[group[0]])
                signals, impulse = both[:, len(group) : -1], both[:, -1:]
                # An output's sensitivity to column s of [B A] is signal s through the transposed system.
                F, entry, mixes = shared_filter((model.A - K @ model.C).T, model.C[group])
                drive = np.zeros((len(u), count + (not self.at_rest), n))
                drive[1:, :count] = signals[:-1, :, None] * entry
                drive[:, count:] = impulse[:, None] * entry
                filtered = propagate(F, drive)
                # A sample more of dead time takes the last change off that input's share of the output.
                shares = [
                    filtered[:, j] @ (mixes @ (model.B - K @ model.D)[:, j]).T
                    + signals[:, j, None] * model.D[group, j]
                    for j in range(len(delays))
                ]
                columns = [both[:, :-1], filtered.reshape(len(u), -1)]
                columns += map(_delay_sensitivity, shares, model.delays)
                noise = at["noise"][group[0], : None if dynamics else 0]
                columns += [past_means(errors[:, group[0]], len(noise))] if len(noise) else []
                table = _eased(np.hstack(columns)) if model.noise.size else np.hstack(columns)

                edges = np.cumsum([len(group), count, drive[0].size, len(delays) * len(group)])
                _, of_signals, of_filtered, of_delays, of_noise = np.split(np.arange(table.shape[1]), edges)
                of_filtered = of_filtered.reshape(*drive.shape[1:], 1)
                weights = np.zeros((len(group), table.shape[1], model.count))
                for k, (i, mix) in enumerate(zip(group, mixes, strict=True)):
                    weights[k, of_signals, in_output[:, i]] = 1
                    weights[k, of_filtered[:count], in_state[:, None]] = mix
                    weights[k, of_filtered[:count], in_output[:, None]] = -mix @ K
                    weights[k, of_filtered[count:], at["starts"][index]] = mix
                    weights[k, of_delays[k :: len(group)], delays] = 1
                    weights[k, of_noise, noise] = 1
                yield Sensitivity(group, slice(start, stop), table, weights)


def shared_filter(A: Array, entries: Array) -> tuple[Array, Array, Array]:
    """One system (F, entry) whose states, times a matrix, are those of (A, row) for each row of `entries`.

    By Cayley and Hamilton, every power of A is a sum of n fixed polynomials in A. Newton's are used, over the
    poles from the fastest, which makes F a chain of lags and keeps the terms from cancelling.
    """
    n = len(A)
    if len(entries) == 1 or not n:
        return A, entries[0], np.tile(np.eye(n), (len(entries), 1, 1))
    poles = np.linalg.eigvals(A)
    poles = poles[np.argsort(np.abs(poles), kind="stable")]  # a pair stays together, the upper pole first
    F = np.diag(poles.real) + np.eye(n, k=-1) - np.diag(np.maximum(poles.imag[:-1], 0) ** 2, 1)
    terms = [0 * entries, entries]
    for j in range(n - 1):
        terms.append(terms[-1] @ A.T - F[j, j] * terms[-1] - F[j - 1, j] * terms[-2])
    return F, np.eye(n)[0], np.stack(terms[1:], axis=1)


def normal_equations(
    model: Candidate, parts: Iterable[Sensitivity], free: Flags, blocks: Sequence[slice] = ()
) -> tuple[Array, Array]:
    """The Gauss-Newton Hessian and gradient in the `free` parameters, by block of rows or for all as one."""
    p, size = len(model.C), int(free.sum())
    hessians, gradients = np.zeros((p, len(blocks) or 1, size, size)), np.zeros((p, len(blocks) or 1, size))
    squares, counts = np.zeros(p), np.zeros(p)
    for part in parts:
        pieces = [part.table[within(block, part.rows)] for block in blocks or [part.rows]]
        grams = np.array([rows.T @ rows for rows in pieces])
        for k, (i, weights) in enumerate(zip(part.outputs, part.weights[:, :, free], strict=True)):
            hessians[i] += weights.T @ grams @ weights
            gradients[i] += grams[:, k] @ weights
            squares[i] += grams[:, k, k].sum()
            counts[i] += len(part.table)
    precisions = 1 / (squares / counts + error_floor(bool(model.noise.size)))
    return np.tensordot(precisions, hessians, 1), np.tensordot(precisions, gradients, 1)


def _eased(rows: Array) -> Array:
    rows[:FIRST_ROWS] *= FIRST_WEIGHT
    return rows


def within(block: slice, rows: slice) -> slice:
    """The part of `rows` that lies in `block`, counted from the first of `rows`."""
    return slice(max(block.start - rows.start, 0), max(block.stop - rows.start, 0))


def _places(model: Candidate) -> dict[str, np.ndarray]:
    places, first = {}, 0
    for name, value in model.parameters().items():
        places[name] = np.arange(first, first + value.size).reshape(value.shape)
        first += value.size
    return places


def _delay_sensitivity(share: Array, delay: float) -> Array:
    change = np.diff(share, axis=0, prepend=share[:1])
    return -((1 - delay % 1) * change + delay % 1 * np.vstack([change[1:], change[-1:]]))
