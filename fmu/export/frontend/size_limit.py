"""Refuse a model that is too large before Rumoca spends minutes and gigabytes on it.

The count is a lower bound: a size that takes more than arithmetic to tell counts as 1. The lowering
counts again.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress

from fmu.errors import BuildError
from fmu.export.frontend import syntax as s
from fmu.export.frontend.expressions import ExpressionParser, Resolver, winner
from fmu.export.frontend.scopes import Instances, NotResolvedError, Scope

_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "div": operator.floordiv,
    "^": math.pow, "integer": math.floor, "min": min, "max": max,
}  # fmt: skip
_UNKNOWN = (NotResolvedError, RecursionError, ArithmeticError, ValueError, TypeError)


def check_size(top: Scope, model: str, name: str) -> None:
    """`name` is what the user calls the model."""
    counter = _Counter(Instances(top, model, None))
    with suppress(*_UNKNOWN):  # which Rumoca will explain
        counter.add(counter.instances[""], 1)
    if counter.total > s.MAX_ELEMENTS:
        size, largest = counter.largest
        raise BuildError(
            f"{name} has more than {s.MAX_ELEMENTS:,} variables and parameters, which is the limit of the "
            f"built-in compiler. The largest array is {largest}, with {size:,} elements."
        )


class _Counter(Resolver):
    total, largest = 0, (0, "")

    def function(self, scope: Scope) -> str:
        raise NotResolvedError("a call")

    def add(self, component: Scope, copies: int) -> None:
        if not (names := component.components()):
            self.total += copies
            self.largest = max(self.largest, (copies, s.without_subscripts(component.prefix or "")[:-1]))
        owners = {name: x for x in reversed(list(component.family())) for name in x.definition.elements}
        for name in names:
            member = component.member(name)
            if self.total > s.MAX_ELEMENTS or not member or member.declarations[0].is_conditional:
                continue
            sizes = [
                x for words in member.declarations[0].modifier.sizes for x in self._sizes(words, owners[name])
            ]
            if count := math.prod(sizes):
                self.add(member, copies * count)

    def _sizes(self, words: tuple[str, ...], scope: Scope) -> list[int]:
        try:
            return [max(0, int(self._number(x))) for x in ExpressionParser(words, scope, self).sizes()]
        except _UNKNOWN:
            return []

    def _number(self, expression: s.Expression | None) -> float:
        match expression:
            case s.Literal(int() | float() as value):
                return value
            case s.Name(text) if layer := winner(self.instances[text]):
                return self._number(self.value(layer))
            case s.Operation(name, operands) if name in _ARITHMETIC:
                return _ARITHMETIC[name](*map(self._number, operands))
        raise NotResolvedError("this size")
