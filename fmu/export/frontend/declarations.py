"""The classes, components and modifiers in a file. Equations and algorithms are only marked out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from fmu.export.frontend.tokens import CLASS_KINDS, Span, TokenEditor

ClassName = tuple[str, ...]  # its parts, the first empty for a name that begins with a dot

_PREFIXES = {
    "redeclare", "each", "final", "inner", "outer", "replaceable", "encapsulated", "partial", "expandable",
    "operator", "pure", "impure", "flow", "stream", "discrete", "parameter", "constant", "input", "output",
}  # fmt: skip
_SECTIONS = ("equation", "algorithm", "initial", "external")
_ENDS_A_SECTION = ("", "public", "protected", "equation", "algorithm", "external")
_AFTER_A_VALUE = (",", ")", ";", "annotation", "constrainedby")
_CONTINUES_A_VALUE = ("=", "then", "else")


class Phrase(NamedTuple):
    """What follows `=`."""

    words: tuple[str, ...]
    span: Span


@dataclass(eq=False)
class Modifier:
    inner: dict[str, Modifier] = field(default_factory=dict)
    value: Phrase | None = None
    each: bool = False
    sizes: tuple[tuple[str, ...], ...] = ()  # the words of each pair of brackets that come before it
    replacement: Component | Class | None = None  # by `redeclare`
    span: Span | None = None  # where it is an argument of another
    assignment: Span | None = None  # of the `=` and the value


@dataclass(eq=False)
class Component:
    name: str
    type: ClassName
    modifier: Modifier
    prefixes: set[str]
    span: Span  # of its name
    type_span: Span
    is_conditional: bool = False
    constraint: Modifier | None = None  # after `constrainedby`


class Code(NamedTuple):
    """An equation or algorithm section, without its keywords."""

    kind: str
    is_initial: bool
    file: ParsedFile
    start: int
    end: int


@dataclass(eq=False)
class Class:
    name: str
    prefixes: set[str] = field(default_factory=set)  # with its kind
    elements: dict[str, Component | Class] = field(default_factory=dict)
    bases: list[tuple[ClassName, Modifier]] = field(default_factory=list)  # no name: the inherited namesake
    imports: dict[str, ClassName] = field(default_factory=dict)
    imported_packages: list[ClassName] = field(default_factory=list)
    literals: list[str] = field(default_factory=list)  # of an enumeration
    is_short: bool = False
    constraint: Modifier | None = None  # after `constrainedby`
    sections: list[Code] = field(default_factory=list)
    external: str | None = None  # the function that an external one calls

    @property
    def open_fields(self) -> list[str]:
        """The inputs of a record's constructor."""
        fields = (x for x in self.elements.values() if isinstance(x, Component))
        return [x.name for x in fields if not (x.prefixes & {"constant", "final"} and x.modifier.value)]


