"""Settle each variable's value and attributes from the source, since Rumoca often takes the wrong modifier.

It drops some, hands others on to a namesake further in, and replaces parameters by their values. Its
expression is kept only where ours cannot be resolved, and only if it comes from the right place.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

from fmu.errors import BuildError
from fmu.export.frontend import syntax as s
from fmu.export.frontend.declarations import Class
from fmu.export.frontend.expressions import Resolver, winner
from fmu.export.frontend.rumoca_tree import VALUES, Node, Settled, Texts, span_of
from fmu.export.frontend.scopes import Layer, NotResolvedError, Scope, UnknownNameError
from fmu.export.frontend.text import IDENTIFIER
from fmu.export.frontend.tokens import Span


class Bindings:
    def __init__(
        self,
        model: str,
        tree: Node,
        texts: Texts,
        resolver: Resolver,
        load_without: Callable[[frozenset[Span]], Node | None],
    ) -> None:
        self._model, self._tree, self._texts, self._load_without = model, tree, texts, load_without
        self._resolver, self._scopes = resolver, resolver.instances
        # Values as in `wall(n = n)`, which Rumoca may look up in `wall`, and the variables that they set.
        self.passed_on: dict[Span, list[str]] = defaultdict(list)
        self._parsed: dict[object, s.Expression] = {}

    def settle(self) -> dict[str, Settled]:
        """By variable. It also takes from the tree what should not be there."""
        for name in self._scopes.names:
            with suppress(NotResolvedError, RecursionError):
                self._check_classes(self._scopes[name])
        settled = {}
        for name, node in self._tree["variables"].items():
            try:
                scope = self._scopes[name]
                *_, predefined = scope.family()
            except (NotResolvedError, RecursionError):
                continue
            self._check_declaration(node, scope)
            if not node["connected"] and any("expandable" in x.definition.prefixes for x in self._path(name)):
                self._check_use(node)
            # In `A(j = k)`, Rumoca may give a scalar j the size of another k.
            whole = (x for x in self._path(name) if not (x.prefix or "").endswith("]."))
            if node["dims"] and not any(x.is_array for x in whole):
                node["dims"] = []
            if predefined.definition.name in (
                "ExternalObject",
                "Boolean",
                "Integer",
            ):  # which may be disguised
                node["type"] = predefined.definition.name
            settled[name] = self._settle(node, scope, predefined)
            self._note_if_passed_on(node, scope)
        return settled

    def _path(self, name: str) -> Iterator[Scope]:
        """The components that hold a variable, and then the variable."""
        return (self._scopes[name[: dot.start()]] for dot in re.finditer(r"\.|$", name))

    def _note_if_passed_on(self, node: Node, scope: Scope) -> None:
        layer, owner = winner(scope), self._scopes[node["name"].rpartition(".")[0]]
        if layer and layer.modifier.value and layer.argument and not (layer.fields or node["dims"]):
            words, span = layer.modifier.value
            if layer.scope not in owner.family() and any(owner.declares(word) for word in words):
                self.passed_on[span].append(node["name"])

    def _check_classes(self, component: Scope) -> None:
        for scope in component.family():
            for name, element in scope.definition.elements.items():
                for layer in scope.modifiers_of(name) if isinstance(element, Class) else ():
                    if layer.modifier.inner and layer.argument:
                        feature = f"a modifier of the class {name} without `redeclare`"
                        raise self._refusal(layer.argument, feature)

    @cached_property
    def _equations(self) -> str:
        return json.dumps(self._tree["equations"])

    def _check_use(self, node: Node) -> None:
        """Rumoca also lists the idle members of an expandable connector, which do not exist."""
        if not (node["binding"] or f'"name": "{node["name"]}"' in self._equations):
            raise self._refusal(
                Span(**node["source_span"]), f"expandable connectors with idle members ({node['name']})"
            )

    def _check_declaration(self, node: Node, scope: Scope) -> None:
        declared = Span(**node["source_span"])
        if not any(_holds(declared, component.span) for component in scope.declarations):
            raise self._refusal(declared, f"the choice of the class that declares {node['name']}")

    def _settle(self, node: Node, scope: Scope, predefined: Scope) -> Settled:
        layers = {"binding": winner(scope)}
        for key in (*VALUES[1:], "fixed", "unit"):
            layers[key] = next(
                (x for x in predefined.modifiers_of(key) if x.modifier.value and not x.fields), None
            )
        node["assumed"] = node["binding"]
        settled: Settled = {}
        for key, layer in layers.items():
            if layer is None or (layer.modifier.value and layer.modifier.value.words == ("break",)):
                # A parameter's start value is filled in from its binding.
                if key != "start" or span_of(node[key]) != span_of(node["assumed"]):
                    node[key] = None
            elif key == "unit":
                node[key] = _text(layer) or node[key]
            elif layer.fields and not node[key] and not {"Parameter", "Constant"} & set(node["variability"]):
                continue  # the value of a whole record has become an equation
            elif expression := self._expression(node, key, layer):
                settled[key] = expression
        return settled

    def _expression(self, node: Node, key: str, layer: Layer) -> s.Expression | None:
        """Ours, or nothing if the node now holds the right one."""
        identity = (layer.modifier.value, layer.scope, layer.fields)
        assert layer.modifier.value is not None
        is_withheld = self._texts.is_withheld(span := layer.modifier.value.span)
        try:
            if identity not in self._parsed:
                self._parsed[identity] = self._resolver.value(layer)
        except NotResolvedError as error:
            if is_withheld and isinstance(error, UnknownNameError):
                place = self._texts.place(span.source, span.start) or self._model
                raise BuildError(f"{place}: nothing called '{error}' is declared here.") from None
            if is_withheld:
                raise self._refusal(span, str(error)) from None
            self._keep(node, key, layer)
            return None
        if is_withheld and key == "binding":
            node["withheld"] = True
        if not layer.subscripts:
            return self._parsed[identity]
        rank = 0 if layer.modifier.each and key != "binding" else len(node["dims"])
        return s.Share(self._parsed[identity], layer.subscripts, rank)

    def _keep(self, node: Node, key: str, layer: Layer) -> None:
        assert layer.modifier.value is not None
        words, meant = layer.modifier.value
        feature = f"this modifier of {node['name']}"
        # There, Rumoca takes a parameter's default, or its namesake in the class that is modified.
        if layer.in_short_class and any(self._is_variable(layer, word) for word in words):
            raise self._refusal(meant, f"{feature}, in a short class definition")
        if key == "fixed":  # which comes without its place
            if node[key] is None:
                raise self._refusal(meant, feature)
            return
        blank: frozenset[Span] = frozenset()
        while not _holds(meant, span_of(node[key])):
            rivals = blank.union(self._rivals(node, key, layer, meant))
            run = self._load_without(rivals) if rivals != blank else None
            other = run and run["variables"].get(node["name"])
            if not (run and other and other["dims"] == node["dims"]):
                raise self._refusal(meant, f"{feature}, beside the others that reach it")
            blank, node[key] = rivals, other[key]
            self._tree["functions"] = run["functions"] | self._tree["functions"]

    def _is_variable(self, layer: Layer, word: str) -> bool:
        try:
            found = re.fullmatch(IDENTIFIER, word) and layer.scope.look_up(word)
        except NotResolvedError:
            return True
        return bool(found and found.declarations)

    def _rivals(self, node: Node, key: str, layer: Layer, meant: Span) -> Iterator[Span]:
        """The arguments that may have kept Rumoca from the value that is meant."""
        rivals = []
        if taken := span_of(node[key]):
            holding = (x for x in self._texts.parsed(taken.source).arguments if _holds(x, taken))
            rivals += sorted(holding, key=_length)[:1]
        for scope in self._path(node["name"]):
            for other, _ in scope.layers:
                is_outside = len(other.scope.prefix or "") <= len(layer.scope.prefix or "")
                if other.argument and is_outside and not other.modifier.replacement:
                    rivals.append(other.argument)
        return (span for span in rivals if not _holds(span, meant))

    def _refusal(self, span: Span, feature: str) -> Exception:
        return s.unsupported(self._texts.place(span.source, span.start) or self._model, feature)


def _text(layer: Layer) -> str | None:
    """A plain string. Spans count bytes, so the files have been read as Latin-1."""
    words = layer.modifier.value.words if layer.modifier.value else ()
    plain = len(words) == 1 and re.fullmatch(r'"([^\\]*)"', words[0])
    return plain[1].encode("latin-1").decode() if plain else None


def _holds(outer: Span, inner: Span | None) -> bool:
    return inner is not None and outer.source == inner.source and outer.start <= inner.start < outer.end


def _length(span: Span) -> int:
    return span.end - span.start
