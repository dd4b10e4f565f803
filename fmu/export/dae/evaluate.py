"""Evaluate expressions and algorithms symbolically. Function calls are inlined and loops unrolled."""

import contextlib
import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from fmu.export.dae import values as v
from fmu.export.dae.values import InvalidError, NotHandledError, Term
from fmu.export.frontend import syntax as s

_RELATIONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "<>": operator.ne,
}  # fmt: skip
_MAX_CALL_DEPTH = 40
_RECURSIVE_DEPTH = 10  # which calls hardly reach but by recursion
_MAX_DEEP_CALLS = 10_000  # a function that calls itself twice doubles them at each level
_MAX_KNOWN_TURNS = 10_000
_MAX_UNKNOWN_TURNS = 100
_WARNING_LEVEL = 1


@dataclass
class Context:
    """What an expression sees besides the model's variables."""

    names: dict[str, Term] = field(default_factory=dict)
    events: bool = False  # relations switch at events, rather than whenever they are evaluated
    reached: Term = True  # the condition under which the enclosing branch is taken
    depth: int = 0  # of function calls
    in_when: bool = False
    turns: int = 1  # of the enclosing loops together

    def looping(self, turns: int) -> "Context":
        return replace(self, turns=v.check_turns(self.turns * turns, "these nested loops"))


@dataclass
class _Flow:
    """The conditions under which statements are still executed."""

    not_returned: Term = True
    not_broken: Term = True