class ParsedFile(TokenEditor):
    """`content` holds its top-level classes, and `arguments` the place of each part of a modification."""

    def __init__(self, source: int, text: str) -> None:
        super().__init__(text)
        self.source = source
        self._at = self.find(0, ";") if self.word(0) == "within" else 0
        self.arguments: list[Span] = []
        self.content = Class("")
        self._read_elements(self.content)

    def _next(self) -> str:
        self._at += 1
        return self.word(self._at - 1)

    def _take(self, *words: str) -> bool:
        found = self.word(self._at) in words
        self._at += found
        return found

    def _span(self, start: int) -> Span:
        return self.span(start, self._at)

    def span(self, start: int, end: int) -> Span:
        """Of these tokens. A file that is cut short has none to give."""
        last = len(self.spans) - 1
        return Span(self.source, self.spans[min(start, last)][0], self.spans[min(end - 1, last)][1])

    def _read_elements(self, owner: Class) -> None:
        while self.word(self._at) not in ("", "end"):
            if self._take(";", "public", "protected"):
                continue
            if self.word(self._at) in _SECTIONS:
                self._read_section(owner)
                continue
            if self._take("import"):
                self._read_import(owner)
            elif self._take("extends"):
                owner.bases.append((self._name(), self._modifier()))
            elif not self._take("annotation"):
                owner.elements |= {element.name: element for element in self._element(several=True)}
            self._at = self.find(self._at, ";")

    def _read_section(self, owner: Class) -> None:
        is_initial = self._take("initial")
        kind, start = self._next(), self._at
        while not (self.word(self._at) in _ENDS_A_SECTION or self._ends(owner)):
            if self.word(self._at) == "initial" and self.word(self._at + 1) != "(":
                break
            self._at += 1
        if kind != "external":
            owner.sections.append(Code(kind, is_initial, self, start, self._at))
            return
        bracket = self.find(start, "(", "annotation", ";")
        owner.external = self.word(bracket - 1) if self.word(bracket) == "(" else owner.name

    def _ends(self, owner: Class) -> bool:
        return self.words[self._at : self._at + 3] == ["end", owner.name, ";"]

    def _read_import(self, owner: Class) -> None:
        name = self._name()
        if self._take("="):
            owner.imports[name[0]] = self._name()
        elif self._take(".*") or name[-1] == "*":
            owner.imported_packages.append(name[:-1] if name[-1] == "*" else name)
        elif name[-1] == "{":
            listed = self.words[self._at : self.find(self._at, "}") : 2]
            owner.imports |= {member: (*name[:-1], member) for member in listed}
            self._at -= 1
        else:
            owner.imports[name[-1]] = name

    def _name(self) -> ClassName:
        parts = ["" if self.word(self._at) == "." else self._next()]
        while self._take("."):
            parts.append(self._next())
        return tuple(parts)

    def _prefixes(self) -> set[str]:
        start = self._at
        while self.word(self._at) in _PREFIXES:
            self._at += 1
        return set(self.words[start : self._at])

    def _element(self, several: bool) -> list[Component] | list[Class]:
        prefixes = self._prefixes()
        if self._take(*CLASS_KINDS) or "operator" in prefixes:
            defined = self._class(prefixes | {self.word(self._at - 1)})
            if "replaceable" in prefixes:
                defined.constraint = self._constraint()
            return [defined]
        start = self._at
        kind, type_span, components = self._name(), self._span(start), []
        sizes = self._sizes()
        while True:
            name, span = self._next(), self._span(self._at - 1)
            components.append(Component(name, kind, self._modifier(), prefixes, span, type_span))
            components[-1].modifier.sizes += sizes
            components[-1].is_conditional = self.word(self._at) == "if"
            self._at = self.find(self._at, ",", ";", ")", "constrainedby")
            if not (several and self._take(",")):
                break
        components[-1].constraint = self._constraint()
        return components

    def _constraint(self) -> Modifier | None:
        self._at = self.find(self._at, ",", ";", ")", "constrainedby")
        if not self._take("constrainedby"):
            return None
        self._name()
        return self._modifier()

    def _class(self, prefixes: set[str]) -> Class:
        extends_namesake = self._take("extends")
        defined = Class(self._next(), prefixes)
        if extends_namesake:
            defined.bases.append(((), self._modifier()))
        elif self._take("="):
            defined.is_short = True
            self._prefixes()
            if self._take("enumeration"):
                while self._take("(", ","):
                    defined.literals.append(self.word(self._at))
                    self._at = self.find(self._at, ",", ")")
                self._at += 1
            else:
                defined.bases.append((self._name(), self._modifier()))
            return defined
        while self.word(self._at).startswith(('"', "+")):
            self._at += 1
        self._read_elements(defined)
        self._at += 2
        return defined

    def _sizes(self) -> tuple[tuple[str, ...], ...]:
        if self.word(start := self._at) != "[":
            return ()
        self._at = self.find(start + 1, "]") + 1
        return (tuple(self.words[start : self._at]),)

    def _modifier(self) -> Modifier:
        modifier = Modifier(sizes=self._sizes())
        if self.word(self._at) == "(":
            while self._take("(", ",") and self.word(self._at) != ")":
                self._read_argument(modifier)
            self._at += 1
        if self._take("="):
            start = self._at
            self._at = self._end_of_value()
            modifier.value = Phrase(tuple(self.words[start : self._at]), self._span(start))
            modifier.assignment = self._span(start - 1)
        return modifier

    def _end_of_value(self) -> int:
        """It ends before a component's condition, and before a description."""
        end = self.find(self._at, *_AFTER_A_VALUE, "if")
        while self.word(end) == "if" and self.word(end - 1) in _CONTINUES_A_VALUE:
            end = self.find(end + 1, *_AFTER_A_VALUE, "if")
        last = end
        while self.word(last - 1).startswith('"') and self.word(last - 2) == "+":
            last -= 2
        described = self.word(last - 1).startswith('"') and self.word(last - 2) not in _CONTINUES_A_VALUE
        return last - 1 if described else end

    def _read_argument(self, parent: Modifier) -> None:
        start, prefixes = self._at, self._prefixes()
        if prefixes & {"redeclare", "replaceable"}:
            self._at = start
            (replacement,) = self._element(several=False)
            name, modifier = replacement.name, Modifier(replacement=replacement)
        else:
            name, *inner = self._name()
            modifier = self._modifier()
            for part in reversed(inner):
                modifier = Modifier({part: modifier})
        self._at = self.find(self._at, ",", ")")
        modifier.each, modifier.span = "each" in prefixes, self._span(start)
        self.arguments.append(modifier.span)
        parent.inner[name] = _joined(parent.inner[name], modifier) if name in parent.inner else modifier


def _joined(first: Modifier, second: Modifier) -> Modifier:
    """As in `x(start = 1), x(fixed = true)`."""
    for name, modifier in second.inner.items():
        first.inner[name] = _joined(first.inner[name], modifier) if name in first.inner else modifier
    first.value, first.replacement = first.value or second.value, first.replacement or second.replacement
    return first
