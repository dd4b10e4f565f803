"""Take back the modifiers that Rumoca hands on to a namesake further in.

With `Room r(T(start = 300))`, it also starts `r.wall.T` at 300 if the modification of `wall` mentions `T`.
Such a variable takes its values from another run, in which the leaking modifier is blank.

It also copies the 3 of `Room r(k = 3)` into `wall(k = k)`, which would then not follow `r.k`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fmu.export import rumoca_sites as r
from fmu.export.rumoca_bindings import Span
from fmu.export.rumoca_tree import Node
from fmu.export.syntax import unsupported


class _Leak(NamedTuple):
    site: r.Site
    meant_for: str  # the variable
    component: str  # the one that it has got into
    keys: list[str]


class Leaks:
    def __init__(
        self, sites: Sequence[r.Site], load_without: r.LoadWithout, place: Callable[[Span], str]
    ) -> None:
        self._load_without, self._place = load_without, place
        self._sites: dict[str, list[r.Site]] = defaultdict(list)  # by element
        for site in sites:
            self._sites[site.element].append(site)
        self._passed_on = {x[:2] for x in sites if x.passes_on}
        self._only_passed_on = self._passed_on - {x[:2] for x in sites if not x.passes_on}

    def mend(self, tree: Node) -> None:
        mended = {name: self._mended(node, tree) for name, node in tree["variables"].items()}
        tree["variables"] = {name: self._following(node, mended) for name, node in mended.items()}

    def _following(self, node: Node, variables: dict[str, Node]) -> Node:
        """Bind the variable to the one whose value has been copied into it."""
        value = node["binding_from_modification"] and r.span_of(node["binding"])
        parts = node["name"].split(".") if value else []
        path = [part.partition("[")[0] for part in parts]
        for depth in (x for x in range(2, len(path)) if (path[x - 1], path[x]) in self._passed_on):
            for outer in range(depth - 1, 0, -1):
                origin = variables.get(".".join(parts[:outer] + parts[depth:]))
                if origin and r.span_of(origin["binding"]) == value and origin["dims"] == node["dims"]:
                    return node | {
                        "binding": {"VarRef": {"name": {"name": origin["name"]}, "subscripts": []}}
                    }
        return node

    def _mended(self, node: Node, tree: Node) -> Node:
        name, blank, run = node["name"], frozenset[Span](), tree
        while leak := next((x for x in self._leaks(node, run) if x.site.span not in blank), None):
            blank |= {leak.site.span}
            run = self._load_without(blank) or {"variables": {}}
            if name not in run["variables"] or _has_shaped_the_model(leak, node, tree, run):
                feature = f"this modifier of {leak.meant_for}, beside its namesake {name}"
                raise unsupported(self._place(leak.site.span), feature)
            node = r.taking(node, run["variables"][name], leak.keys)
        return node

    def _leaks(self, node: Node, tree: Node) -> Iterator[_Leak]:
        """Each modifier that may have reached the variable wrongly."""
        parts = node["name"].split(".")
        path = [part.partition("[")[0] for part in parts]
        for depth in range(2, len(path)):
            is_field = depth < len(path) - 1
            for site in self._sites.get(path[depth], ()):
                if site.owner not in path[: depth - 1] or (site.text.startswith("=") and not is_field):
                    continue
                part = site.narrowed(path[depth + 1]) if is_field else site.without_value()
                for outer in (x + 1 for x in range(depth - 1) if path[x] == site.owner):
                    meant = tree["variables"].get(".".join(parts[:outer] + parts[depth:]))
                    keys = _keys_set(part, node, meant) if meant else []
                    if is_field and (path[depth - 1], site.element) in self._only_passed_on:
                        keys = [key for key in keys if key != "binding"]  # as in `wall(data = data)`
                    if keys:
                        yield _Leak(part, meant["name"], ".".join(parts[:depth]), keys)


def _keys_set(site: r.Site, node: Node, meant: Node) -> list[str]:
    """A record that is given whole brings values that are written elsewhere."""
    if not site.text.startswith("="):
        return site.has_set(node)
    is_same = node["binding_from_modification"] and r.span_of(node["binding"]) == r.span_of(meant["binding"])
    return ["binding"] if is_same else []


def _has_shaped_the_model(leak: _Leak, node: Node, tree: Node, other: Node) -> bool:
    """Whether Rumoca may have used a wrong value already, for a size or a branch."""
    reference = (other["variables"][node["name"]]["binding"] or {}).get("VarRef")
    if "binding" not in leak.keys or (reference and reference["name"]["name"] == leak.meant_for):
        return False
    return r.may_decide_structure(node, tree) or r.sizes(tree, leak.component) != r.sizes(
        other, leak.component
    )
