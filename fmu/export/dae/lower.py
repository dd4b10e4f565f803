"""Lower a flat model to scalar CasADi equations."""

import itertools
import math
import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Literal

import casadi as ca
import numpy as np

from fmu.errors import BuildError
from fmu.export.dae import values as v
from fmu.export.dae.evaluate import Context, Evaluator
from fmu.export.dae.scalars import Assertion, Mode, Residual, Scalar, ScalarModel, symbol_names
from fmu.export.dae.values import InvalidError, NotConstantError, NotHandledError, Value
from fmu.export.frontend import syntax as s

# A relation switches only once it is this far past its threshold, relative to its operands, so that rounding
# noise in a plant that rests on a threshold raises no events. Time has no such noise.
_STATE_HYSTERESIS = 1e-10
_TIME_HYSTERESIS = 1e-15
_FAILURES = (InvalidError, NotHandledError, NotConstantError, TypeError, ValueError, LookupError)


def lower(model: s.FlatModel) -> ScalarModel:
    """Real parameters stay symbols, unless the structure of the model turns out to depend on them."""
    frozen: set[str] = set()
    while True:
        lowering = _Lowering(model, frozen)
        try:
            scalar_model = lowering.run()
        except NotConstantError as error:
            causes = [lowering.by_name.get(symbol.name()) for symbol in ca.symvar(error.value)]
            if not all(cause and cause.kind == "tunable" for cause in causes):
                feature = "sizes, ranges or texts that change during a simulation"
                raise s.unsupported(lowering.place, feature) from None
            frozen |= {cause.variable.name for cause in causes if cause}
        except NotHandledError as error:
            raise s.unsupported(lowering.place, str(error)) from None
        except InvalidError as error:
            raise BuildError(f"{lowering.place}: {error}.") from None
        except RecursionError:
            raise s.unsupported(lowering.place, "expressions nested this deeply") from None
        except (TypeError, ValueError, LookupError, AttributeError, NotImplementedError) as error:
            # Rumoca has checked the types, so this is a combination of values that we have not foreseen.
            raise s.unsupported(lowering.place, f"this construct ({error!r})") from error
        else:
            _check_assumptions(lowering)
            return scalar_model


def whole_parameters(model: s.FlatModel, names: Iterable[str]) -> dict[str, int | bool]:
    """The values of those among these that are Integer or Boolean parameters, as far as they can be told."""
    lowering, values = _Lowering(model, set(model.variables)), {}
    for name in names:
        if (variable := model.variables.get(name)) and variable.type in ("Integer", "Boolean"):
            with suppress(*_FAILURES):
                values[name] = lowering.look_up(name)
    return {name: value for name, value in values.items() if isinstance(value, int)}


def _check_assumptions(lowering: "_Lowering") -> None:
    """Rumoca has built the model's structure on its own idea of the values, which cannot be mended now."""
    model = lowering.model
    assumed = {name: replace(x, binding=x.assumed) for name, x in model.variables.items()}
    rumoca = _Lowering(replace(model, variables=assumed), set(assumed))
    for variable in lowering.deciding:
        ours = v.elements(lowering.look_up(variable.name))
        try:
            theirs = v.elements(rumoca.look_up(variable.name))
        except _FAILURES:
            theirs = []
        if len(theirs) != len(ours) or not all(map(_may_be_equal, ours, theirs)):
            feature = f"the modifiers that set {variable.name}, which may decide the model's structure"
            raise s.unsupported(variable.place, feature)


def _may_be_equal(a: Value, b: Value) -> bool:
    return not (isinstance(a, Real) and isinstance(b, Real)) or math.isclose(a, b, rel_tol=1e-12)


