"""Parse the value of a modifier, with its names resolved as they are where it is written."""

import re
from collections.abc import Callable, Container
from dataclasses import replace

from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import Modifier, Phrase
from fmu.export.frontend.scopes import Layer, NotResolvedError, Scope
from fmu.export.frontend.tokens import DEPTH

# From the loosest to the tightest. A sign or `not` may open an operand at its level.
_LEVELS = (
    ("or",),
    ("and",),
    ("<", "<=", ">", ">=", "==", "<>"),
    ("+", "-", ".+", ".-"),
    ("*", "/", ".*", "./"),
    ("^", ".^"),
)
_NOT, _SIGN = 2, 3
_MAX_DEPTH = 30  # of constants that are defined by others


def winner(scope: Scope) -> Layer | None:
    """The modifier that gives a variable its value."""
    return next((layer for layer, _ in scope.layers if layer.modifier.value), None)


def parse(layer: Layer, known: Container[str], depth: int = 0) -> s.Expression:
    """`known` are the flat model's variables and components, without subscripts.

    Raises `NotResolvedError` for what only Rumoca can tell, such as the function that a call means.
    """
    assert layer.modifier.value is not None
    if depth > _MAX_DEPTH:
        raise NotResolvedError("a constant that depends on itself")
    words, span = layer.modifier.value
    if layer.fields and words[0] == "{" and "for" not in words and (items := _listed(words)):
        layers = (replace(layer, modifier=Modifier(value=Phrase(tuple(item), span))) for item in items)
        return s.Operation("{}", tuple(parse(item, known, depth) for item in layers))
    if layer.fields and (record := _constructed(layer.modifier.value, layer.scope)):
        for name in layer.fields:
            record = record and record.member(name)
        return _constant(record, known, depth)
    expression = _Parser(words, layer.scope, known, depth).whole()
    for name in layer.fields:
        expression = s.Field(expression, name)
    return expression


def _constant(scope: Scope | None, known: Container[str], depth: int) -> s.Expression:
    if not (layer := scope and winner(scope)):
        raise NotResolvedError("a constant without a value")
    return parse(layer, known, depth + 1)


def _listed(words: tuple[str, ...]) -> list[list[str]] | None:
    """The items between a bracket and its match, if that is the last word."""
    items: list[list[str]] = [[]]
    depth = 0
    for word in words[1:-1]:
        if (depth := depth + DEPTH.get(word, 0)) < 0:
            return None
        if depth == 0 and word == ",":
            items.append([])
        else:
            items[-1].append(word)
    return items


def _constructed(value: Phrase, scope: Scope) -> Scope | None:
    """The record that `R(1, b = x)` makes, if the value is no more than that."""
    name, _, _ = "".join(value.words).partition("(")
    if not (re.fullmatch(r"[\w.]+", name) and "(" in value.words):
        return None
    if (arguments := _listed(value.words[value.words.index("(") :])) is None:
        return None
    record = scope.look_up_class(tuple(name.split(".")))
    if record.definition.prefixes & {"record", "operator"} != {"record"}:
        return None
    positional = [words for words in arguments if words and words[1:2] != ["="]]
    if positional and record.bases:
        raise NotResolvedError("the order of inherited fields")
    named = dict(zip(record.definition.open_fields, positional, strict=False))
    named |= {words[0]: words[2:] for words in arguments if words[1:2] == ["="]}
    given = {name: Modifier(value=Phrase(tuple(words), value.span)) for name, words in named.items()}
    return replace(record, layers=((Layer(Modifier(given), scope), ()),))


