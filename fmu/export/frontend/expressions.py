"""Parse expressions, with their names resolved as they are where they are written."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import Modifier, Phrase
from fmu.export.frontend.scopes import Instances, Layer, NotResolvedError, Scope, UnknownNameError
from fmu.export.frontend.text import IDENTIFIER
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
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_NAMED_OPERANDS = {
    "homotopy": ("actual", "simplified"),
    "delay": ("expr", "delayTime", "delayMax"),
    "sample": ("start", "interval"),
    "assert": ("condition", "message", "level"),
}
_OTHER_BUILT_INS = frozenset({
    "terminate", "terminal", "cardinality", "spatialDistribution", "array", "Clock",
    "previous", "hold", "subSample", "superSample", "shiftSample", "backSample", "noClock", "interval",
    "firstTick", "transition", "initialState", "activeState", "ticksInState", "timeInState", "pure", "rooted",
    "Connections",
})  # fmt: skip


def winner(scope: Scope) -> Layer | None:
    """The modifier that gives a variable its value."""
    return next((layer for layer, _ in scope.layers if layer.modifier.value), None)


class Resolver(ABC):
    """What the names of one model mean. Its methods raise `NotResolvedError` for what they cannot tell."""

    def __init__(self, instances: Instances) -> None:
        self.instances = instances
        self._depth = 0

    @abstractmethod
    def function(self, scope: Scope) -> str:
        """The name in the flat model of this function, or of this record's constructor."""

    def value(self, layer: Layer, local: Collection[str] = ()) -> s.Expression:
        """That of a modifier. `local` are the variables of the function in which it is written."""
        assert layer.modifier.value is not None
        words, span = layer.modifier.value
        if layer.fields and words[:1] == ("{",) and "for" not in words and (items := _listed(words)):
            layers = (replace(layer, modifier=Modifier(value=Phrase(tuple(item), span))) for item in items)
            return s.Operation("{}", tuple(self.value(item, local) for item in layers))
        if layer.fields and (record := _constructed(layer.modifier.value, layer.scope)):
            for name in layer.fields:
                record = record and record.member(name)
            return self.constant(record)
        expression = ExpressionParser(words, layer.scope, self, local).whole()
        for name in layer.fields:
            expression = s.Field(expression, name)
        return expression

    def constant(self, scope: Scope | None) -> s.Expression:
        """The value of a package's constant, which the flat model does not list."""
        if self._depth > _MAX_DEPTH:
            raise NotResolvedError("a constant that depends on itself")
        self._depth += 1
        try:
            if layer := scope and winner(scope):
                value = self.value(layer)
                return s.Share(value, layer.subscripts, 0) if layer.subscripts else value
            if not (scope and scope.components()) or scope.is_array:
                raise NotResolvedError("a constant without a value")
            fields = tuple((name, self.constant(scope.member(name))) for name in scope.components())
            return s.Call(self.function(scope), (), fields)
        finally:
            self._depth -= 1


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


def _text(word: str) -> str:
    """Spans count bytes, so the files have been read as Latin-1."""
    text = word[1:-1].encode("latin-1").decode(errors="replace")
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), text)


def in_order(name: str, call: s.Call) -> tuple[s.Expression, ...]:
    """The operands of a built-in function, some of which may be given by name."""
    named = dict(call.named)
    rest = _NAMED_OPERANDS.get(name, ())[len(call.positional) :][: len(named)]
    if name != "String" and set(rest) != set(named):  # the format of a number in a message is not kept
        raise NotResolvedError(f"these named arguments of `{name}`")
    return (*call.positional[: 1 if name == "String" else None], *(named[key] for key in rest))