class Evaluator(ABC):
    def __init__(self, model: s.FlatModel) -> None:
        self.model = model
        self.place = model.name
        self.jumps: list[ca.SX] = []  # arguments of discontinuous operations, in which nothing is linear
        self._unknown_loops = 0  # more than 0 inside a `while` whose length varies
        self._shared_values: dict[int, Term] = {}
        self._deep_calls = 0

    @abstractmethod
    def look_up(self, name: str) -> Term:
        """The value of a name that is not local."""

    @abstractmethod
    def special(self, name: str, operands: Sequence[Term], context: Context) -> Term:
        """An operator that depends on the simulation, such as `der`."""

    @abstractmethod
    def previous(self, expression: s.Expression, context: Context) -> Term:
        """`pre(expression)`"""

    @abstractmethod
    def when_branches(self, statement: s.When, context: Context) -> list[tuple[Term, Context]]:
        """For each branch, the condition under which it fires, and the context of its body."""

    @abstractmethod
    def external(self, symbol: str, inputs: Mapping[str, Term], context: Context) -> Term:
        """The result of an external function."""

    @abstractmethod
    def assign(self, variable: s.Expression, new: Term, context: Context, active: Term) -> None:
        """An assignment to a whole variable or record of the model."""

    @abstractmethod
    def hold_relation(self, larger: ca.SX, smaller: ca.SX, *, strict: bool) -> ca.SX:
        """`larger > smaller`, or `>=` if it is not strict, held between events."""

    @abstractmethod
    def hold_floor(self, argument: ca.SX) -> ca.SX:
        """`floor(argument)`, held between events."""

    @abstractmethod
    def require(self, condition: Term, message: v.Text, *, fatal: bool) -> None:
        """Record an assertion."""

    @abstractmethod
    def compile_in(self, value: Term) -> None:
        """Raise `NotConstantError` if the value depends on tunable parameters, and on nothing else."""

    @contextlib.contextmanager
    def at(self, place: str) -> Iterator[None]:
        outer, self.place = self.place, place
        yield  # an error leaves the innermost place standing
        self.place = outer

    def value(self, expression: s.Expression, context: Context) -> Term:
        match expression:
            case s.Literal(value):
                return value
            case s.Name(text):
                if text in context.names:
                    return context.names[text]
                head, *fields = text.split(".")
                if head in context.names:
                    return functools.reduce(v.field, fields, context.names[head])
                return self.look_up(text)
            case s.Operation(name, operands):
                return self._operation(name, operands, context)
            case s.Index(base, subscripts):
                indices = [None if index is None else self.value(index, context) for index in subscripts]
                self.jumps += [index for index in indices if v.is_symbolic(index)]
                return v.subscript(self.value(base, context), indices)
            case s.Field(base, name):
                return v.field(self.value(base, context), name)
            case s.Conditional(condition, then, otherwise):
                test = self.value(condition, context)
                if not v.is_symbolic(test):
                    return self.value(then if test else otherwise, context)
                self.jumps.append(test)
                yes = self.value(then, replace(context, reached=v.both(context.reached, test)))
                no = self.value(
                    otherwise, replace(context, reached=v.both(context.reached, v.negation(test)))
                )
                if v.shape_of(yes) != v.shape_of(no) or isinstance(yes, str | v.Text):
                    return yes if v.constant(test) else no
                return v.select(test, yes, no)
            case s.Comprehension(element, iterator, values):
                items = self.value(values, context)
                inner, found = context.looping(len(items)), []
                for item in items:
                    found.append(self.value(element, replace(inner, names={**inner.names, iterator: item})))
                    v.check_size(len(items) * math.prod(v.shape_of(found[-1])), "this array")
                return v.stack(found)
            case s.Share(whole, subscripts, rank):
                value = self._shared(whole, context)
                # Many tools forgive a missing `each`.
                is_split = len(v.shape_of(value)) == len(subscripts) + rank
                return v.subscript(value, subscripts) if is_split else value
            case s.Call():
                results = self.results(expression, context)
                return results[0] if results else 0

    def _shared(self, expression: s.Expression, context: Context) -> Term:
        """Evaluated once for all the components of an array, unless it may hold events."""
        if context.events:
            return self.value(expression, context)
        if id(expression) not in self._shared_values:
            self._shared_values[id(expression)] = self.value(expression, context)
        return self._shared_values[id(expression)]

    def _operation(self, name: str, operands: Sequence[s.Expression], context: Context) -> Term:
        if name == "noEvent":
            return self.value(operands[0], replace(context, events=False))
        if name in ("size", "ndims") and (declared := self._declared_shape(operands[0], context)):
            # By its declaration, since `parameter Real a[2] = fill(1, size(a, 1))` is no cycle.
            return v.OPERATORS[name](
                np.empty(declared, object), *(self.value(x, context) for x in operands[1:])
            )
        if name == "pre":
            return self.previous(operands[0], context)
        if name in ("edge", "change"):
            now, before = self.value(operands[0], context), self.previous(operands[0], context)
            if name == "edge":
                return v.elementwise(lambda a, b: v.both(a, v.negation(b)), now, before)
            return v.elementwise(lambda a, b: self._relation("<>", a, b, context), now, before)
        values = [self.value(operand, context) for operand in operands]
        if any(value is None for value in values):
            raise InvalidError("a variable is used before it is assigned")
        if name in v.OPERATORS:
            return v.OPERATORS[name](*values)
        if name in _RELATIONS:
            return self._relation(name, values[0], values[1], context)
        if name in s.ROUNDING:
            return v.elementwise(functools.partial(self._round, name, context), *values)
        if name == "sign":
            self.jumps += filter(v.is_symbolic, v.elements(values[0]))
            return v.elementwise(lambda x: ca.sign(x) if v.is_symbolic(x) else (x > 0) - (x < 0), values[0])
        if name == "semiLinear":
            return v.elementwise(lambda x, up, down: v.maximum(x, 0) * up + v.minimum(x, 0) * down, *values)
        return self.special(name, values, context)

    def _declared_shape(self, expression: s.Expression, context: Context) -> tuple[int, ...]:
        if isinstance(expression, s.Name) and expression.text not in context.names:
            variable = self.model.variables.get(expression.text)
            return variable.shape if variable else ()
        return ()

    def _relation(self, name: str, a: Term, b: Term, context: Context) -> Term:
        if v.is_array(a) or v.is_array(b):
            raise InvalidError(f"`{name}` compares scalars, not arrays")
        if not (v.is_symbolic(a) or v.is_symbolic(b)):
            return _RELATIONS[name](a, b)
        a, b = v.symbolic(a), v.symbolic(b)
        result = _RELATIONS[name](a, b)
        if result.is_constant():
            return bool(float(result))
        if context.events and name not in ("==", "<>"):
            return self.hold_relation(*((a, b) if ">" in name else (b, a)), strict="=" not in name)
        self.jumps.append(result)
        return result

    def _round(self, name: str, context: Context, a: Term, b: Term = 1) -> Term:
        def floor(x: Term) -> Term:
            if not v.is_symbolic(x):
                return math.floor(x) if math.isfinite(x) else x
            if context.events:
                return self.hold_floor(x)
            self.jumps.append(x)
            return ca.floor(x)

        ratio = v.divide(a, b)
        if name in ("div", "rem"):  # towards zero
            whole = v.select(self._relation("<", ratio, 0, context), -floor(-ratio), floor(ratio))
        else:
            whole = -floor(-ratio) if name == "ceil" else floor(ratio)
        return a - whole * b if name in ("mod", "rem") else whole

    def results(self, call: s.Call, context: Context) -> list[Term]:
        """Every output of a function call."""
        function = self.model.functions.get(call.function)
        arguments = [self.value(argument, context) for argument in call.positional]
        if function is None:
            return [self.special(call.function, arguments, context)]
        given = dict(zip((local.name for local in function.inputs), arguments, strict=False))
        given |= {name: self.value(argument, context) for name, argument in call.named}
        if unknown := given.keys() - {local.name for local in function.inputs}:
            raise InvalidError(f"{call.function.lstrip('.')} has no input {min(unknown)}")
        if len(arguments) > len(function.inputs):
            raise InvalidError(f"{call.function.lstrip('.')} takes {len(function.inputs)} arguments")
        if context.depth >= _MAX_CALL_DEPTH:
            raise NotHandledError(
                f"recursion whose depth depends on a variable ({call.function.lstrip('.')})"
            )
        if context.depth == 0:
            self._deep_calls = 0
        self._deep_calls += context.depth >= _RECURSIVE_DEPTH
        if self._deep_calls > _MAX_DEEP_CALLS:
            raise NotHandledError(
                f"recursion of more than {_MAX_DEEP_CALLS:,} calls ({call.function.lstrip('.')})"
            )
        return self._invoke(function, given, context)

    def _invoke(self, function: s.Function, given: dict[str, Term], caller: Context) -> list[Term]:
        ranks = {local.name: len(local.shape) for local in function.inputs}
        vectorised = [name for name, value in given.items() if len(v.shape_of(value)) > ranks[name]]
        if vectorised:  # f({a, b}) is {f(a), f(b)}
            rows = zip(*(given[name] for name in vectorised), strict=True)
            calls = (given | dict(zip(vectorised, row, strict=True)) for row in rows)
            return [v.stack([self._invoke(function, one, caller)[0] for one in calls])]

        context = Context(dict(given), reached=caller.reached, depth=caller.depth + 1, turns=caller.turns)
        if function.kind == "external":
            self._declare(function.inputs, context)
            return [self.external(function.symbol, context.names, context)]
        self._declare([*function.inputs, *function.outputs, *function.protected], context)
        if function.kind == "constructor":
            return [context.names]
        self.execute(function.body, context)
        for output in function.outputs:
            if _has_gap(context.names[output.name]):
                raise InvalidError(f"the function's output {output.name} is not assigned")
        return [context.names[output.name] for output in function.outputs]

    def _declare(self, declarations: Sequence[s.Local], context: Context) -> None:
        pending = [local for local in declarations if local.name not in context.names]
        while pending:  # a default may refer to a variable declared after it
            waiting = {local.name for local in pending}
            ready = [x for x in pending if not (waiting - {x.name}) & _names_in((x.default, *x.shape))]
            if not ready:
                raise InvalidError(f"the defaults of {', '.join(sorted(waiting))} depend on each other")
            for local in ready:
                context.names[local.name] = self._initial_value(local, context)
                pending.remove(local)

    def _initial_value(self, local: s.Local, context: Context) -> Term:
        if local.default is not None:
            return self.value(local.default, context)
        blank = None
        if local.record in self.model.functions:
            fields = Context(depth=context.depth)
            self._declare(self.model.functions[local.record].inputs, fields)
            blank = fields.names
        elif local.record:
            blank = {}
        sizes = [0 if size is None else self.value(size, context) for size in local.shape]
        return v.OPERATORS["fill"](blank, *sizes) if sizes else blank

    def execute(self, statements: Sequence[s.Statement], context: Context) -> None:
        self._run(statements, context, True, _Flow())

    def _run(self, statements: Sequence[s.Statement], context: Context, taken: Term, flow: _Flow) -> None:
        """Both sides of a symbolic `if` are run, with each assignment made conditional."""
        for statement in statements:
            active = v.both(taken, v.both(flow.not_returned, flow.not_broken))
            if active is False:
                return
            with self.at(statement.place):
                self._step(statement, replace(context, reached=v.both(context.reached, active)), active, flow)

    def _step(self, statement: s.Statement, context: Context, active: Term, flow: _Flow) -> None:
        match statement:
            case s.Assign(targets, value):
                many = isinstance(value, s.Call)
                results = self.results(value, context) if many else [self.value(value, context)]  # type: ignore[arg-type]
                for target, result in zip(targets, results, strict=False):
                    if target is not None:
                        self._assign(target, result, context, active)
            case s.If(condition, then, otherwise):
                test = self.value(condition, context)
                self.jumps += filter(v.is_symbolic, [test])
                self._run(then, context, v.both(active, test), flow)
                self._run(otherwise, context, v.both(active, v.negation(test)), flow)
            case s.For(iterator, values, body):
                outer, shadowed = flow.not_broken, context.names.get(iterator)
                items = self.value(values, context)
                inner = context.looping(len(items))
                for item in items:
                    context.names[iterator] = item
                    self._run(body, inner, active, flow)
                flow.not_broken, context.names[iterator] = outer, shadowed
                if shadowed is None:
                    del context.names[iterator]
            case s.While():
                outer = flow.not_broken
                self._repeat(statement, replace(context, events=False), active, flow)
                flow.not_broken = outer
            case s.Jump("break"):
                flow.not_broken = v.both(flow.not_broken, v.negation(active))
            case s.Jump("return"):
                flow.not_returned = v.both(flow.not_returned, v.negation(active))
            case s.Assert():
                self.check(statement, context)
            case s.When(branches):
                for (fires, inner), (_, body) in zip(
                    self.when_branches(statement, context), branches, strict=True
                ):
                    self._run(body, inner, v.both(active, fires), flow)
            case s.Reinit():
                raise NotHandledError("`reinit` in an algorithm")

    def _repeat(self, loop: s.While, context: Context, active: Term, flow: _Flow) -> None:
        """A loop of unknown length is unrolled to a limit, and it is an error at run time to need more."""
        unknown_turns, most = 0, min([_MAX_UNKNOWN_TURNS, *self._lengths_searched(loop, context)])
        for turn in range(1, _MAX_KNOWN_TURNS + 1):
            test = self.value(loop.condition, context)
            flow.not_broken = v.both(flow.not_broken, test)
            going_on = v.both(flow.not_broken, flow.not_returned)
            if going_on is False:
                return
            if self._unknown_loops:  # nested, they would unroll to 10,000 turns and more
                self.compile_in(test)
            self.jumps += filter(v.is_symbolic, [test])
            unknown_turns += v.is_symbolic(going_on)
            if unknown_turns > most:
                message = v.Text(f"A while loop needs more than {most} turns. Use OpenModelica")
                self.require(v.negation(v.both(context.reached, going_on)), message, fatal=True)
                return
            self._unknown_loops += unknown_turns
            self._run(loop.body, context.looping(turn), active, flow)
            self._unknown_loops -= unknown_turns
        raise NotHandledError(f"a `while` loop of more than {_MAX_KNOWN_TURNS} turns")

    def _lengths_searched(self, loop: s.While, context: Context) -> Iterator[int]:
        """`while u > x[i] loop i := i + 1; end while` takes no more turns than `x` has elements."""
        match loop.body:
            case [s.Assign([counter], s.Operation("+" | "-", [same, s.Literal(1)]))] if same == counter:
                for node in _nodes(loop.condition):
                    if isinstance(node, s.Index) and counter in node.subscripts:
                        yield v.shape_of(self.value(node.base, context))[node.subscripts.index(counter)]

    def _assign(self, target: s.Expression, new: Term, context: Context, active: Term) -> None:
        """Values are never changed in place, since another variable may share them."""
        is_local = _root(target) in context.names
        match target:
            case s.Name(name) if is_local:
                context.names[name] = v.select(active, new, context.names[name])
            case s.Name() | s.Field() if not is_local:
                self.assign(target, new, context, active)
            case s.Field(base, name):
                record = dict(self.value(base, context))
                record[name] = v.select(active, new, record.get(name))
                self._assign(base, record, context, True)
            case s.Index(base, subscripts):
                array = self.value(base, context)
                if not is_local and array.size and isinstance(array.flat[0], Mapping):
                    self.assign(target, new, context, active)
                    return
                indices = [None if index is None else self.value(index, context) for index in subscripts]
                numbers = v.subscript(v.pack(range(array.size), array.shape), indices)
                if v.shape_of(numbers) != v.shape_of(new):
                    raise InvalidError("the two sides of the assignment differ in size")
                items = v.elements(array)
                for number, item in zip(v.elements(numbers), v.elements(new), strict=True):
                    for k in range(len(items)) if v.is_symbolic(number) else [number]:
                        items[k] = v.select(v.both(active, number == k), item, items[k])
                self._assign(base, v.pack(items, array.shape), context, True)
            case _:
                raise NotHandledError("this assignment")

    def check(self, assertion: s.Assert, context: Context) -> None:
        quiet = replace(context, events=False)
        jumps = len(self.jumps)
        holds = v.either(v.negation(context.reached), self.value(assertion.condition, quiet))
        level = None if assertion.level is None else v.constant(self.value(assertion.level, quiet))
        if holds is not True:
            self.require(holds, v.Text(self.value(assertion.message, quiet)), fatal=level != _WARNING_LEVEL)
        del self.jumps[jumps:]


def _root(path: s.Expression) -> str:
    while isinstance(path, s.Field | s.Index):
        path = path.base
    return path.text if isinstance(path, s.Name) else ""


def _has_gap(value: Term) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_gap, value.values()))
    return any(map(_has_gap, value.flat)) if v.is_array(value) else value is None


def _nodes(node: object) -> Iterator[object]:
    yield node
    for part in s.parts_of(node):
        yield from _nodes(part)


def _names_in(node: object) -> set[str]:
    return {x.text.partition(".")[0] for x in _nodes(node) if isinstance(x, s.Name)}