class _Fields(Mapping[str, Value]):
    """The fields of a record or component, evaluated when they are asked for."""

    def __init__(self, lowering: "_Lowering", name: str) -> None:
        self._lowering, self._name = lowering, name

    def __getitem__(self, name: str) -> Value:
        if name not in self._lowering.members[self._name]:
            raise KeyError(name)
        return self._lowering.look_up(f"{self._name}.{name}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._lowering.members[self._name])

    def __len__(self) -> int:
        return len(self._lowering.members[self._name])


class _Lowering(Evaluator):
    def __init__(self, model: s.FlatModel, frozen: set[str]) -> None:
        super().__init__(model)
        self.out = ScalarModel(model.name, model.description, model.experiment)
        self.by_name: dict[str, Scalar] = {}
        self.members: dict[str, dict[str, None]] = {}
        self._component_arrays: dict[str, tuple[int, ...]] = {}
        self.deciding: list[s.Variable] = []  # those whose values Rumoca may have used
        self._frozen = frozen
        self._values: dict[str, Value] = {"time": self.out.time}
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

    def run(self) -> ScalarModel:
        for variable in self.model.variables.values():
            self.look_up(variable.name)
        for variable in self.model.variables.values():
            with self.at(variable.place):
                self._describe(variable)
        self._lower_section(self.model.dynamic, self.out.equations, Context(events=True))
        self._lower_section(self.model.initial, self.out.initial_equations, Context(reached=self.out.initial))
        return self.out

    def look_up(self, name: str) -> Value:
        if name in self._values:
            return self._values[name]
        if variable := self.model.variables.get(name):
            if name in self._in_progress:
                raise InvalidError(f"the value of {name} depends on itself")
            self._in_progress.add(name)
            with self.at(variable.place):
                self._values[name] = self._declare_variable(variable)
            return self._values[name]
        if name in self.model.enumeration_literals:
            return self.model.enumeration_literals[name]
        if name in self.members:
            return _Fields(self, name)
        if shape := self._component_arrays.get(name):
            return v.pack((_Fields(self, element) for element in _element_names(name, shape)), shape)
        if element := _split_subscripts(name):
            return v.subscript(self.look_up(element[0]), element[1])
        if "." in name:
            owner, _, member = name.rpartition(".")
            try:
                return v.field(self.look_up(owner), member)
            except NotHandledError:
                pass
        raise NotHandledError(f"the reference to `{name}`")

    def _declare_variable(self, variable: s.Variable) -> Value:
        names = _element_names(variable.name, variable.shape)
        if variable.role == "constant" or (variable.role == "parameter" and all(self._fixed(variable))):
            scalars = self._parameters(variable, names)
        elif variable.type == "String":
            raise NotHandledError(f"String variables ({variable.name})")
        elif variable.role == "parameter":
            if any(self._fixed(variable)):
                raise NotHandledError(f"a parameter array that is only partly fixed ({variable.name})")
            scalars = [Scalar(name, variable, "solved", ca.SX.sym(name)) for name in names]
        else:
            kind: Literal["input", "unknown"] = "input" if variable.role == "input" else "unknown"
            scalars = [Scalar(name, variable, kind, ca.SX.sym(name)) for name in names]
        self.by_name.update((scalar.name, scalar) for scalar in scalars)
        return v.pack((scalar.value for scalar in scalars), variable.shape)

    def _fixed(self, variable: s.Variable) -> list[bool]:
        return [bool(v.constant(x)) for x in v.elements(self.value(variable.fixed, Context()))]

    def _parameters(self, variable: s.Variable, names: list[str]) -> list[Scalar]:
        if not names:
            return []
        binding = variable.binding or variable.attributes.get("start")
        if binding is None:
            if variable.type == "String":
                return [Scalar(name, variable, "bound", "") for name in names]
            raise InvalidError(f"the parameter {variable.name} has no value")
        values = self._spread(self.value(binding, Context()), variable)
        if variable.structural or variable.type != "Real" or variable.role == "constant":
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

    def _spread(self, value: Value, variable: s.Variable) -> list[Value]:
        """One value for each element of the variable. A smaller one was given with `each`."""
        shape = v.shape_of(value)
        if shape != variable.shape[len(variable.shape) - len(shape) :]:
            raise InvalidError(
                f"{variable.name} has the size {list(variable.shape)}, its value {list(shape)}"
            )
        return v.elements(value) * math.prod(variable.shape[: len(variable.shape) - len(shape)])

    def _describe(self, variable: s.Variable) -> None:
        scalars = [self.by_name[name] for name in _element_names(variable.name, variable.shape)]
        if not scalars:
            return
        self.out.scalars += scalars
        for key, expression in variable.attributes.items():
            if key != "start" or scalars[0].kind not in ("tunable", "bound"):
                values = self._spread(self.value(expression, Context(reached=False)), variable)
                for scalar, value in zip(scalars, values, strict=True):
                    scalar.attributes[key] = value
        if scalars[0].kind == "bound" and variable.type == "Integer":
            self._check_limits(scalars)
        for scalar, fixed in zip(scalars, itertools.cycle(self._fixed(variable))):
            scalar.fixed = fixed
        if variable.binding is not None and scalars[0].kind in ("unknown", "solved"):
            dynamic = scalars[0].kind == "unknown"
            self.jumps.clear()
            values = self._spread(self.value(variable.binding, Context(events=dynamic)), variable)
            target = self.out.equations if dynamic else self.out.initial_equations
            self._equate(self.look_up(variable.name), v.pack(values, variable.shape), target)

    def _check_limits(self, scalars: list[Scalar]) -> None:
        for scalar in scalars:
            for key, breaks in (("min", operator.lt), ("max", operator.gt)):
                limit: Value = scalar.attributes.get(key, scalar.value)
                if not (v.is_symbolic(limit) or v.is_symbolic(scalar.value)) and breaks(scalar.value, limit):
                    raise InvalidError(f"{scalar.name} = {scalar.value} is beyond its {key} of {limit}")

    def _lower_section(self, section: s.Section, target: list[Residual], context: Context) -> None:
        for equation in section.equations:
            self.place = equation.place
            self.jumps.clear()
            self._lower_equation(
                equation, target, Context(dict(equation.indices), context.events, context.reached)
            )
        for algorithm in section.algorithms:
            self.place = algorithm.place
            self.jumps.clear()
            inner = Context(
                {x: self._start_of(x) for x in algorithm.assigned}, context.events, context.reached
            )
            self.execute(algorithm.statements, inner)
            for name in algorithm.assigned:
                if v.is_array(inner.names[name]) or inner.names[name] is not None:
                    self._equate(self.look_up(name), inner.names[name], target)
        for assertion in section.assertions:
            self.place = assertion.place
            self.check(assertion, context)

    def _start_of(self, name: str) -> Value:
        """What a variable holds when an algorithm section begins."""
        if name not in self.model.variables:
            raise NotHandledError(f"an algorithm section that assigns the whole of {name}")
        variable = self.model.variables[name]
        names = _element_names(name, variable.shape)
        # A discrete variable would keep its previous value, which is an error here if it is ever used.
        missing = 0.0 if variable.type == "Real" else math.nan
        starts = (self.by_name[x].attributes.get("start", 0.0) + missing for x in names)
        return v.pack(starts, variable.shape)

    def _lower_equation(self, equation: s.Equation, target: list[Residual], context: Context) -> None:
        match equation:
            case s.Equation(s.Operation("()", places), s.Call() as call):
                for place, result in zip(places, self.results(call, context), strict=False):
                    if place != s.Operation("()", ()):
                        self._equate(self.value(place, context), result, target)
            case s.Equation(left, None):
                value = self.value(left, context)
                self._equate(value, v.elementwise(lambda _: 0, value), target)
            case s.Equation(left, right) if right is not None:
                self._equate(self.value(left, context), self.value(right, context), target)

    def _equate(self, left: Value, right: Value, target: list[Residual]) -> None:
        if v.shape_of(left) != v.shape_of(right) and (v.elements(left) or v.elements(right)):
            sizes = f"{list(v.shape_of(left))} and {list(v.shape_of(right))}"
            raise InvalidError(f"the two sides of the equation have the sizes {sizes}")
        jumps_in = frozenset(symbol_names(v.column(self.jumps))) if self.jumps else frozenset()
        for a, b in zip(v.elements(left), v.elements(right), strict=True):
            if isinstance(a, Mapping):
                for name in a:
                    self._equate(a[name], v.field(b, name), target)
            else:
                target.append(Residual(v.symbolic(a), v.symbolic(b), self.place, jumps_in))

    def special(self, name: str, operands: Sequence[Value]) -> Value:
        if name == "der":
            return v.elementwise(self._derivative, operands[0])
        if name == "initial":
            return self.out.initial
        if name == "homotopy":
            blend = self.out.homotopy
            return v.elementwise(lambda a, b: v.select(blend == 1, a, blend * a + (1 - blend) * b), *operands)
        if name == "Integer":
            return operands[0]
        raise NotHandledError(f"`{name}`")

    def _derivative(self, value: Value) -> Value:
        if self._is_steady(value):
            return 0.0
        if not value.is_symbolic():
            varying = [symbol for symbol in ca.symvar(value) if not self._is_steady(symbol)]
            return ca.densify(ca.jtimes(value, v.column(varying), v.column(map(self._derivative, varying))))
        scalar = self.by_name.get(value.name())
        if value.name().startswith("der("):
            raise NotHandledError("second derivatives")
        if scalar is None:
            return float(ca.is_equal(value, self.out.time))  # or else a mode, constant between events
        if scalar.kind == "input":
            raise NotHandledError(f"the derivative of an input ({scalar.name})")
        if scalar.derivative is None:
            scalar.derivative = ca.SX.sym(f"der({scalar.name})")
        return scalar.derivative

    def _is_steady(self, value: Value) -> bool:
        names = symbol_names(value) if v.is_symbolic(value) else []
        return all(
            name in self.by_name and self.by_name[name].kind in ("tunable", "solved") for name in names
        )

    def compile_in(self, value: Value) -> None:
        names = symbol_names(value) if v.is_symbolic(value) else []
        if names and all(name in self.by_name and self.by_name[name].kind == "tunable" for name in names):
            raise NotConstantError(value)

    def hold_relation(self, now: ca.SX, larger: ca.SX, smaller: ca.SX) -> ca.SX:
        if self._is_steady(now):
            return now
        held, distance = ca.SX.sym(f"mode {len(self.out.modes)}"), larger - smaller
        slack = self._slack(distance, ca.fabs(larger) + ca.fabs(smaller))
        self.out.modes.append(Mode(held, now, (2 * held - 1) * distance + slack, distance, self.place))
        return held

    def hold_floor(self, argument: ca.SX) -> ca.SX:
        if self._is_steady(argument):
            return ca.floor(argument)
        held = ca.SX.sym(f"mode {len(self.out.modes)}")
        margin = ca.fmin(argument - held, held + 1 - argument) + self._slack(argument, ca.fabs(argument))
        self.out.modes.append(Mode(held, ca.floor(argument), margin, argument, self.place))
        return held

    def _slack(self, distance: ca.SX, size: ca.SX) -> ca.SX:
        timed = self._is_steady(ca.substitute(distance, self.out.time, 0))
        return (_TIME_HYSTERESIS if timed else _STATE_HYSTERESIS) * (size + 0.01)

    def require(self, condition: Value, message: v.Text, *, fatal: bool) -> None:
        self.out.assertions.append(Assertion(v.symbolic(condition), message, fatal, self.place))


def _typed(value: Value, variable: s.Variable) -> Value:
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
