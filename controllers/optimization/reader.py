"""What a sample tells a predictive controller: its readings, and all that is known of the time ahead."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controllers.models.scaling import Scales, Scaling
from controllers.optimization.limits import limit_sides
from controllers.optimization.problem import Goals, Problem
from controllers.signals import Array, Loop, Sample
from controllers.soft_limits import SetpointGuard


class Entry(NamedTuple):
    """A stretch of the vector that `SampleReader.read` gives."""

    name: str
    """As `Sample.ahead` takes it."""
    times: Array
    """Seconds from now."""
    place: slice


class SampleReader:
    """Reads a sample into one scaled vector, `known`: y, u(k-1), d, the set points, and then `entries`.

    A signal has an entry only if it is previewed or varies, so a plain loop pays for none of this.
    An output with no reading is NaN. Any other value that is missing keeps its last one.
    """

    def __init__(
        self, loop: Loop, scales: Scales, problem: Problem, recovery: Sequence[float] | None = None
    ) -> None:
        """With a `recovery` time for each set point, one is held back while its output heads for a limit."""
        inputs, disturbances, outputs = scales.inputs, scales.disturbances, scales.outputs
        controlled, self.problem, self.scales = outputs[: len(loop.controlled)], problem, scales
        self.guards = [
            (name, SetpointGuard(signal, loop.step, recovery=recovery[i] if recovery else 0.0))
            for i, (name, signal) in enumerate(loop.controlled.items())
        ]
        self.watches_limits = bool(recovery) and any(guard.limited for _, guard in self.guards)
        self._free_ranges = (
            inputs.offset + inputs.scale * np.transpose(problem.input_limits.free_ranges)
        ).T.tolist()
        self._offset: list[float] = []
        self._scale: list[float] = []
        self.y, self.u, self.d, self.r = (
            self._reserve(s) for s in (outputs, inputs, disturbances, controlled)
        )
        self.entries: list[Entry] = []
        self.clipped: list[tuple[SetpointGuard, int, Entry]] = []
        self._tightened: list[tuple[np.ufunc, slice]] = []
        self._lay_out(loop)
        self.offset, self.scale = np.array(self._offset), np.array(self._scale)
        self._last = np.zeros(len(self.offset))
        self.complete = True
        """Whether the last sample had every reading."""

    def read(self, sample: Sample) -> Array:
        scales, measured = self.scales, sample.measured
        values = [measured[name] for name in scales.outputs.names]
        values += [sample.inputs[name] for name in scales.inputs.names]
        values += [measured[name] for name in scales.disturbances.names]
        pinned = self.watches_limits and bool(limit_sides(values[self.u], self._free_ranges))
        values += [guard(guard.setpoint(sample), measured, pinned) for _, guard in self.guards]
        self.complete = math.isfinite(sum(values))
        if self.entries:
            known = np.concatenate([values, *[sample.ahead(name, times) for name, times, _ in self.entries]])
            for guard, now, entry in self.clipped:
                known[entry.place] = guard.clip_ahead(sample, known[entry.place], entry.times, known[now])
            # A limit may change within a step of several samples, so it holds at both ends of that step.
            for tighter, place in self._tightened:
                ends = np.pad(known[place], 1, mode="edge")
                known[place] = tighter.reduce([ends[:-2], ends[1:-1], ends[2:]])
        else:
            known = np.array(values)
        known = (known - self.offset) / self.scale
        if not self.complete or (self.entries and not math.isfinite(known.sum())):
            missing = ~np.isfinite(known)
            known[missing] = self._last[missing]
            known[self.y][missing[self.y]] = math.nan
        self._last = known
        return known

    def goals(self, known: Array) -> tuple[Goals, Array]:
        """The goals, and the disturbances at the horizon's times. Both are affine in `known`."""
        values = np.concatenate([known, self._constants])
        disturbances = values[self._disturbances]
        setpoints, targets, low, high, prices = (values[index] for index in self._goals)
        if self._limited_disturbances.any():
            part = disturbances[1:] @ self._limited_disturbances
            low, high = low - part, high - part
        return Goals(known[self.u], setpoints, targets, low, high, prices), disturbances

    def _reserve(self, signals: Scaling, repeats: int = 1) -> slice:
        start = len(self._offset)
        self._offset += signals.offset.tolist() * repeats
        self._scale += signals.scale.tolist() * repeats
        return slice(start, len(self._offset))

    def _lay_out(self, loop: Loop) -> None:
        """Add the entries, and work out where in [known; constants] each goal is at each instant."""
        problem, signals, times = self.problem, loop.signals, self.problem.horizon.times
        inputs, disturbances, outputs = self.scales.inputs, self.scales.disturbances, self.scales.outputs
        constants: list[float] = []

        def constant(value: float) -> int:
            constants.insert(0, value)
            return -len(constants)

        def entry(name: str, scaling: Scaling, at: Array) -> Array:
            self.entries.append(Entry(name, at, self._reserve(scaling, len(at))))
            return np.r_[self.entries[-1].place]

        def table(column: Callable[[int], Array | int], columns: int) -> np.ndarray:
            places = np.zeros((len(times) - 1, columns), int)
            for i in range(columns):
                places[:, i] = column(i)
            return places

        def setpoint(i: int) -> Array | int:
            name = outputs.names[i]
            if name not in loop.controlled:
                return constant(0.0)
            if signals[name].zone or not signals[name].preview:
                return self.r.start + i
            places = entry(name, outputs[i : i + 1], times[1:])
            if self.guards[i][1].limited:
                self.clipped.append((self.guards[i][1], self.r.start + i, self.entries[-1]))
            return places

        def forecast(i: int) -> Array | int:
            name = disturbances.names[i]
            return (
                entry(name, disturbances[i : i + 1], times[1:]) if signals[name].preview else self.d.start + i
            )

        def bound(i: int, side: str) -> Array | int:
            limit = problem.soft_limits[i]
            name, first = outputs.names[limit.output], limit.low if side == "min" else limit.high
            if not limit.varies or math.isinf(first):
                return constant(first)
            key, scaling = f"{name}.{side}", outputs[limit.output : limit.output + 1]
            if not signals[name].preview:
                return entry(key, scaling, times[:1])
            if problem.horizon.step <= loop.step:
                return entry(key, scaling, times[1:])
            places = entry(key, scaling, times)
            self._tightened.append((np.maximum if side == "min" else np.minimum, self.entries[-1].place))
            return places[1:]

        def price(i: int) -> Array | int:
            # An input acts in the steps before an instant. An output is read at it, and holds from then on.
            part, k, at = (
                (inputs, i, times[:-1]) if i < len(inputs) else (outputs, i - len(inputs), times[1:])
            )
            if not (problem.price_weight and signals[part.names[k]].priced):
                return constant(0.0)
            return entry(f"{part.names[k]}.price", Scaling(("",), np.zeros(1), 1 / part.scale[k : k + 1]), at)

        def target(i: int) -> Array | int:
            signal, scaling = signals[inputs.names[i]], inputs[i : i + 1]
            if len(problem.target_rows) and not math.isnan(signal.target):
                return entry(f"{signal.name}.target", scaling, times[:1])
            return constant(np.nan_to_num(scaling.scaled(np.array([signal.nominal]))).item())

        present = np.r_[self.d]
        self._disturbances = np.vstack([present, table(forecast, len(disturbances))])
        limits = len(problem.soft_limits)
        self._goals = (
            table(setpoint, len(outputs)),
            table(target, len(inputs)),
            table(lambda i: bound(i, "min"), limits),
            table(lambda i: bound(i, "max"), limits),
            table(price, len(inputs) + len(outputs)),
        )
        self._constants = np.array(constants)
        on_disturbances = [limit.disturbances for limit in problem.soft_limits]
        self._limited_disturbances = np.reshape(on_disturbances, (limits, len(disturbances))).T
