"""Rumoca drops or refuses much valid code. That is blanked in its copy, and read from the source instead.

It drops an `assert` inside an if-equation, and calls that stand as equations. It refuses most algorithm
sections, many uses of `when`, `pre`, `delay` and `stream`, and the standard library's tables. It loses a
package's constant that is defined from names which the model gives to arrays, so whatever uses that constant
is withheld too. So is an `import P.*` of which it sees no use, since it then finds no P. If it still refuses
a model after it has checked the types, so are all equations but the connections, and it is told that Boolean
and Integer signals are Real.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import Class, Code, Component, Modifier, ParsedFile
from fmu.export.frontend.outline import equations
from fmu.export.frontend.rumoca_process import RumocaCrash, RumocaError
from fmu.export.frontend.scopes import NotResolvedError, Scope
from fmu.export.frontend.statements import CodeReader
from fmu.export.frontend.tokens import Span

# It fits in the place of `Boolean`. Rumoca counts the potentials of a connector only if all are `Real`.
OTHER_REAL = "TLReal"
_OPERATORS = {"pre", "edge", "change", "sample", "delay", "inStream", "actualStream"}
_OPERATORS |= {"loadResource", "getInstanceName"}
_EXTERNAL = re.compile(r"tableID|ExternalCombi\w+|Strings")
_DISCRETE = ("Boolean", "Integer")
_CONNECTIONS = ("connect", "Connections")


@dataclass(frozen=True)
class Policy:
    """What to withhold beyond the usual."""

    names: frozenset[str] = frozenset()
    imports: frozenset[str] = frozenset()
    everything: bool = False

    def after(self, error: RumocaError) -> "Policy":
        """What to try next. It is the same if there is nothing left."""
        lost = re.search(r"unresolved Flat reference `[^`]*?(\w+)`", str(error))
        if lost and lost[1] not in self.names:
            return replace(self, names=self.names | {lost[1]})
        if unused := frozenset(re.findall(r"unresolved import: '([\w.]+\.\*)'", str(error))) - self.imports:
            return replace(self, imports=self.imports | unused)
        has_checked_types = isinstance(error, RumocaCrash) or re.match("(flatten|todae) failed", str(error))
        return replace(self, everything=True) if has_checked_types else self

    def covers(self, words: Sequence[str]) -> bool:
        return any(
            (word in _OPERATORS and following == "(") or word in self.names or _EXTERNAL.fullmatch(word)
            for word, following in zip(words, (*words[1:], ""), strict=False)
        )


@dataclass
class Withheld:
    """What Rumoca does not see of one file."""

    blanks: list[Span] = field(default_factory=list)
    arguments: list[Span] = field(default_factory=list)  # of modifications, to be blanked with their commas
    types: list[Span] = field(default_factory=list)  # which it is told are `OTHER_REAL`
    streams: list[Span] = field(default_factory=list)  # the names of those that it takes for potentials
    values: set[Span] = field(default_factory=set)  # of declarations and modifiers
    code: dict[Class, list[Code]] = field(default_factory=dict)  # whole sections, or equations of one


def withhold(file: ParsedFile, policy: Policy, package: Scope | None = None) -> Withheld:
    """With the `package` that holds the file, the value of every variable is withheld too."""
    withheld = Withheld()
    for at in (at for at, word in enumerate(file.words) if word == "stream"):
        if file.word(at + 1) == "Real":
            withheld.types.append(file.span(at, at + 2))
        else:
            withheld.blanks.append(file.span(at, at + 1))
    for at in (at for at, word in enumerate(file.words) if word in _DISCRETE and policy.everything):
        if "connector" in file.words[max(0, at - 4) : at - 2] and "=" in file.words[at - 2 : at]:
            withheld.types.append(file.span(at, at + 1))
    for at in (at for at, word in enumerate(file.words) if word == "import"):
        if "".join(file.words[at + 1 : (end := file.find(at, ";"))]).partition('"')[0] in policy.imports:
            withheld.blanks.append(file.span(at, end + 1))
    pending = [(file.content, package)]
    for owner, scope in pending:
        if "function" in owner.prefixes:
            continue
        scope = None if "record" in owner.prefixes else scope  # whose fields may be parameters
        for _, modifier in owner.bases:
            _withhold_values(modifier, scope, policy, withheld)
        for name, element in owner.elements.items():
            if isinstance(element, Class):
                pending.append((element, _varying_member(scope, name)))
                continue
            is_signal = "connector" in owner.prefixes and not element.prefixes & {"parameter", "constant"}
            is_discrete = is_signal and element.type[-1] in _DISCRETE and policy.everything
            if is_discrete or _EXTERNAL.fullmatch(element.type[-1]):
                withheld.types.append(element.type_span)
            if "stream" in element.prefixes:
                withheld.streams.append(element.span)
            _withhold_values(element.modifier, _varying_member(scope, name), policy, withheld)
        for section in owner.sections:
            for code, blanks in _pieces(section, policy):
                withheld.code.setdefault(owner, []).append(code)
                withheld.blanks += blanks
    return withheld


def _varying_member(scope: Scope | None, name: str) -> Scope | None:
    """The element, unless it is a parameter or a constant, or Rumoca needs its value for its size."""
    try:
        if member := scope and scope.member(name):
            list(member.family())
    except (NotResolvedError, RecursionError):
        return None
    if not member or member.has_prefix("parameter") or member.has_prefix("constant"):
        return None
    return None if any(":" in size for x in member.declarations for size in x.modifier.sizes) else member


def _withhold_values(modifier: Modifier, variable: Scope | None, policy: Policy, withheld: Withheld) -> None:
    is_number = variable and list(variable.family())[-1].definition.name in ("Real", "Integer", "Boolean")
    # The derivative of an input or of an expression is refused too.
    if modifier.value and (is_number or policy.covers(modifier.value.words) or "der" in modifier.value.words):
        assert modifier.assignment is not None
        withheld.values.add(modifier.value.span)
        if modifier.span and not modifier.inner:
            withheld.arguments.append(modifier.span)
        else:
            withheld.blanks.append(modifier.assignment)
    for name, inner in modifier.inner.items():
        given = inner.replacement.modifier if isinstance(inner.replacement, Component) else inner
        member = variable if is_number and name == "start" else _varying_member(variable, name)
        _withhold_values(given, member, policy, withheld)


def _pieces(section: Code, policy: Policy) -> Iterator[tuple[Code, list[Span]]]:
    """The outermost equations to read, and what to blank of each: all, or all but its connections."""
    file = section.file
    if section.kind == "algorithm":
        yield section, [file.span(section.start - 1 - section.is_initial, section.end)]
        return
    for start, end, plain in equations(file, section.start, section.end):
        words = file.words[start:end]
        others = [x for x in plain if file.word(x.start) not in (*_CONNECTIONS, "annotation")]
        calls = [x for x in others if file.find(x.start, "=", ";") >= x.end]
        is_dropped = any(file.word(x.start) != "assert" or x.conditions for x in calls)
        if others and (policy.everything or is_dropped or "when" in words or policy.covers(words)):
            ranges = [(start, end)] if len(others) == len(plain) else [(x.start, x.end + 1) for x in others]
            ranges += _whens(file, start, end)
            yield section._replace(start=start, end=end), [file.span(*tokens) for tokens in ranges]


def _whens(file: ParsedFile, start: int, end: int) -> Iterator[tuple[int, int]]:
    """From each `when` to the end of its `end when;`. They cannot be nested, nor hold a connection."""
    marks = [at for at in range(start, end) if file.word(at) == "when"]
    return ((first, file.find(last, ";") + 1) for first, last in zip(marks[::2], marks[1::2], strict=False))


def read_withheld(reader: CodeReader, code: dict[Class, list[Code]], model: s.FlatModel) -> None:
    """Add to the flat model the code of each of its components."""
    for name in reader.instances.names if code else ():
        try:
            family = {scope.definition: scope for scope in reader.instances[name].family()}
        except NotResolvedError:
            if name in model.variables:
                continue
            raise s.unsupported(model.name, f"the class of {name}") from None
        for definition, scope in family.items():
            for piece in code.get(definition, ()):
                if reader.instances[name].is_array and not name.endswith("]"):  # it was not split up
                    place = reader.places(*piece.file.span(piece.start, piece.end)[:2])
                    raise s.unsupported(place, f"the size of the array of components {name}")
                statements = reader.statements(piece, scope)
                section = model.initial if piece.is_initial else model.dynamic
                if piece.kind == "equation":
                    section.equations.extend(statements)
                elif statements:
                    section.algorithms.append(s.Algorithm(statements, statements[0].place))
