"""Bring back the modifiers that Rumoca drops where it should merge them.

`extends Base(tank(T(fixed = true)))` loses the start value of `Tank tank(T(start = 300))` in `Base`. It is
taken from another run, in which the modifier of the `extends` is blank.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

from fmu.export import rumoca_sites as r
from fmu.export.rumoca_bindings import Span
from fmu.export.rumoca_tree import Node
from fmu.export.syntax import unsupported


def restore_dropped(
    tree: Node, sites: Sequence[r.Site], load_without: r.LoadWithout, place: Callable[[Span], str]
) -> None:
    by_name: dict[tuple[str, ...], list[r.Site]] = defaultdict(list)
    for site in sites:
        by_name[site.owner, site.element].append(site)
    suspects = {
        names: replacing
        for names, group in by_name.items()
        if len(group) > 1 and (replacing := [x for x in group if x.in_extends and x.text.startswith("(")])
    }
    elements = {}
    for name in tree["variables"] if suspects else ():
        parts = name.split(".")
        for depth, names in enumerate(pairwise(part.partition("[")[0] for part in parts), 1):
            if names in suspects:
                elements[".".join([*parts[:depth], names[1]])] = suspects[names]
    for element, replacing in elements.items():
        if failed := _restore(tree, element, replacing, load_without):
            feature = f"this modifier of {element} on top of the one in the class that is extended"
            raise unsupported(place(failed.span), feature)


def _restore(tree: Node, element: str, sites: list[r.Site], load_without: r.LoadWithout) -> r.Site | None:
    """Peel off one `extends` after the other. Returns the modifier at which that fails."""
    peeled: list[r.Site] = []
    shown = r.members(tree, element)
    while site := next((x for x in sites if x not in peeled and any(map(x.has_set, shown.values()))), None):
        peeled.append(site)
        run = load_without(frozenset(x.span for x in peeled))
        if run is None:
            return site
        before, shown = shown, r.members(run, element)
        resized = r.sizes(tree, element) != r.sizes(run, element)
        meant = any(
            x.has_set(node) and not r.is_real(node, tree)
            for x in peeled
            for node in r.members(tree, element).values()
        )
        for name, node in r.members(tree, element).items():
            kept = {key for x in peeled for key in x.has_set(node)}
            keys = [x for x in _differences(before.get(name), shown.get(name)) if x not in kept]
            # A parameter's start value is filled in from its binding.
            keys = [x for x in keys if x != "start" or "Parameter" not in node["variability"]]
            if not keys:
                continue
            is_array = node["dims"] != shown[name]["dims"] or "[" in name.removeprefix(element)
            if (resized and (is_array or not meant)) or (
                "binding" in keys and r.may_decide_structure(node, tree)
            ):
                return site
            tree["variables"][name] = r.taking(node, shown[name], keys)
    return None


def _differences(node: Node | None, other: Node | None) -> list[str]:
    if not (node and other):
        return []
    keys = [key for key in r.VALUES if r.span_of(node[key]) != r.span_of(other[key])]
    return keys + ["fixed"] * (node["fixed"] != other["fixed"])
