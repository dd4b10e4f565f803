"""Name lookup and the merging of modifiers, by chapters 5 and 7 of the Modelica Language Specification."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from fmu.export.frontend.declarations import Class, ClassName, Component, Modifier
from fmu.export.frontend.syntax import without_subscripts
from fmu.export.frontend.tokens import Span

_TYPES = ("Real", "Integer", "Boolean", "String", "StateSelect", "AssertionLevel", "ExternalObject")
_PREDEFINED = {name: Class(name) for name in _TYPES}
_PREDEFINED["AssertionLevel"].literals = ["warning", "error"]
_PREDEFINED["StateSelect"].literals = ["never", "avoid", "default", "prefer", "always"]

Members = Callable[[ClassName, str], Class | None]  # a class that a package stores in a file of its own


class NotResolvedError(Exception):
    """This goes beyond what is implemented here."""


class UnknownNameError(NotResolvedError):
    """Nothing of this name is declared."""


@dataclass(frozen=True)
class Layer:
    """One modifier on its way to the element that it is for."""

    modifier: Modifier
    scope: Scope  # where its names are looked up
    subscripts: tuple[int, ...] = ()  # of the arrays of components that it has passed without `each`
    fields: tuple[str, ...] = ()  # its value is that of a whole record, and this part is meant
    argument: Span | None = None  # the outermost argument that holds it
    in_short_class: bool = False

    def inside(self, name: str, subscripts: tuple[int, ...]) -> Iterator[Layer]:
        """What it holds for the element `name`. `subscripts` are those of the component that it modifies."""
        if self.modifier.value:
            whole = Modifier(value=self.modifier.value)
            yield replace(
                self, modifier=whole, subscripts=self.subscripts + subscripts, fields=(*self.fields, name)
            )
        if inner := self.modifier.inner.get(name):
            passed = self.subscripts + (() if inner.each else subscripts)
            yield replace(
                self, modifier=inner, subscripts=passed, fields=(), argument=self.argument or inner.span
            )


@dataclass(eq=False)
class Scope:
    """A class with the modifiers that it has been given, the outermost first.

    A component of the model has a `prefix`, such as "wall[2].". A package or a type has none.
    """

    definition: Class
    parent: Scope | None
    stored: Members
    layers: tuple[tuple[Layer, tuple[int, ...]], ...] = ()  # each with the subscripts that split it
    prefix: str | None = None
    declarations: tuple[Component, ...] = ()

    @cached_property
    def full_name(self) -> ClassName:
        return (*self.parent.full_name, self.definition.name) if self.parent else ()

    @cached_property
    def bases(self) -> list[Scope]:
        self.bases = []  # the names of bases are not looked up in bases
        elements = self.definition.elements.items()
        replacing = {name: Modifier(replacement=x) for name, x in elements if "redeclare" in x.prefixes}
        inside = self.parent if self.definition.is_short and self.parent else self
        bases = []
        for name, modifier in self.definition.bases:
            base = inside.look_up_class(name) if name else self._inherited_namesake()
            own = (
                (Layer(Modifier(replacing), self), ()),
                (Layer(modifier, inside, in_short_class=inside is not self), ()),
            )
            bases.append(replace(base, layers=self.layers + own, prefix=self.prefix))
        return bases

    def _inherited_namesake(self) -> Scope:
        for base in self.parent.bases if self.parent else ():
            if found := base._find(self.definition.name, original=False):
                owner, definition = found
                if isinstance(definition, Class):
                    return Scope(definition, owner, self.stored)
        raise NotResolvedError(self.definition.name)

    def family(self) -> Iterator[Scope]:
        """Itself and all that it inherits from."""
        yield self
        for base in self.bases:
            yield from base.family()

    @property
    def is_array(self) -> bool:
        of_the_type = (modifier for scope in self.family() for _, modifier in scope.definition.bases)
        return any(x.sizes for x in (*(x.modifier for x in self.declarations), *of_the_type))

    def _find(self, name: str, original: bool = True) -> tuple[Scope, Component | Class] | None:
        """The element as it was first declared, and the class that declares it."""
        element = self.definition.elements.get(name) or self.stored(self.full_name, name)
        if element and not (original and "redeclare" in element.prefixes):
            return self, element
        return next(filter(None, (base._find(name, original) for base in self.bases)), None)

    def components(self) -> list[str]:
        """The names of its components, the inherited ones first."""
        own = [name for name, x in self.definition.elements.items() if isinstance(x, Component)]
        return list(dict.fromkeys([*(name for base in self.bases for name in base.components()), *own]))

    def has_prefix(self, prefix: str) -> bool:
        """Whether this component is declared so."""
        return any(prefix in declared.prefixes for declared in self.declarations)

    def declares(self, name: str) -> bool:
        return self._find(name) is not None

    def modifiers_of(self, name: str) -> list[Layer]:
        return [inner for layer, subscripts in self.layers for inner in layer.inside(name, subscripts)]

    def member(self, name: str, subscripts: tuple[int, ...] = ()) -> Scope | None:
        """The class or the component of that name, after any `redeclare`."""
        if (name, subscripts) not in self._members:
            if not (found := self._find(name)):
                return None
            owner, element = found
            self._members[name, subscripts] = (
                owner._class(element) if isinstance(element, Class) else owner._component(element, subscripts)
            )
        return self._members[name, subscripts]

    @cached_property
    def _members(self) -> dict[tuple[str, tuple[int, ...]], Scope]:
        return {}

    def _class(self, original: Class) -> Scope:
        for layer in self.modifiers_of(original.name):
            if isinstance(layer.modifier.replacement, Class):
                return Scope(layer.modifier.replacement, layer.scope, self.stored)
        return Scope(original, self, self.stored)

    def _component(self, original: Component, subscripts: tuple[int, ...]) -> Scope:
        """The outermost declaration gives the class. Of those that it replaces, the constraints remain."""
        layers, declarations = [], []
        kind, is_constrained = None, False
        for layer in [*self.modifiers_of(original.name), Layer(Modifier(replacement=original), self)]:
            layers.append(layer)
            if isinstance(declared := layer.modifier.replacement, Component):
                declarations.append(declared)
                if kind is None or (declared is original and not declared.constraint and not is_constrained):
                    layers.append(replace(layer, modifier=declared.modifier))
                if declared.constraint and not is_constrained:
                    layers.append(replace(layer, modifier=declared.constraint))
                    is_constrained = True
                kind = kind or layer.scope.look_up_class(declared.type)
        assert kind is not None
        element = original.name + (f"[{','.join(map(str, subscripts))}]" if subscripts else "")
        return replace(
            kind,
            layers=tuple((layer, subscripts) for layer in layers),
            prefix=None if self.prefix is None else f"{self.prefix}{element}.",
            declarations=tuple(declarations),
        )

    def look_up(self, name: str) -> Scope | None:
        """What the first part of a name means here. The empty name means the top level."""
        if self.parent is None:
            return self if not name else self.member(name) or self._predefined(name)
        if found := name and (self.member(name) or self._imported(name)):
            return found
        if "encapsulated" in self.definition.prefixes and name:
            return self._predefined(name)
        return self.parent.look_up(name)

    def _predefined(self, name: str) -> Scope | None:
        return Scope(_PREDEFINED[name], None, lambda *_: None) if name in _PREDEFINED else None

    def _imported(self, name: str) -> Scope | None:
        if name in self.definition.imports:
            return self.look_up_class(("", *self.definition.imports[name]))
        packages = (self.look_up_class(("", *package)) for package in self.definition.imported_packages)
        return next(filter(None, (package.member(name) for package in packages)), None)

    def look_up_class(self, name: ClassName) -> Scope:
        found = self.look_up(name[0])
        for part in name[1:]:
            found = found and found.member(part)
        if found is None:
            raise UnknownNameError(".".join(name))
        return found


def top_level(content: Callable[[int], Class], stored: Mapping[int, ClassName]) -> Scope:
    """The scope that holds all classes. `stored` names the class of each file that is part of a package."""
    numbers = {name: number for number, name in stored.items()}
    loose = [number for number, name in stored.items() if not name]  # which may hold any number of classes

    def member(package: ClassName, name: str) -> Class | None:
        files = [numbers.get((*package, name)), *(() if package else loose)]
        found = (content(number).elements.get(name) for number in files if number is not None)
        return next((element for element in found if isinstance(element, Class)), None)

    return Scope(Class(""), None, member)


class Instances:
    """The components and variables of a model, by their names in the flat model."""

    def __init__(self, top: Scope, model: str, variables: Iterable[str] | None) -> None:
        """Without `variables`, whatever is declared counts as existing."""
        self._is_complete = variables is not None
        variables = variables or ()
        self._top, self.model = top, model
        self._scopes: dict[str, Scope] = {}
        self.names = dict.fromkeys(x[: dot.start()] for x in variables for dot in re.finditer(r"^|\.|$", x))
        self._plain_names = set(map(without_subscripts, self.names))

    def __contains__(self, name: str) -> bool:
        return not self._is_complete or without_subscripts(name) in self._plain_names

    def __getitem__(self, name: str) -> Scope:
        """The empty name is that of the model."""
        if name not in self._scopes:
            if name:
                owner, _, element = name.rpartition(".")
                member, _, subscripts = element.removesuffix("]").partition("[")
                if not re.fullmatch(r"[\d, ]*", subscripts):
                    raise NotResolvedError(name)
                scope = self[owner].member(member, tuple(map(int, re.findall(r"\d+", subscripts))))
            else:
                model = self._top.look_up_class(tuple(self.model.split(".")))
                scope = Scope(model.definition, model.parent, model.stored, prefix="")
            if scope is None:
                raise NotResolvedError(name)
            self._scopes[name] = scope
        return self._scopes[name]

    def inner(self, scope: Scope) -> Scope:
        """What an `outer` component stands for. Anything else stands for itself."""
        if not (scope.prefix and scope.has_prefix("outer")):
            return scope
        *owners, name = scope.prefix[:-1].split(".")
        for depth in reversed(range(len(owners))):
            found = self[".".join(owners[:depth])].member(name)
            if found and found.has_prefix("inner") and not found.has_prefix("outer"):
                return found
        raise NotResolvedError(f"an `outer` without an `inner` ({name})")
