"""Find the calls that Rumoca has sent to the wrong function.

It files a function under the name written in the call, so `Medium.density` in one model can replace
`Medium.density` in another. Each call still tells which declaration it meant.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fmu.export.frontend.marks import ALIAS
from fmu.export.frontend.outline import Outline
from fmu.export.frontend.rumoca_tree import Node
from fmu.export.frontend.tokens import Span


@dataclass(frozen=True)
class CallGroup:
    """Those that mean one and the same function."""

    name: str
    alias: str  # for the function, or for the package that it is called through
    references: list[Node]

    @property
    def site(self) -> Span:
        return Span(**self.references[0]["component_ref"]["parts"][0]["span"])

    def redirect(self, first: dict[str, Node], second: dict[str, Node]) -> bool:
        """Point the calls to their alias among the `second` functions, if their arguments hold for it."""
        name = ".".join([self.alias, *self.name.split(".")[1:]])
        if name not in second or self.name not in first:
            return False
        for reference in self.references:
            reference["name"] = name
        return _signature(second[name]) == _signature(first[self.name])


def confused_calls(tree: Node) -> list[CallGroup]:
    by_name: dict[str, dict[int, list[Node]]] = defaultdict(lambda: defaultdict(list))
    pending: list[Any] = [tree] if tree["functions"] else []
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending += node
        elif isinstance(node, dict):
            if "resolved_function" not in node:
                pending += (value for key, value in node.items() if key != "span")
            elif node["resolved_function"] and (path := node["component_ref"]):
                by_name[node["name"]][path["parts"][0].get("def_id")].append(node)
    return [
        CallGroup(name, f"{ALIAS}{declaration}_{name.replace('.', '_')}", references)
        for name, groups in by_name.items()
        if len(groups) > 1
        for declaration, references in groups.items()
    ]


def alias_calls(staged: bytes, aliases: Mapping[int, str]) -> bytes:
    """Have the calls that begin at these bytes go through these aliases."""
    text = Outline(staged.decode("latin-1"), "", {})
    for token, (start, _) in enumerate(text.spans):
        if alias := aliases.get(start):
            text.changes[token] = alias
            kind = "package" if text.word(token + 1) == "." else "function"
            text.declare(token, f"{kind} {alias} = {text.word(token)};")
    return text.result().encode("latin-1")


def _signature(function: Node) -> list[object]:
    """Rumoca has ordered named arguments, filled in defaults and split records by these."""
    return [(x["name"], _without_places(x["default"])) for x in function["inputs"]]


def _without_places(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_places(x) for key, x in node.items() if key not in ("span", "component_ref")}
    return [_without_places(x) for x in node] if isinstance(node, list) else node
