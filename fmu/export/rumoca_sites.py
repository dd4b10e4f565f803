"""Where modifiers are written, and which values of the flat tree come from there."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fmu.export.rumoca_bindings import Span
from fmu.export.rumoca_tree import Node, branch_parameters, without_subscripts
from fmu.export.sources import code_only
from fmu.export.tokens import DEPTH

VALUES = ("binding", "start", "min", "max", "nominal")
LoadWithout = Callable[
    [frozenset[Span]], Node | None
]  # the flat tree without these modifiers, if there is one

_ARGUMENT_OR_BRACKET = re.compile(r"(?:\b(?:(?:each|final)\s+)*(\w+)\s*(?:\[[^\]]*\]\s*)?)?([(=])|\)")
_BEFORE_A_BASE = re.compile(r"\b(?:extends|(?:model|block|class|record)\s+\w+\s*=)[\s\w.]*$")


class Site(NamedTuple):
    """The `element(...)` or `element = ...` in the modification of `owner`."""

    owner: str
    element: str
    span: Span
    text: str  # what follows the name
    in_extends: bool  # `owner` is modified in `extends Base(...)`

    @property
    def passes_on(self) -> bool:
        """As in `wall(k = k)`."""
        return bool(re.search(rf'=\s*{self.element}\s*(?:"[^"]*"\s*)?$', self.text))

    def narrowed(self, field: str) -> "Site":
        """The part that modifies one field."""
        code = f"_{self.text}" if self.text.startswith("(") else ""
        inner = sites(self.span.source, code, self.span.end - len(code))
        return next((x for x in inner if (x.owner, x.element) == ("_", field)), self)

    def without_value(self) -> "Site":
        """The brackets of `x(start = 1) = y`."""
        close = _end_of_argument(self.text.replace(",", " "), 1) + 1
        if not (self.text.startswith("(") and self.text[close:].lstrip().startswith("=")):
            return self
        start = self.span.end - len(self.text)
        return self._replace(span=Span(self.span.source, start, start + close), text=self.text[:close])

    def has_set(self, node: Node) -> list[str]:
        """The values of a variable that are written here."""
        spans = {key: x for key in VALUES if (x := span_of(node[key])) and x.source == self.span.source}
        keys = [key for key, span in spans.items() if self.span.start <= span.start < self.span.end]
        return keys + ["fixed"] * bool("fixed" in self.text and node["fixed"])


def sites(source: int, code: str, offset: int = 0) -> Iterator[Site]:
    """Those of one file. Calls look alike, and do no harm since they set nothing."""
    opened: list[re.Match[str]] = []
    for found in _ARGUMENT_OR_BRACKET.finditer(code):
        if not found[2]:
            del opened[-1:]
        elif opened and found[1] and opened[-1][1]:
            end = _end_of_argument(code, found.start(2))
            before = code[code.rfind(";", 0, opened[0].start()) + 1 : opened[0].start()]
            in_extends = len(opened) == 2 and bool(_BEFORE_A_BASE.search(before))
            span = Span(source, offset + found.start(), offset + end)
            yield Site(opened[-1][1], found[1], span, code[found.start(2) : end], in_extends)
        if found[2] == "(":
            opened.append(found)


def _end_of_argument(code: str, start: int) -> int:
    depth = 0
    for end in range(start, len(code)):
        depth += DEPTH.get(code[end], 0)
        if depth < 0 or (depth == 0 and code[end] in ",;"):
            return end
    return len(code)


def without(text: bytes, spans: list[Span]) -> bytes:
    """The text with these arguments and their commas blank, and all else in its place."""
    edited = bytearray(text)
    for span in spans:
        edited[span.start : span.end] = b" " * (span.end - span.start)
    for spare in (r",(?=\s*[,)])", r"\(\s*,"):
        for found in re.finditer(spare, code_only(edited.decode("latin-1"))):
            edited[found.end() - 1] = ord(" ")
    return bytes(edited)


def span_of(expression: Node | None) -> Span | None:
    span = expression and next(iter(expression.values())).get("span")
    return Span(**span) if span else None


def taking(node: Node, other: Node, keys: list[str]) -> Node:
    keys = keys + ["binding_from_modification"] * ("binding" in keys)
    return node | {key: other[key] for key in keys}


def is_real(node: Node, tree: Node) -> bool:
    return bool(
        tree["effective_types"][str(node["type_id"])]["canonical_type"] == tree["predefined_types"]["real"]
    )


def may_decide_structure(node: Node, tree: Node) -> bool:
    return not is_real(node, tree) or without_subscripts(node["name"]) in branch_parameters(tree)


def members(tree: Node, name: str) -> dict[str, Node]:
    """The variable of that name, or those in the component or the array of components."""
    heads = (f"{name}.", f"{name}[")
    return {x: node for x, node in tree["variables"].items() if x == name or x.startswith(heads)}


def sizes(tree: Node, name: str) -> dict[str, list[int]]:
    return {x: node["dims"] for x, node in members(tree, name).items()}
