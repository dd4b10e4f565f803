"""Give each variable of a flat model its scalars: symbols, or the values of parameters."""

import itertools
import math
import operator
import re
from collections.abc import Iterator, Mapping
from typing import Literal

import casadi as ca
import numpy as np

from fmu.export.dae import values as v
from fmu.export.dae.evaluate import Context, Evaluator
from fmu.export.dae.scalars import (
    Scalar,
    ScalarModel,
    symbol_names,
)
from fmu.export.dae.values import InvalidError, NotConstantError, NotHandledError, Term
from fmu.export.frontend import syntax as s


class Fields(Mapping[str, Term]):
    """The fields of a record or component, evaluated when they are asked for."""

    def __init__(self, variables: "Variables", name: str) -> None:
        self._variables, self.name = variables, name

    def __getitem__(self, name: str) -> Term:
        if name not in self._variables.members[self.name]:
            raise KeyError(name)
        return self._variables.look_up(f"{self.name}.{name}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables.members[self.name])

    def __len__(self) -> int:
        return len(self._variables.members[self.name])


class Variables(Evaluator):
    """`frozen` are the Real parameters that are compiled in."""

    def __init__(self, model: s.FlatModel, frozen: set[str]) -> None:
        super().__init__(model)
        self.out = ScalarModel(model.name, model.description, model.experiment)
        self.by_name: dict[str, Scalar] = {}
        self.members: dict[str, dict[str, None]] = {}
        self._component_arrays: dict[str, tuple[int, ...]] = {}
        self.deciding: list[s.FlatVariable] = []  # those whose values Rumoca may have used
        self._frozen = frozen
        self._values: dict[str, Term] = {"time": self.out.time}
        self.assigned: dict[str, Term] = {}  # what variables hold so far in an algorithm section
        self._in_progress: set[str] = set()
        for name in model.variables:
            self._register_owners(name)

    def _register_owners(self, name: str) -> None:
        while "." in name:
            name, _, member = name.rpartition(".")
            self.members.setdefault(name, {})[member.partition("[")[0]] = None
            if element := _split_subscripts(name):
                array, indices = element
                self._component_arrays[array] = max(indices, self._component_arrays.get(array, ()))

    def look_up(self, name: str) -> Term:
        if name in self.assigned:
            return self.assigned[name]
        if name in self._values:
            return self._values[name]
        if variable := self.model.variables.get(name):
            if name in self._in_progress:
                raise InvalidError(f"the value of {name} depends on itself")
            self._in_progress.add(name)
            try:
                with self.at(variable.place):
                    self._values[name] = self._declare_variable(variable)
            finally:
                self._in_progress.remove(name)
            return self._values[name]
        if name in self.model.enumeration_literals:
            return self.model.enumeration_literals[name]
        if name in self.members:
            return Fields(self, name)
        if shape := self._component_arrays.get(name):
            return v.pack((Fields(self, element) for element in _element_names(name, shape)), shape)
        if element := _split_subscripts(name):
            return v.subscript(self.look_up(element[0]), element[1])
        if "." in name:
            owner, _, member = name.rpartition(".")
            try:
                return v.field(self.look_up(owner), member)
            except NotHandledError:
                pass
        raise NotHandledError(f"the reference to `{name}`")

    def _declare_variable(self, variable: s.FlatVariable) -> Term:
        names = _element_names(variable.name, variable.shape)
        is_fixed = variable.role == "parameter" and all(self._fixed(variable))
        if is_fixed or variable.role == "constant" or variable.type == "ExternalObject":
            scalars = self._parameters(variable, names)
        elif variable.type == "String":
            raise NotHandledError(f"String variables ({variable.name})")
        elif variable.role == "parameter":
            if any(self._fixed(variable)):
                raise NotHandledError(f"a parameter array that is only partly fixed ({variable.name})")
            scalars = [Scalar(name, variable, "solved", ca.SX.sym(name)) for name in names]
        else:
            kind: Literal["input", "unknown"] = "input" if variable.role == "input" else "unknown"
            discrete = variable.type != "Real" or variable.prefix == "discrete"
            scalars = [Scalar(name, variable, kind, ca.SX.sym(name), discrete=discrete) for name in names]
        self.by_name.update((scalar.name, scalar) for scalar in scalars)
        return v.pack((scalar.value for scalar in scalars), variable.shape)

    def _fixed(self, variable: s.FlatVariable) -> list[bool]:
        return [bool(v.constant(x)) for x in v.elements(self.value(variable.fixed, Context()))]

    def _parameters(self, variable: s.FlatVariable, names: list[str]) -> list[Scalar]:
        if not names:
            return []
        binding = variable.binding or variable.attributes.get("start")
        if binding is None:
            if variable.type == "String":
                return [Scalar(name, variable, "bound", "") for name in names]
            raise InvalidError(f"the parameter {variable.name} has no value")
        values = self.spread(self.value(binding, Context()), variable)
        is_number = variable.type not in ("String", "ExternalObject")
        if is_number and (variable.structural or variable.type != "Real" or variable.role == "constant"):
            self.deciding.append(variable)
        if variable.structural or variable.name in self._frozen or variable.type != "Real":
            # Integers and Booleans decide sizes and branches, which Rumoca has resolved by now.
            solved = any(
                v.is_symbolic(value) and any(self.by_name[x].kind == "solved" for x in symbol_names(value))
                for value in values
            )
            values = values if solved else [_typed(v.constant(value), variable) for value in values]
        elif variable.role == "parameter" and variable.public and not variable.final:
            return [
                Scalar(name, variable, "bound", value)
                if v.is_symbolic(value) or not math.isfinite(value)
                else Scalar(name, variable, "tunable", ca.SX.sym(name), float(value))
                for name, value in zip(names, values, strict=True)
            ]
        return [Scalar(name, variable, "bound", value) for name, value in zip(names, values, strict=True)]

    def spread(self, value: Term, variable: s.FlatVariable) -> list[Term]:
        """One value for each element of the variable. A smaller one was given with `each`."""
        shape = v.shape_of(value)
        if shape != variable.shape[len(variable.shape) - len(shape) :]:
            raise InvalidError(
                f"{variable.name} has the size {list(variable.shape)}, its value {list(shape)}"
            )
        return v.elements(value) * math.prod(variable.shape[: len(variable.shape) - len(shape)])

    def scalars_of(self, variable: s.FlatVariable) -> list[Scalar]:
        self.look_up(variable.name)
        return [self.by_name[name] for name in _element_names(variable.name, variable.shape)]

    def scalar_of(self, value: Term) -> Scalar | None:
        """The scalar whose own symbol this is."""
        return self.by_name.get(value.name()) if v.is_symbolic(value) and value.is_symbolic() else None

    def describe(self, variable: s.FlatVariable) -> None:
        scalars = self.scalars_of(variable)
        if not scalars or variable.type == "ExternalObject":
            return
        self.out.scalars += scalars
        for key, expression in variable.attributes.items():
            if key != "start" or scalars[0].kind not in ("tunable", "bound"):
                values = self.spread(self.value(expression, Context(reached=False)), variable)
                for scalar, value in zip(scalars, values, strict=True):
                    scalar.attributes[key] = value
        if scalars[0].kind == "bound" and variable.type == "Integer":
            self._check_limits(scalars)
        for scalar, fixed in zip(scalars, itertools.cycle(self._fixed(variable))):
            scalar.fixed = fixed

    def _check_limits(self, scalars: list[Scalar]) -> None:
        for scalar in scalars:
            for key, breaks in (("min", operator.lt), ("max", operator.gt)):
                limit: Term = scalar.attributes.get(key, scalar.value)
                if not (v.is_symbolic(limit) or v.is_symbolic(scalar.value)) and breaks(scalar.value, limit):
                    raise InvalidError(f"{scalar.name} = {scalar.value} is beyond its {key} of {limit}")

    def is_steady(self, value: Term) -> bool:
        names = symbol_names(value) if v.is_symbolic(value) else []
        return all(
            name in self.by_name and self.by_name[name].kind in ("tunable", "solved") for name in names
        )

    def compile_in(self, value: Term) -> None:
        names = symbol_names(value) if v.is_symbolic(value) else []
        if names and all(name in self.by_name and self.by_name[name].kind == "tunable" for name in names):
            raise NotConstantError(value)


def _typed(value: Term, variable: s.FlatVariable) -> Term:
    if variable.type == "Boolean":
        return bool(value)
    return v.whole_number(value) if variable.type in ("Integer", "Enumeration") else value


def _element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(str(i + 1) for i in index)}]" for index in np.ndindex(shape)]


def _split_subscripts(name: str) -> tuple[str, tuple[int, ...]] | None:
    match = re.fullmatch(r"(.+)\[([\d, ]+)\]", name)
    return (match[1], tuple(map(int, match[2].split(",")))) if match else None
