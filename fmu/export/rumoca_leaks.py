"""Take back the modifiers that Rumoca hands on to a namesake further in.

With `Room r(T(start = 300))`, it also starts `r.wall.T` at 300 if the modification of `wall` mentions `T`.
Such a variable takes its values from another run, in which the leaking modifier is blank.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from fmu.export.rumoca_bindings import Span
from fmu.export.rumoca_tree import Node, branch_parameters, without_subscripts
from fmu.export.syntax import unsupported

_VALUES = ("binding", "start", "min", "max", "nominal")
_HEAD_OR_BRACKET = re.compile(r"(?:\b(\w+)\s*(?:\[[^\]]*\]\s*)?)?(\(|=\s*[A-Za-z_][\w.]*(?=\s*[,)]))|\)")


class _Site(NamedTuple):
    """What follows `element` in `owner(element(...))`, or in `owner(element = name)` if it is `whole`."""

    owner: str
    element: str
    span: Span
    whole: bool
    sets_fixed: bool


class _Leak(NamedTuple):
    site: _Site
    meant_for: str  # the variable
    component: str  # the one that it has got into
    keys: list[str]


class Leaks:
    def __init__(
        self,
        code: Mapping[int, str],
        load_without: Callable[[frozenset[Span]], Node | None],
        place: Callable[[Span], str],
    ) -> None:
        """`code` holds the text of each file by its number."""
        self._load_without, self._place = functools.cache(load_without), place
        self._sites: dict[str, list[_Site]] = defaultdict(list)  # by element
        sites = [site for source, text in code.items() for site in _sites(source, text)]
        for site in sites:
            self._sites[site.element].append(site)
        self._given_whole = {x[:2] for x in sites if x.whole} - {x[:2] for x in sites if not x.whole}

    def mend(self, tree: Node) -> None:
        mended = {name: self._mended(node, tree) for name, node in tree["variables"].items()}
        tree["variables"] = mended

    def _mended(self, node: Node, tree: Node) -> Node:
        name, blank, run = node["name"], frozenset[Span](), tree
        while leak := next((x for x in self._leaks(node, run) if x.site.span not in blank), None):
            blank |= {leak.site.span}
            run = self._load_without(blank) or {"variables": {}}
            if name not in run["variables"] or _has_shaped_the_model(leak, node, tree, run):
                feature = f"this modifier of {leak.meant_for}, beside its namesake {name}"
                raise unsupported(self._place(leak.site.span), feature)
            keys = leak.keys + ["binding_from_modification"] * ("binding" in leak.keys)
            node = node | {key: run["variables"][name][key] for key in keys}
        return node

    def _leaks(self, node: Node, tree: Node) -> Iterator[_Leak]:
        """Each modifier that may have reached the variable wrongly."""
        parts = node["name"].split(".")
        path = [part.partition("[")[0] for part in parts]
        for depth in range(2, len(path)):
            is_field = depth < len(path) - 1
            for site in self._sites.get(path[depth], ()):
                if site.owner not in path[: depth - 1] or (site.whole and not is_field):
                    continue
                for outer in (x + 1 for x in range(depth - 1) if path[x] == site.owner):
                    meant = tree["variables"].get(".".join(parts[:outer] + parts[depth:]))
                    keys = _keys_set(site, node, meant) if meant else []
                    if is_field and (path[depth - 1], site.element) in self._given_whole:
                        keys = [key for key in keys if key != "binding"]  # as in `wall(data = data)`
                    if keys:
                        yield _Leak(site, meant["name"], ".".join(parts[:depth]), keys)


def _sites(source: int, code: str) -> Iterator[_Site]:
    opened: list[tuple[str, int]] = []
    for found in _HEAD_OR_BRACKET.finditer(code):
        if found[2] == "(":
            opened.append((found[1], found.start(2)))
        elif found[2] and opened:
            yield _Site(opened[-1][0], found[1], Span(source, *found.span(2)), whole=True, sets_fixed=False)
        elif opened:
            element, start = opened.pop()
            if opened and "=" in (inside := code[start : found.end()]):
                span = Span(source, start, found.end())
                yield _Site(opened[-1][0], element, span, whole=False, sets_fixed="fixed" in inside)


def _keys_set(site: _Site, node: Node, meant: Node) -> list[str]:
    """What the modifier may have set in `node`, judging by where its values are written."""
    if site.whole:
        is_same = node["binding_from_modification"] and _span(node["binding"]) == _span(meant["binding"])
        return ["binding"] if is_same else []
    spans = {key: span for key in _VALUES if (span := _span(node[key])) and span.source == site.span.source}
    keys = [key for key, span in spans.items() if site.span.start <= span.start < site.span.end]
    return keys + ["fixed"] * bool(site.sets_fixed and node["fixed"])


def _span(expression: Node | None) -> Span | None:
    span = expression and next(iter(expression.values())).get("span")
    return Span(**span) if span else None


def _has_shaped_the_model(leak: _Leak, node: Node, tree: Node, other: Node) -> bool:
    """Whether Rumoca may have used a wrong value already, for a size or a branch."""
    reference = (other["variables"][node["name"]]["binding"] or {}).get("VarRef")
    if "binding" not in leak.keys or (reference and reference["name"]["name"] == leak.meant_for):
        return False
    sizes = [
        {name: x["dims"] for name, x in run["variables"].items() if name.startswith(f"{leak.component}.")}
        for run in (tree, other)
    ]
    return (
        tree["effective_types"][str(node["type_id"])]["canonical_type"] != tree["predefined_types"]["real"]
        or without_subscripts(node["name"]) in branch_parameters(tree)
        or sizes[0] != sizes[1]
    )