class ExpressionParser:
    def __init__(
        self, words: Sequence[str], scope: Scope, resolver: Resolver, local: Collection[str] = ()
    ) -> None:
        self._words, self._at = (*words, "", ""), 0
        self._scope, self._resolver = scope, resolver
        self._local = list(local)  # with the iterators of the loops that are open
        self._ends: list[s.Expression] = []  # what `end` means, in each subscript that is open

    def whole(self) -> s.Expression:
        expression = self._expression()
        self._expect("")
        return expression

    def sizes(self) -> list[s.Expression | None]:
        """Those of a declaration, in brackets."""
        self._expect("[")
        return self._subscripts(s.Literal(0))

    def _peek(self, ahead: int = 0) -> str:
        return self._words[min(self._at + ahead, len(self._words) - 1)]

    def _take(self, *words: str) -> str | None:
        if self._words[self._at] not in words:
            return None
        return self._next()

    def _next(self) -> str:
        self._at = min(self._at + 1, len(self._words) - 1)
        return self._words[self._at - 1]

    def _expect(self, word: str) -> None:
        if (found := self._next()) != word:
            raise NotResolvedError(f"`{found}` in this place")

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
        if word == "." and self._peek()[:1].isdecimal():
            word += self._next()
        if re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", word):
            return s.Literal(int(word) if re.fullmatch(r"[0-9]{1,18}", word) else float(word))
        if word in ("true", "false"):
            return s.Literal(word == "true")
        if word.startswith('"'):
            return s.Literal(_text(word))
        if word == "end" and self._ends:
            return self._ends[-1]
        if word == "(":
            items = self._separated(",", self._result)
            self._expect(")")
            return self._subscripted(items[0]) if len(items) == 1 else s.Operation("()", items)
        if word == "{":
            listed, is_comprehension = self._arguments("}")
            return listed.positional[0] if is_comprehension else s.Operation("{}", in_order("{}", listed))
        if word == "[":
            rows = self._separated(";", lambda: s.Operation("[,]", self._separated(",", self._expression)))
            self._expect("]")
            return s.Operation("[;]", rows)
        parts = ["", self._next()] if word == "." else [word]
        while self._take("."):
            parts.append(self._next())
        if not re.fullmatch(rf"{IDENTIFIER}|'.*'", parts[0] or parts[-1]):
            raise NotResolvedError(f"`{word}` in this place")
        return self._call(parts) if self._take("(") else self._reference(parts)

    def _result(self) -> s.Expression:
        """One of `(a, , c)`."""
        return s.Operation("()", ()) if self._peek() in (",", ")") else self._expression()

    def _iterators_ahead(self) -> list[str]:
        """Those of the comprehension that begins here. They are declared after their use."""
        names, depth = list[str](), 0
        for at in range(self._at, len(self._words)):
            word = self._words[at]
            if (depth := depth + DEPTH.get(word, 0)) < 0 or (depth == 0 and word == "," and not names):
                break
            if depth == 0 and word in ("for", ","):
                names.append(self._words[at + 1])
        return names

    def _iterators(self) -> list[tuple[str, s.Expression]]:
        """`i in 1:2, j in 1:i`"""
        iterators: list[tuple[str, s.Expression]] = []
        while not iterators or self._take(","):
            name = self._next()
            if not self._take("in"):
                raise NotResolvedError("`for` without a range")
            iterators.append((name, self._expression()))
            self._local.append(name)
        return iterators

    def _arguments(self, closing: str) -> tuple[s.Call, bool]:
        """The items up to the closing bracket, and whether they are one comprehension."""
        positional, named = list[s.Expression](), list[tuple[str, s.Expression]]()
        outside, iterators = list(self._local), self._iterators_ahead()
        self._local += iterators
        while self._peek() != closing and (not (positional or named) or self._take(",")):
            if self._peek(1) == "=":
                name, _ = self._next(), self._next()
                named.append((name, self._expression()))
            else:
                positional.append(self._expression())
        self._local = list(outside)
        if is_comprehension := bool(positional and self._take("for")):
            for name, values in self._iterators():  # the last iterator is the first dimension
                positional[0] = s.Comprehension(positional[0], name, values)
            self._local = outside
        self._expect(closing)
        return s.Call("", tuple(positional), tuple(named)), is_comprehension

    def _call(self, parts: list[str]) -> s.Expression:
        name, found = parts[-1], parts[0] and self._scope.look_up(parts[0])
        is_predefined = len(parts) == 1 + (parts[0] == "") and not (found and found.parent)
        call, _ = self._arguments(")")
        if name in s.BUILT_IN_FUNCTIONS and (is_predefined or parts[:-1] == ["Modelica", "Math"]):
            operands = in_order(name, call)
            return s.Operation("noEvent", operands[1:]) if name == "smooth" else s.Operation(name, operands)
        if is_predefined and name == "getInstanceName" and self._scope.prefix is not None:
            return s.Literal(f"{self._resolver.instances.model.rpartition('.')[2]}.{self._scope.prefix}"[:-1])
        if not found and parts[0] in _OTHER_BUILT_INS:
            raise NotResolvedError(f"`{'.'.join(parts)}`")
        if parts[0] in self._local:
            raise NotResolvedError(f"a function as an argument ({name})")
        return replace(call, function=self._resolver.function(self._scope.look_up_class(tuple(parts))))

    def _subscripts(self, base: s.Expression) -> list[s.Expression | None]:
        subscripts: list[s.Expression | None] = []
        while not subscripts or self._take(","):
            self._ends.append(s.Operation("size", (base, s.Literal(len(subscripts) + 1))))
            subscripts.append(None if self._take(":") else self._expression())
            self._ends.pop()
        self._expect("]")
        return subscripts

    def _subscripted(self, expression: s.Expression) -> s.Expression:
        while bracket := self._take("[", "."):
            if bracket == ".":
                expression = s.Field(expression, self._next())
            else:
                expression = s.Index(expression, tuple(self._subscripts(expression)))
        return expression

    def _reference(self, parts: list[str]) -> s.Expression:
        written = ".".join(parts)
        if parts[0] in self._local:
            path: s.Expression = s.Name(parts[0])
            for part in parts[1:]:
                path = s.Field(path, part)
            return self._subscripted(path)
        found = self._scope.look_up(parts[0])
        if found is None and parts == ["time"]:
            return s.Name("time")
        for part in parts[1:]:
            literals = [x for scope in found.family() for x in scope.definition.literals] if found else []
            if part in literals:
                return s.Literal(literals.index(part) + 1)
            found = found and self._resolver.instances.inner(found).member(part)
        if found is None:
            raise UnknownNameError(written)
        if not found.declarations:
            raise NotResolvedError(f"the class {written} as a value")
        found = self._resolver.instances.inner(found)
        if found.prefix is None:
            return self._subscripted(self._resolver.constant(found))
        if found.prefix.partition(".")[0] in self._local:
            raise NotResolvedError(f"a local name that hides {written}")
        return self._variable(found.prefix[:-1])

    def _variable(self, name: str) -> s.Expression:
        if name not in self._resolver.instances:
            raise NotResolvedError(f"the reference to `{name}`")
        return self._subscripted(s.Name(name))
