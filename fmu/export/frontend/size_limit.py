"""Refuse a model that is too large before Rumoca spends minutes and gigabytes on it.

Each count is a lower bound: a size or a range that takes more than arithmetic to tell counts as 1. The
lowering counts again.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import suppress

from fmu.errors import BuildError
from fmu.export.frontend import syntax as s
from fmu.export.frontend.expressions import ExpressionParser, winner
from fmu.export.frontend.scopes import Instances, NotResolvedError, Scope
from fmu.export.frontend.staging import StagedSources
from fmu.export.frontend.statements import CodeReader, Places

_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "div": operator.floordiv,
    "^": math.pow, "integer": math.floor, "min": min, "max": max,
}  # fmt: skip
_UNKNOWN = (NotResolvedError, RecursionError, ArithmeticError, ValueError, TypeError)
_SIZES_FROM = {"fill": 1, "zeros": 0, "ones": 0}  # the first of its operands that is a size


def check_size(staging: StagedSources, model: str, name: str) -> None:
    """`name` is what the user calls the model."""
    counter = _Counter(Instances(staging.top_level(), model, None), lambda *at: staging.place(*at) or name)
    with suppress(*_UNKNOWN):  # which Rumoca will explain
        counter.add(counter.instances[""], 1)
    if counter.total > s.MAX_ELEMENTS:
        size, largest = counter.largest
        raise BuildError(
            f"{name} has more than {s.MAX_ELEMENTS:,} variables and parameters, which is the limit of the "
            f"built-in compiler. The largest array is {largest}, with {size:,} elements."
        )
    for place, code in counter.code():
        with suppress(RecursionError):
            counter.check_work(code, place, 1, frozenset())


class _Counter(CodeReader):
    def __init__(self, instances: Instances, places: Places) -> None:
        super().__init__(instances, places)
        self.total, self.largest = 0, (0, "")
        self._components: list[Scope] = []
        self._called: set[tuple[str, int]] = set()

    def add(self, component: Scope, copies: int) -> None:
        self._components.append(component)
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

    def code(self) -> Iterator[tuple[str, object]]:
        """The components' values and sections, as far as they can be read, each with its place."""
        for component in self._components:
            with suppress(BuildError, *_UNKNOWN):
                layer = winner(component)
                if layer and (value := layer.modifier.value) and {":", "("} & set(value.words):
                    yield self.places(*value.span[:2]), self.value(layer)
                for scope in component.family():
                    for section in scope.definition.sections:
                        yield (
                            self.places(*section.file.span(section.start, section.end)[:2]),
                            self.statements(section, scope),
                        )

    def check_work(self, node: object, place: str, turns: int, local: frozenset[str]) -> None:
        """`turns` are those of the enclosing loops, and `local` the names that are not the model's."""
        place = getattr(node, "place", place)
        match node:
            case s.For(iterator, values) | s.Comprehension(_, iterator, values):
                turns, local = turns * self._elements(values, local), local | {iterator}
                if turns > s.MAX_TURNS:
                    raise BuildError(
                        f"{place}: this loop would take {turns:,} turns, and the limit is {s.MAX_TURNS:,}."
                    )
            case s.Operation() if (count := self._elements(node, local)) > s.MAX_ELEMENTS:
                raise BuildError(
                    f"{place}: this array has {count:,} elements, and the limit is {s.MAX_ELEMENTS:,}."
                )
            case s.Call(name) if (name, turns) not in self._called and name in self.functions:
                self._called.add((name, turns))
                own = self.functions[name]
                self.check_work(
                    own, place, turns, frozenset(x.name for x in own.inputs + own.outputs + own.protected)
                )
        for part in s.parts_of(node):
            self.check_work(part, place, turns, local)

    def _elements(self, array: s.Expression, local: frozenset[str]) -> int:
        with suppress(*_UNKNOWN):
            match array:
                case s.Operation(":", bounds):
                    first, step, last = (self._number(x, local) for x in bounds)
                    return max(0, math.floor((last - first) / step) + 1)
                case s.Operation(name, operands) if name in _SIZES_FROM:
                    return int(math.prod(self._number(x, local) for x in operands[_SIZES_FROM[name] :]))
        return 1

    def _sizes(self, words: tuple[str, ...], scope: Scope) -> list[int]:
        try:
            return [max(0, int(self._number(x))) for x in ExpressionParser(words, scope, self).sizes()]
        except _UNKNOWN:
            return []

    def _number(self, expression: s.Expression | None, local: frozenset[str] = frozenset()) -> float:
        match expression:
            case s.Literal(int() | float() as value):
                return value
            case s.Name(text) if text.partition(".")[0] not in local and (
                layer := winner(self.instances[text])
            ):
                return self._number(self.value(layer))
            case s.Operation(name, operands) if name in _ARITHMETIC:
                return _ARITHMETIC[name](*(self._number(x, local) for x in operands))
        raise NotResolvedError("this size")
