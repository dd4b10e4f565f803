"""Several FMUs stepped as one, each at its own rate and without rollback.

Time is counted in ticks, of which every member's step is a whole number. Members whose steps end at the
same tick are stepped in the order of the signal flow (Gauss-Seidel). A continuous input then gets the mean
of its source over the step, which makes a chain accurate to second order. Around a loop one source has
not moved yet and is held, which is first order.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fmu.runtime.assembly import Wire
from fmu.runtime.description import Variable
from fmu.runtime.instance import Failure, Getter, Instance
from fmu.runtime.member import Stepping

Place = tuple[str, Variable]  # a member and one of its variables

_LOOP_ITERATIONS = 200


@dataclass
class _Feed:
    """What reaches one input of a member, and its integral since the member's last step."""

    variable: Variable
    value: float
    averaged: bool = False
    scale: float = 1.0
    offset: float = 0.0
    area: float = 0.0
    since: int = 0

    def move(self, tick: int, source: float, ticks: int) -> None:
        """The source has reached this value by a straight line over its last `ticks`."""
        value = self.scale * source + self.offset
        width = tick - self.since
        rise = (value - self.value) * (1 - width / (2 * ticks)) if ticks else 0.0
        self.area += width * (self.value + rise)
        self.value, self.since = value, tick

    def take_mean(self, tick: int, ticks: int) -> float:
        mean = (self.area + (tick - self.since) * self.value) / ticks
        self.area, self.since = 0.0, tick
        return mean


@dataclass
class _Coupled:
    instance: Instance
    ticks: int
    feeds: list[_Feed] = field(default_factory=list)  # its inputs
    wires: list[tuple[Variable, _Feed]] = field(default_factory=list)  # its wired outputs
    held: list[float] | None = None
    tick: int = 0

    def bind(self) -> None:
        self._write = self.instance.writer([feed.variable for feed in self.feeds])
        self._read = self.instance.reader([variable for variable, _ in self.wires])

    def hold(self, values: list[float]) -> None:
        if values != self.held and values:
            self._write(values)
        self.held = values

    def publish(self, ticks: int = 0) -> None:
        for (variable, feed), value in zip(self.wires, self._read(), strict=True):
            if not math.isfinite(value):
                raise Failure(f'"{variable.name}" of {self.instance.name} diverged to {value}')
            feed.move(self.tick, value, ticks)

    def stale(self) -> bool:
        """Whether an input differs from what the FMU holds by more than rounding."""
        if self.held is None:
            return True
        pairs = zip(self.feeds, self.held, strict=True)
        return not all(math.isclose(feed.value, held, rel_tol=1e-12, abs_tol=1e-30) for feed, held in pairs)

    def refresh(self) -> None:
        self.hold([feed.value for feed in self.feeds])

    def set_inputs(self) -> None:
        """Whatever the FMU holds."""
        self.held = None
        self.refresh()


class Coupling:
    def __init__(
        self,
        instances: Mapping[str, Instance],
        steppings: Mapping[str, Stepping],
        wires: Sequence[Wire],
        inputs: Sequence[Place],
        step: float,
    ) -> None:
        self._ticks = math.lcm(*(stepping.share.denominator for stepping in steppings.values()))
        self._step, self._now = step, 0
        nodes = {key: _Coupled(instances[key], int(s.share * self._ticks)) for key, s in steppings.items()}
        self._inputs = [_Feed(variable, 0.0) for _, variable in inputs]
        for (key, _), feed in zip(inputs, self._inputs, strict=True):
            nodes[key].feeds.append(feed)
        for wire in wires:
            (first, output), (second, input_) = wire.source, wire.target
            # A member with a grid of its own may be a sampled device, which must not see ahead.
            averaged = output.continuous and input_.continuous and not steppings[second].fixed
            feed = _Feed(input_, float(input_.start or 0.0), averaged, wire.scale, wire.offset)
            nodes[first].wires.append((output, feed))
            nodes[second].feeds.append(feed)
        order, self._looped = _flow_order(list(nodes), wires)
        self._instances = instances
        self._nodes = [nodes[key] for key in order]
        for node in self._nodes:
            node.bind()

    def initialise(self, values: Sequence[float]) -> None:
        """Each member starts from the outputs of those before it. Loops are solved in initialisation mode."""
        for feed, value in zip(self._inputs, values, strict=True):
            feed.value = value
        for node in self._nodes:
            node.instance.enter_initialisation(node.set_inputs)
            if not self._looped:
                node.instance.exit_initialisation()
            if node.instance.running or node.instance.version > 1:
                node.publish()
        if self._looped:
            self._settle([node for node in self._nodes if node.instance.version > 1])
            for node in self._nodes:
                node.refresh()
                node.instance.exit_initialisation()
                node.publish()
            self._settle(self._nodes)

    def write(self, values: Sequence[float]) -> None:
        for feed, value in zip(self._inputs, values, strict=True):
            feed.value = value
        self._settle([node for node in self._nodes if node.tick == self._now])

    def refresh(self) -> None:
        """Pass on what a change of parameter did to the outputs."""
        due = [node for node in self._nodes if node.tick == self._now]
        for node in due:
            node.publish()
        self._settle(due)

    def reader(self, outputs: Sequence[Place]) -> Getter:
        readers = {
            key: instance.reader([variable for owner, variable in outputs if owner == key])
            for key, instance in self._instances.items()
        }

        def read() -> list[float]:
            values = {key: iter(reader()) for key, reader in readers.items()}
            return [next(values[key]) for key, _ in outputs]

        return read

    def step(self, _elapsed: float, _size: float) -> None:
        end = self._now + self._ticks
        while (tick := min(node.tick + node.ticks for node in self._nodes)) <= end:
            due = [node for node in self._nodes if node.tick + node.ticks == tick]
            for node in due:
                pairs = zip(node.feeds, node.held or (), strict=True)
                node.hold([f.take_mean(tick, node.ticks) if f.averaged else held for f, held in pairs])
                node.instance.step(self._seconds(tick), self._seconds(node.ticks))
                node.tick = tick
                node.refresh()
                node.publish(node.ticks)
            if self._looped:
                self._settle(due)
        self._now = end

    def _seconds(self, ticks: int) -> float:
        return ticks / self._ticks * self._step

    def _settle(self, nodes: list[_Coupled]) -> None:
        """Pass values through the members with direct feedthrough until they agree."""
        for _ in range(_LOOP_ITERATIONS):
            moved = []
            for node in nodes:
                if node.stale():
                    node.refresh()
                    node.publish()
                    moved.append(node.instance.name)
            if not moved or not self._looped:
                return
        raise Failure(
            f"the algebraic loop through {' and '.join(moved)} does not converge. "
            "Put a lag in the loop, or model these parts as one FMU"
        )


def _flow_order(keys: list[str], wires: Sequence[Wire]) -> tuple[list[str], bool]:
    """The members with sources before their targets where possible, and whether there is a loop."""
    order: list[str] = []
    seen: set[str] = set()

    def visit(key: str) -> None:
        if key not in seen:
            seen.add(key)
            for wire in wires:
                if wire.target[0] == key:
                    visit(wire.source[0])
            order.append(key)

    for key in reversed(keys):  # so that a loop starts at the member named first
        visit(key)
    return order, any(order.index(wire.source[0]) >= order.index(wire.target[0]) for wire in wires)
