"""What changes at events: the memories of `pre`, the resets of states, and the times known ahead."""

from dataclasses import replace

import casadi as ca

from fmu.errors import BuildError
from fmu.export.dae import values as v
from fmu.export.dae.scalars import INSTANT, Memory, Mode, ScalarModel, symbol_names
from fmu.export.dae.structure import Solution, substitute

_SHORTEST_INSTANT = 1e-4  # s, times INSTANT: that of time 0
_LINEAR_OPERATIONS = {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE, ca.OP_IF_ELSE_ZERO}


class Events:
    """The modes are free of every variable that has a formula, and so are the `times`.

    The memories come in three groups. The first `n_held` can change only at events. The others up to
    `n_discrete` are discrete too, but follow from something that raises no event, so they must be watched.
    The rest belong to continuous variables.
    """

    def __init__(self, model: ScalarModel, solution: Solution) -> None:
        self._model, self._solution = model, solution
        varying = [model.time, *solution.implicit, *(delay.value for delay in model.delays)]
        varying += [x.value for x in model.scalars if x.derivative is not None]
        self._varying = {symbol.name() for symbol in varying}
        self.times: list[ca.SX] = []  # at which a mode may switch
        self.modes = self._modes()
        held, watched, continuous = self._memories()
        self.memories = [*held, *watched, *continuous]
        self.n_held, self.n_discrete = len(held), len(held) + len(watched)
        for reset in model.resets:
            if reset.state.derivative is None:
                raise BuildError(f"{reset.place}: `reinit` takes a state, and {reset.state.name} is none.")

    def between(self, expressions: ca.SX) -> ca.SX:
        """The expressions as they are between events, when no `when` fires."""
        eliminated = self._solution.eliminate(expressions)
        return substitute(eliminated, [self._model.event], [0]) if self._model.conditions else eliminated

    def _in_run(self, expressions: list[ca.SX]) -> list[ca.SX]:
        return substitute(self.between(v.column(expressions)), [self._model.initial], [0]).elements()

    def _modes(self) -> list[Mode]:
        """One whose distance is a straight line in time is a time event. It takes the value just after."""
        time, modes = self._model.time, list(self._model.modes)
        instant = INSTANT * (ca.fabs(time) + _SHORTEST_INSTANT) * (1 - self._model.initial)
        for position, distance in enumerate(self._in_run([mode.distance for mode in modes])):
            if self._varying.intersection(symbol_names(distance)) != {time.name()}:
                continue
            slope = ca.densify(ca.jacobian(distance, time))
            if time.name() in symbol_names(slope) or _has_steps(distance, time):
                continue
            mode, offset = modes[position], ca.substitute(distance, time, ca.SX(0))
            self.times += [(threshold - offset) / slope for threshold in mode.thresholds]
            now = mode.switch(mode.distance + slope * instant)
            modes[position] = replace(mode, now=now, margin=mode.margin + 2 * ca.fabs(slope) * instant)
        return modes

    def _memories(self) -> tuple[list[Memory], list[Memory], list[Memory]]:
        memories = [*self._model.memories.values(), *self._model.conditions]
        held, watched, continuous = list[Memory](), list[Memory](), list[Memory]()
        for memory, value in zip(memories, self._in_run([x.value for x in memories]), strict=True):
            if self._varying.isdisjoint(symbol_names(value)):
                held.append(memory)
            elif memory.scalar is None or memory.scalar.variable.type != "Real":
                watched.append(memory)
            elif memory.scalar.name in self._model.unguarded_pre and not memory.scalar.discrete:
                name = memory.scalar.name
                raise BuildError(
                    f"{self._model.unguarded_pre[name]}: {name} is continuous, so its `pre` belongs in a "
                    "`when`, as in `when sample(0, 1) then peak = max(pre(peak), T); end when;`."
                )
            else:
                (watched if memory.scalar.discrete else continuous).append(memory)
        return held, watched, continuous


def _has_steps(expression: ca.SX, time: ca.SX) -> bool:
    """Whether it depends on time otherwise than its slope shows, as through `noEvent(floor(time))`."""
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if node.element_hash() in seen or node.is_leaf() or time.name() not in symbol_names(node):
            continue
        seen.add(node.element_hash())
        if node.op() not in _LINEAR_OPERATIONS:
            return True
        pending += (node.dep(k) for k in range(node.n_dep()))
    return False
