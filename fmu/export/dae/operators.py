"""The operators whose value depends on the run: `der`, `pre`, `sample`, `delay`, relations, and `when`."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import casadi as ca

from fmu.export.dae import values as v
from fmu.export.dae.evaluate import Context
from fmu.export.dae.scalars import (
    Assertion,
    Delay,
    Memory,
    Mode,
    Sampler,
    Scalar,
)
from fmu.export.dae.streams import Streams
from fmu.export.dae.values import InvalidError, NotHandledError, Term
from fmu.export.dae.variables import Variables
from fmu.export.frontend import syntax as s

# A relation switches only once it is this far past its threshold, relative to its operands, so that rounding
# noise in a plant that rests on a threshold raises no events. Time has no such noise.
_STATE_HYSTERESIS = 1e-10
_TIME_HYSTERESIS = 1e-15
_ROUNDING_OF_LIMITS = 1 + 1e-9  # a delay may reach its longest by another formula


class Operators(Variables):
    def __init__(self, model: s.FlatModel, frozen: set[str]) -> None:
        super().__init__(model, frozen)
        self.streams = Streams(self)

    def special(self, name: str, operands: Sequence[Term], context: Context) -> Term:
        if name in ("sample", "delay") and (context.depth or context.reached is self.out.initial):
            if name == "delay" and not context.depth:
                return operands[0]
            raise NotHandledError(f"`{name}` in a function or in an initial section")
        match name, operands:
            case "der", [value]:
                return v.elementwise(self._derivative, value)
            case "initial", []:
                return self.out.initial
            case "homotopy", [_, _]:
                blend = self.out.homotopy
                return v.elementwise(
                    lambda a, b: v.select(blend == 1, a, blend * a + (1 - blend) * b), *operands
                )
            case "Integer", [value]:
                return value
            case "sample", [start, interval]:
                return self._sample(start, interval)
            case "delay", [source, length, *longest]:
                return v.elementwise(self._delay, source, length, *longest)
            case "inStream", [value]:
                return v.elementwise(self.streams.arriving, value)
            case "actualStream", [value]:
                return v.elementwise(self.streams.actual, value)
        raise NotHandledError(f"`{name}`")

    def _derivative(self, value: Term) -> Term:
        if self.is_steady(value):
            return 0.0
        if not value.is_symbolic():
            varying = [symbol for symbol in ca.symvar(value) if not self.is_steady(symbol)]
            return ca.densify(ca.jtimes(value, v.column(varying), v.column(map(self._derivative, varying))))
        scalar = self.by_name.get(value.name())
        if value.name().startswith("der("):
            raise NotHandledError("second derivatives")
        if scalar is None:
            return float(ca.is_equal(value, self.out.time))  # or else a mode, constant between events
        if scalar.discrete:
            return 0.0
        if scalar.kind == "input":
            raise NotHandledError(f"the derivative of an input ({scalar.name})")
        if scalar.derivative is None:
            scalar.derivative = ca.SX.sym(f"der({scalar.name})")
        return scalar.derivative

    def previous(self, expression: s.Expression, context: Context) -> Term:
        if context.depth:
            raise InvalidError("a function cannot use `pre`, `edge` or `change`")
        if isinstance(expression, s.Index):
            indices = [x and self.value(x, context) for x in expression.subscripts]
            if self.assigned or any(map(v.is_symbolic, indices)):
                self.jumps += filter(v.is_symbolic, indices)
                return v.subscript(self.previous(expression.base, context), indices)
        assigned, self.assigned = self.assigned, {}
        try:
            return v.elementwise(lambda x: self._previous(x, context), self.value(expression, context))
        finally:
            self.assigned = assigned

    def _previous(self, value: Term, context: Context) -> Term:
        if isinstance(value, Mapping):
            return {name: v.elementwise(lambda x: self._previous(x, context), x) for name, x in value.items()}
        if self.is_steady(value):
            return value
        if not (scalar := self.scalar_of(value)):
            raise InvalidError("`pre`, `edge` and `change` take a variable, not an expression")
        if not context.in_when:
            self.out.unguarded_pre.setdefault(scalar.name, self.place)
        return self.memory(scalar)

    def memory(self, scalar: Scalar) -> ca.SX:
        """`pre(scalar)`"""
        if scalar.name not in self.out.memories:
            symbol = ca.SX.sym(f"pre({scalar.name})")
            self.out.memories[scalar.name] = Memory(symbol, scalar.value, self.place, scalar)
        return self.out.memories[scalar.name].symbol

    def when_branches(self, statement: s.When, context: Context) -> list[tuple[Term, Context]]:
        if context.in_when or context.depth or not context.events:
            raise InvalidError(
                "a `when` cannot stand in another, a `while`, a function or an initial section"
            )
        branches: list[tuple[Term, Context]] = []
        none_before: Term = True
        for condition, _ in statement.branches:
            rises: Term = False
            for value in filter(v.is_symbolic, v.elements(self.value(condition, context))):
                symbol = ca.SX.sym(f"pre(condition {len(self.out.conditions)})")
                self.out.conditions.append(Memory(symbol, value, self.place))
                rises = v.either(rises, v.both(value, v.negation(symbol)))
            fires = self.out.event * v.symbolic(rises)
            if _fires_initially(condition):
                fires = v.either(fires, self.out.initial)
            fires, none_before = v.both(none_before, fires), v.both(none_before, v.negation(fires))
            self.jumps += filter(v.is_symbolic, [fires])
            inner = replace(context, events=False, reached=v.both(context.reached, fires), in_when=True)
            branches.append((fires, inner))
        return branches

    def _sample(self, start: Term, interval: Term) -> ca.SX:
        if not (self.is_steady(start) and self.is_steady(interval)):
            raise NotHandledError("a `sample` whose arguments are not parameters, as of a clock")
        self.require(
            interval > 0, v.Text("The interval of sample must be positive, not ", interval), fatal=True
        )
        tick = ca.SX.sym(f"sample {len(self.out.samplers)}")
        self.out.samplers.append(Sampler(tick, v.symbolic(start), v.symbolic(interval)))
        return tick

    def _delay(self, source: Term, length: Term, longest: Term = None) -> Term:
        longest = length if longest is None else longest
        if not self.is_steady(longest):
            raise InvalidError(
                "a delay that varies needs a parameter as its third argument: its longest time"
            )
        source, length, longest = map(v.symbolic, (source, length, longest))
        if source.is_constant() or length.is_zero():
            return source
        name = f"delay {len(self.out.delays)}"
        result = ca.SX.sym(name)
        value, slope, moment, since, until = (
            ca.SX.sym(f"{part} of {name}") for part in ("value", "slope", "moment", "since", "until")
        )
        is_positive = self._hold(length, ca.SX(0), operator.gt)
        first_mode = len(self.out.modes)
        self._hold(self.out.time - length, until, operator.ge)
        self._hold(since, self.out.time - length, operator.gt)
        self.out.delays.append(
            Delay(
                source,
                length,
                longest,
                self.place,
                result,
                is_positive,
                first_mode,
                value,
                slope,
                moment,
                since,
                until,
            )
        )
        message = v.Text("A delay of ", length, " s is not between 0 and its longest time, ", longest, " s")
        self.require(v.both(length >= 0, length <= longest * _ROUNDING_OF_LIMITS), message, fatal=True)
        variable = s.FlatVariable(name, "Real", "local", (), place=self.place, public=False, final=True)
        self.by_name[name] = Scalar(name, variable, "unknown", result)
        return result

    def hold_relation(self, larger: ca.SX, smaller: ca.SX, *, strict: bool) -> ca.SX:
        return self._hold(larger, smaller, operator.gt if strict else operator.ge)

    def _hold(self, larger: ca.SX, smaller: ca.SX, exceeds: Callable[[ca.SX, Term], ca.SX]) -> ca.SX:
        if self.is_steady(now := exceeds(larger, smaller)):
            return now
        held, distance = ca.SX.sym(f"mode {len(self.out.modes)}"), larger - smaller
        margin = (2 * held - 1) * distance + self._slack(distance, ca.fabs(larger) + ca.fabs(smaller))
        self.out.modes.append(
            Mode(held, now, margin, distance, self.place, lambda x: exceeds(x, 0), (ca.SX(0),))
        )
        return held

    def hold_floor(self, argument: ca.SX) -> ca.SX:
        if self.is_steady(argument):
            return ca.floor(argument)
        held = ca.SX.sym(f"mode {len(self.out.modes)}")
        margin = ca.fmin(argument - held, held + 1 - argument) + self._slack(argument, ca.fabs(argument))
        self.out.modes.append(
            Mode(held, ca.floor(argument), margin, argument, self.place, ca.floor, (held, held + 1))
        )
        return held

    def _slack(self, distance: ca.SX, size: ca.SX) -> ca.SX:
        timed = self.is_steady(ca.substitute(distance, self.out.time, 0))
        return (_TIME_HYSTERESIS if timed else _STATE_HYSTERESIS) * (size + 0.01)

    def require(self, condition: Term, message: v.Text, *, fatal: bool) -> None:
        self.out.assertions.append(Assertion(v.symbolic(condition), message, fatal, self.place))


def _fires_initially(condition: s.Expression) -> bool:
    match condition:
        case s.Operation("{}" | "or", operands):
            return any(map(_fires_initially, operands))
    return condition == s.Operation("initial", ())
