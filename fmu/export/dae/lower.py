"""Lower a flat model to scalar CasADi equations."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

import casadi as ca

from fmu.errors import BuildError
from fmu.export.dae import values as v
from fmu.export.dae.evaluate import Context
from fmu.export.dae.externals import Externals
from fmu.export.dae.operators import Operators
from fmu.export.dae.scalars import (
    Reset,
    Residual,
    ScalarModel,
    symbol_names,
)
from fmu.export.dae.values import InvalidError, NotConstantError, NotHandledError, Term
from fmu.export.dae.variables import Fields
from fmu.export.frontend import syntax as s

_FAILURES = (InvalidError, NotHandledError, NotConstantError, TypeError, ValueError, LookupError)


def lower(model: s.FlatModel, locate: Callable[[str], Path]) -> ScalarModel:
    """Real parameters stay symbols, unless the structure of the model turns out to depend on them.

    `locate` finds a file that the model names.
    """
    frozen: set[str] = set()
    while True:
        lowering = _Lowering(model, frozen, locate)
        try:
            lowering.run()
        except Exception as error:
            if not lowering.to_freeze:  # else it may follow from what was left out
                raise _explained(error, lowering.place) from None
        if not lowering.to_freeze:
            _check_assumptions(lowering)
            return lowering.out
        frozen |= lowering.to_freeze


def _explained(error: Exception, place: str) -> Exception:
    match error:
        case NotConstantError():
            return s.unsupported(place, "sizes, ranges or texts that change during a simulation")
        case NotHandledError():
            return s.unsupported(place, str(error))
        case InvalidError():
            return BuildError(f"{place}: {error}.")
        case RecursionError():
            return s.unsupported(place, "expressions nested this deeply")
        case (
            TypeError()
            | ValueError()
            | LookupError()
            | AttributeError()
            | NotImplementedError()
            | ArithmeticError()
        ):
            # A fault of types in code that Rumoca has not seen, or values that we have not foreseen.
            return s.unsupported(place, f"this construct ({error!r})")
    return error


def whole_parameters(model: s.FlatModel, names: Iterable[str]) -> dict[str, int | bool]:
    """The values of those among these that are Integer or Boolean parameters, as far as they can be told."""
    lowering, values = _Lowering(model, set(model.variables)), {}
    for name in names:
        if (variable := model.variables.get(name)) and variable.type in ("Integer", "Boolean"):
            with contextlib.suppress(*_FAILURES):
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


def _may_be_equal(a: Term, b: Term) -> bool:
    return not (isinstance(a, Real) and isinstance(b, Real)) or math.isclose(a, b, rel_tol=1e-12)


class _Lowering(Operators):
    def __init__(self, model: s.FlatModel, frozen: set[str], locate: Callable[[str], Path] = Path) -> None:
        super().__init__(model, frozen)
        self.to_freeze: set[str] = set()  # the parameters that must be compiled in on the next attempt
        self._externals = Externals(self, locate)
        self._targets: dict[str, None] = {}  # the variables that the present algorithm section assigns

    def run(self) -> None:
        variables = self.model.variables.values()
        sizes = {variable.name: math.prod(variable.shape) for variable in variables}
        if sizes:
            with self.at(self.model.variables[max(sizes, key=sizes.__getitem__)].place):
                v.check_size(sum(sizes.values()), "the model")
        for step in (self.scalars_of, self.describe, self._lower_binding):
            for variable in variables:
                with self._noting_parameters(), self.at(variable.place):
                    step(variable)
            if self.to_freeze:
                return
        self._lower_section(self.model.dynamic, self.out.equations, Context(events=True))
        self._lower_section(self.model.initial, self.out.initial_equations, Context(reached=self.out.initial))
        self.out.equations += self.streams.equations()
        self.out.scalars += (self.by_name[delay.result.name()] for delay in self.out.delays)
        for scalar in self.out.scalars:
            if (
                scalar.kind == "unknown"
                and scalar.discrete
                and scalar.fixed
                and scalar.variable.type == "Real"
            ):
                self.memory(scalar)

    @contextlib.contextmanager
    def _noting_parameters(self) -> Iterator[None]:
        """Go on after a parameter that must be compiled in, so that one attempt finds most of them."""
        try:
            yield
        except NotConstantError as error:
            causes = [self.by_name.get(name) for name in symbol_names(error.value)]
            if not (causes and all(cause and cause.kind == "tunable" for cause in causes)):
                raise
            self.to_freeze |= {cause.variable.name for cause in causes if cause}

    def external(self, symbol: str, inputs: Mapping[str, Term], context: Context) -> Term:
        return self._externals.call(symbol, inputs, context)

    def _lower_binding(self, variable: s.FlatVariable) -> None:
        scalars = self.scalars_of(variable)
        if variable.binding is not None and scalars and scalars[0].kind in ("unknown", "solved"):
            dynamic = scalars[0].kind == "unknown"
            self.jumps.clear()
            values = self.spread(self.value(variable.binding, Context(events=dynamic)), variable)
            target = self.out.equations if dynamic else self.out.initial_equations
            target += self._equate(self.look_up(variable.name), v.pack(values, variable.shape))

    def _lower_section(self, section: s.Section, target: list[Residual], context: Context) -> None:
        for equation in section.equations:
            with self._noting_parameters():
                target += self._equations([equation], context)
        for algorithm in section.algorithms:
            with self._noting_parameters():
                target += self._algorithm(algorithm, context)
        for assertion in section.assertions:
            self.place = assertion.place
            with self._noting_parameters():
                self.check(assertion, context)

    def _equations(self, equations: Iterable[s.Statement], context: Context) -> list[Residual]:
        residuals = []
        for equation in equations:
            self.place = equation.place
            self.jumps.clear()
            residuals += self._equation(equation, context)
        return residuals

    def _equation(self, equation: s.Statement, context: Context) -> list[Residual]:
        match equation:
            case s.Equation(left, right, _, indices):
                inner = replace(context, names=context.names | dict(indices))
                return self._plain_equation(left, right, inner)
            case s.For(iterator, values, body):
                items = self.value(values, context)
                loop = context.looping(len(items))
                contexts = (replace(loop, names=loop.names | {iterator: x}) for x in items)
                return [residual for inner in contexts for residual in self._equations(body, inner)]
            case s.If():
                return self._if_equation(equation, context)
            case s.When():
                return self._when_equation(equation, context)
            case s.Reinit():
                self._reinit(equation, context)
            case s.Assert() | s.Assign():
                self.execute([equation], context)
            case _:
                raise InvalidError("this statement belongs in an algorithm")
        return []

    def _plain_equation(
        self, left: s.Expression, right: s.Expression | None, context: Context
    ) -> list[Residual]:
        if isinstance(left, s.Operation) and left.operator == "()" and isinstance(right, s.Call):
            pairs = zip(left.operands, self.results(right, context), strict=False)
            kept = [(self.value(x, context), result) for x, result in pairs if x != s.Operation("()", ())]
            return [residual for pair in kept for residual in self._equate(*pair)]
        value = self.value(left, context)
        return self._equate(
            value, v.elementwise(lambda _: 0, value) if right is None else self.value(right, context)
        )

    def _equate(self, left: Term, right: Term) -> list[Residual]:
        jumps_in = self._jumping()
        return [Residual(v.symbolic(a), v.symbolic(b), self.place, jumps_in) for a, b in _pairs(left, right)]

    def _jumping(self) -> frozenset[str]:
        return frozenset(symbol_names(v.column(self.jumps))) if self.jumps else frozenset()

    def _if_equation(self, equation: s.If, context: Context) -> list[Residual]:
        test = self.value(equation.condition, context)
        if _holds_equations([equation]):
            self.compile_in(test)
        if not v.is_symbolic(test):
            return self._equations(equation.then if test else equation.otherwise, context)
        jumps_in = self._jumping().union(symbol_names(test))
        whens = len(self.out.conditions)
        yes, no = (
            self._equations(body, replace(context, reached=v.both(context.reached, taken)))
            for body, taken in ((equation.then, test), (equation.otherwise, v.negation(test)))
        )
        self.place = equation.place
        if len(yes) != len(no) or len(self.out.conditions) > whens:
            raise InvalidError(
                "an `if` on a variable needs as many equations in each branch, and holds no `when`"
            )
        return [
            Residual(*_either_equation(test, a, b), a.place, jumps_in | a.jumps_in | b.jumps_in)
            for a, b in _aligned(yes, no)
        ]

    def _when_equation(self, equation: s.When, context: Context) -> list[Residual]:
        """Each variable takes the value of the first branch that fires, and otherwise keeps its own."""
        branches = self.when_branches(equation, context)
        bodies: list[dict[str, Residual]] = []
        for (_, inner), (_, body) in zip(branches, equation.branches, strict=True):
            residuals = self._equations(body, inner)
            scalars = [self.scalar_of(residual.left) for residual in residuals]
            names = [x.name for x in scalars if x and x.kind == "unknown"]
            if len(set(names)) != len(residuals):
                raise InvalidError("each equation in a `when` must have a variable of its own on the left")
            bodies.append(dict(zip(names, residuals, strict=True)))
        self.place = equation.place
        if any(body.keys() != bodies[0].keys() for body in bodies):
            raise InvalidError("the branches of a `when` must assign the same variables")
        residuals = []
        for name, first in bodies[0].items():
            self.by_name[name].discrete = True
            value = self.memory(self.by_name[name])
            for (fires, _), assignments in zip(reversed(branches), reversed(bodies), strict=True):
                value = v.select(fires, assignments[name].right, value)
            residuals.append(Residual(first.left, value, first.place, frozenset(symbol_names(value))))
        return residuals

    def _reinit(self, reinit: s.Reinit, context: Context) -> None:
        if not context.in_when:
            raise InvalidError("`reinit` belongs in a `when`")
        for state, value in _pairs(self.value(reinit.state, context), self.value(reinit.value, context)):
            if not (scalar := self.scalar_of(state)):
                raise InvalidError("`reinit` takes a state")
            self.out.resets.append(Reset(scalar, v.symbolic(context.reached), v.symbolic(value), self.place))

    def _algorithm(self, algorithm: s.Algorithm, context: Context) -> list[Residual]:
        """A first run finds the variables that it assigns. In the next they begin as the language says."""
        records: list[list] = [
            self.out.modes,
            self.out.conditions,
            self.out.samplers,
            self.out.delays,
            self.out.assertions,
        ]
        lengths = list(map(len, records))
        self._targets, known = {}, -1
        try:
            while known < len(self._targets):
                known = len(self._targets)
                for record, length in zip(records, lengths, strict=True):
                    del record[length:]
                self.assigned = {name: self._at_beginning(name, context) for name in self._targets}
                self.jumps.clear()
                self.execute(algorithm.statements, replace(context, names={}))
            results = self.assigned
        finally:
            self.assigned = {}
        self.place = algorithm.place
        return [x for name, value in results.items() for x in self._equate(self.look_up(name), value)]

    def _at_beginning(self, name: str, context: Context) -> Term:
        """What a variable holds when an algorithm section begins."""
        variable = self.model.variables[name]
        starts = (
            self.memory(x)
            if x.discrete and x.kind == "unknown" and context.events
            else x.attributes.get("start", 0.0)
            for x in self.scalars_of(variable)
        )
        return v.pack(starts, variable.shape)

    def assign(self, variable: s.Expression, new: Term, context: Context, active: Term) -> None:
        if isinstance(variable, s.Name) and variable.text in self.model.variables:
            self._assign_variable(variable.text, new, context, active)
        elif isinstance(variable, s.Field) or (isinstance(variable, s.Name) and "." in variable.text):
            if isinstance(variable, s.Name):
                owner, _, member = variable.text.rpartition(".")
                variable = s.Field(s.Name(owner), member)
            self._assign_field(self.value(variable.base, context), variable.name, new, context, active)
        else:
            self._assign_record(self.value(variable, context), new, context, active)

    def _assign_field(self, owner: Term, member: str, new: Term, context: Context, active: Term) -> None:
        if v.is_array(owner):
            for one, value in zip(owner, new, strict=True):
                self._assign_field(one, member, value, context, active)
        elif not isinstance(owner, Fields):
            raise NotHandledError("an assignment to a component whose subscript varies")
        elif (name := f"{owner.name}.{member}") in self.model.variables:
            self._assign_variable(name, new, context, active)
        else:
            self._assign_record(self.look_up(name), new, context, active)

    def _assign_record(self, records: Term, new: Term, context: Context, active: Term) -> None:
        for record, value in zip(v.elements(records), v.elements(new), strict=True):
            for member, part in dict(value).items():
                self._assign_field(record, member, part, context, active)

    def _assign_variable(self, name: str, new: Term, context: Context, active: Term) -> None:
        variable = self.model.variables[name]
        if v.shape_of(new) != variable.shape:
            raise InvalidError("the two sides of the assignment differ in size")
        for scalar in self.scalars_of(variable):
            if scalar.kind not in ("unknown", "solved"):
                raise InvalidError(f"{name} cannot be assigned")
            scalar.discrete |= context.in_when
        self._targets[name] = None
        self.assigned[name] = v.select(active, new, self.look_up(name))


def _pairs(left: Term, right: Term) -> Iterator[tuple[Term, Term]]:
    """The scalars of two arrays or records, side by side."""
    if v.shape_of(left) != v.shape_of(right) and (v.elements(left) or v.elements(right)):
        sizes = f"{list(v.shape_of(left))} and {list(v.shape_of(right))}"
        raise InvalidError(f"the two sides of the equation have the sizes {sizes}")
    for a, b in zip(v.elements(left), v.elements(right), strict=True):
        if isinstance(a, Mapping):
            for name in a:
                yield from _pairs(a[name], v.field(b, name))
        else:
            yield a, b


def _holds_equations(statements: Iterable[s.Statement]) -> bool:
    """Whether there is more to them than assertions."""
    for statement in statements:
        match statement:
            case s.If(_, then, otherwise) if _holds_equations(then + otherwise):
                return True
            case s.For(_, _, body) if _holds_equations(body):
                return True
            case s.Equation() | s.When():
                return True
    return False


def _aligned(yes: list[Residual], no: list[Residual]) -> list[tuple[Residual, Residual]]:
    """The equations of two branches in pairs: those with the same left side, and then the rest in order."""
    spare = dict(enumerate(no))
    by_left = {x.left.element_hash(): position for position, x in spare.items()}
    partners = [spare.pop(by_left.get(x.left.element_hash(), -1), None) for x in yes]
    rest = iter(spare.values())
    return [(a, b or next(rest)) for a, b in zip(yes, partners, strict=True)]


def _either_equation(test: ca.SX, yes: Residual, no: Residual) -> tuple[ca.SX, ca.SX]:
    if ca.is_equal(yes.left, no.left):
        return yes.left, v.select(test, yes.right, no.right)
    return v.select(test, yes.left - yes.right, no.left - no.right), ca.SX(0)