class _Parser:
    def __init__(self, words: tuple[str, ...], scope: Scope, known: Container[str], depth: int) -> None:
        self._words, self._at = (*words, "", ""), 0
        self._scope, self._known, self._depth = scope, known, depth
        self._ends: list[s.Expression] = []  # what `end` means, in each subscript that is open
        self._iterators = {words[at + 1] for at, word in enumerate(words[:-1]) if word == "for"}

    def whole(self) -> s.Expression:
        expression = self._expression()
        self._expect("")
        return expression

    def _take(self, *words: str) -> str | None:
        if self._words[self._at] not in words:
            return None
        return self._next()

    def _next(self) -> str:
        self._at = min(self._at + 1, len(self._words) - 1)
        return self._words[self._at - 1]

    def _expect(self, word: str) -> None:
        if self._next() != word:
            raise NotResolvedError(" ".join(self._words))

    def _expression(self) -> s.Expression:
        if self._take("if", "elseif"):
            condition = self._expression()
            self._expect("then")
            then = self._expression()
            self._take("else")
            return s.Conditional(condition, then, self._expression())
        bounds = self._separated(":", self._operation)
        if len(bounds) == 1:
            return bounds[0]
        return s.Operation(":", bounds if len(bounds) == 3 else (bounds[0], s.Literal(1), bounds[1]))

    def _separated(self, separator: str, item: Callable[[], s.Expression]) -> tuple[s.Expression, ...]:
        items = [item()]
        while self._take(separator):
            items.append(item())
        return tuple(items)

    def _operation(self, level: int = 0) -> s.Expression:
        if level == len(_LEVELS):
            return self._primary()
        if level == _NOT and self._take("not"):
            return s.Operation("not", (self._operation(level),))
        sign = self._take(*_LEVELS[level]) if level == _SIGN else None
        left = self._operation(level + 1)
        if sign in ("-", ".-"):
            left = s.Operation("negate", (left,))
        while operator := self._take(*_LEVELS[level]):
            left = s.Operation(operator, (left, self._operation(level + 1)))
        return left

    def _primary(self) -> s.Expression:
        word = self._next()
        if word[:1].isdigit():
            return s.Literal(int(word) if word.isdigit() else float(word))
        if word in ("true", "false"):
            return s.Literal(word == "true")
        if word == "end" and self._ends:
            return self._ends[-1]
        if word == "(":
            inner = self._expression()
            self._expect(")")
            return self._subscripted(inner)
        if word == "{":
            items = self._arguments("}")
            return items if isinstance(items, s.Comprehension) else s.Operation("{}", items)
        if word == "[":
            rows = self._separated(";", lambda: s.Operation("[,]", self._separated(",", self._expression)))
            self._expect("]")
            return s.Operation("[;]", rows)
        parts = ["", self._next()] if word == "." else [word]
        while self._take("."):
            parts.append(self._next())
        return self._call(parts) if self._take("(") else self._reference(parts)

    def _arguments(self, closing: str) -> tuple[s.Expression, ...] | s.Comprehension:
        items: tuple[s.Expression, ...] | s.Comprehension
        items = listed = self._separated(",", self._expression)
        if self._take("for"):
            iterator = self._next()
            self._expect("in")
            items = s.Comprehension(listed[0], iterator, self._expression())
        self._expect(closing)
        return items

    def _call(self, parts: list[str]) -> s.Expression:
        is_built_in = parts[:-1] == ["Modelica", "Math"] or not (parts[1:] or self._scope.look_up(parts[0]))
        if not (is_built_in and parts[-1] in s.BUILT_IN_FUNCTIONS):
            raise NotResolvedError(".".join(parts))
        arguments = self._arguments(")")
        return s.Operation(parts[-1], arguments if isinstance(arguments, tuple) else (arguments,))

    def _subscripted(self, expression: s.Expression) -> s.Expression:
        while bracket := self._take("[", "."):
            if bracket == ".":
                expression = s.Field(expression, self._next())
                continue
            subscripts: list[s.Expression | None] = []
            while not subscripts or self._take(","):
                self._ends.append(s.Operation("size", (expression, s.Literal(len(subscripts) + 1))))
                subscripts.append(None if self._take(":") else self._expression())
                self._ends.pop()
            self._expect("]")
            expression = s.Index(expression, tuple(subscripts))
        return expression

    def _reference(self, parts: list[str]) -> s.Expression:
        if parts[0] in self._iterators:
            if self._scope.look_up(parts[0]):
                raise NotResolvedError(f"an iterator with a namesake, {parts[0]}")
            return self._subscripted(s.Name(".".join(parts)))
        found = self._scope.look_up(parts[0])
        if found is None and parts == ["time"]:
            return s.Name("time")
        for part in parts[1:]:
            literals = [x for scope in found.family() for x in scope.definition.literals] if found else []
            if part in literals:
                return s.Literal(literals.index(part) + 1)
            found = (found and not _is_outer(found) and found.member(part)) or None
        if not (found and found.declarations) or _is_outer(found):
            raise NotResolvedError(".".join(parts))
        if found.prefix is None:  # a constant of a package, which the flat model does not list
            return self._subscripted(_constant(found, self._known, self._depth))
        if s.without_subscripts(found.prefix[:-1]) not in self._known:
            raise NotResolvedError(found.prefix)
        return self._subscripted(s.Name(found.prefix[:-1]))


def _is_outer(scope: Scope) -> bool:
    return any("outer" in declared.prefixes for declared in scope.declarations)
