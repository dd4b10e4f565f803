"""Mend or refuse the parameter bindings that Rumoca gets wrong.

It replaces some bindings by their value, so that a parameter would stop following another: in a record that
is passed to a component, and in a short class definition. The place of the value in the source gives it away.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

from fmu.export import syntax as s
from fmu.export.sources import IDENTIFIER


@dataclass(frozen=True)
class Span:
    source: int
    start: int
    end: int


@dataclass(frozen=True)
class Origin:
    """Where a variable is declared, and where its value is written."""

    declaration: Span
    value: Span
    modifies_record: bool


def mend_bindings(
    variables: dict[str, s.Variable], origins: dict[str, Origin], text: Callable[[Span], str]
) -> dict[str, s.Variable]:
    mended = dict(variables)
    sharing: dict[Span, list[str]] = defaultdict(list)
    for name, origin in origins.items():
        if origin.modifies_record:
            sharing[origin.value].append(name)
    for value, names in sharing.items():
        if len({origins[name].declaration for name in names}) == 1:
            continue
        originals = [name for name in names if _contains(origins[name].declaration, value, text)]
        for name in set(names) - set(originals):
            if originals:
                nearest = max(originals, key=partial(_shared_depth, name))
                mended[name] = replace(mended[name], binding=s.Name(nearest))
            else:
                mended[name] = replace(mended[name], structural=True)

    _mend_short_classes(mended, origins, text)
    return mended


def _mend_short_classes(
    variables: dict[str, s.Variable], origins: dict[str, Origin], text: Callable[[Span], str]
) -> None:
    """In `model B = A(k = gain)`, Rumoca takes the default of `gain`, however it is modified or set."""
    parameters = {name.rpartition(".")[2] for name, x in variables.items() if x.role == "parameter"}
    for name, origin in origins.items():
        value = origin.value
        if isinstance(variables[name].binding, s.Name):
            continue
        if used := parameters.intersection(re.findall(rf"(?<![\w.]){IDENTIFIER}", text(value))):
            before = text(Span(value.source, max(0, value.start - 2000), value.start)).rpartition(";")[2]
            if re.search(rf"\b(?:model|block|class|record)\s+{IDENTIFIER}\s*=", before):
                variables[name] = _bound_outside(variables[name], text(value).strip(), min(used), variables)


def _bound_outside(
    variable: s.Variable, value: str, used: str, variables: dict[str, s.Variable]
) -> s.Variable:
    """A value that is a plain name can be looked up, if only one of the enclosing models has that name."""
    owners = variable.name.split(".")[:-2]
    names = (".".join([*owners[:depth], value]) for depth in range(len(owners) + 1))
    found = [variables[name] for name in names if name in variables]
    if len(found) == 1 and variable.type == "Real" and not (variable.structural or variable.shape):
        return replace(variable, binding=s.Name(found[0].name))
    feature = f"a short class definition that binds {variable.name} to the parameter {used}"
    raise s.unsupported(variable.place, feature)


def _shared_depth(name: str, other: str) -> int:
    pairs = zip(name.split("."), other.split("."), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _contains(declaration: Span, value: Span, text: Callable[[Span], str]) -> bool:
    after = declaration.source == value.source and declaration.start <= value.start
    return after and ";" not in text(Span(value.source, declaration.start, value.start))


def is_overridden_in_vain(record: str, declaration: str, code: str) -> bool:
    """Whether a record modified as `r(a = 1)` may also be given a value whole, which would leave `a` at 1."""
    path = [part.partition("[")[0] for part in record.split(".")]
    name = re.escape(path[-1])
    ways = {
        "whole" if found[1] == "=" else "fields"
        for found in re.finditer(rf"(?<=[(,.\s]){name}\s*(=(?!=)|[(.](?=\s*\w+\s*[=(]))", code)
        if _reaches(code[code.rfind(";", 0, found.start()) + 1 : found.start()], path[:-1])
    }
    if re.match(rf"[^;(]*\b{name}\s*(\[[^\]]*\]\s*)?\(\s*\w", declaration):
        ways.add("fields")
    return len(ways) == 2


def _reaches(before: str, owners: list[str]) -> bool:
    """Whether the modifier that follows the text `before` may be one for a member of these components."""
    if not re.search(r"[(,.]\s*(?:(?:each|final)\s+)*$", before):
        return False
    opened: list[str] = []
    for head, bracket in re.findall(r"([\w.]*)\s*(?:\[[^\]]*\]\s*)?([()])", before):
        opened = [*opened, head] if bracket == "(" else opened[:-1]
    if not opened:
        return False
    of_a_class = re.search(r"\bextends\b|\b(?:model|block)\s+\w+\s*=", before)
    dotted = re.findall(r"([\w.]+)\.\s*$", before)
    written = [name for head in opened[bool(of_a_class) :] + dotted for name in head.split(".")]
    return owners[len(owners) - len(written) :] == written
