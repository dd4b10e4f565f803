"""A flattened Modelica model, in the form the built-in compiler works on.

Every `place` is a "file:line" text for messages.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal as OneOf

from fmu.errors import UnsupportedModelError

# Of a model, or of one array. A field of 1,000 cells has 10,000, and the limit takes minutes and gigabytes.
MAX_ELEMENTS = 200_000
MAX_TURNS = 1_000_000  # of loops inside each other, which are unrolled: every pair of 1,000 cells
ROUNDING = ("floor", "ceil", "integer", "div", "mod", "rem")
BUILT_IN_FUNCTIONS = frozenset({
    "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log",
    "log10", "abs", "sign", "min", "max", "sum", "product", "cat", "fill", "zeros", "ones", "linspace",
    "identity", "diagonal", "transpose", "outerProduct", "cross", "skew", "symmetric", "size", "ndims",
    "scalar", "vector", "matrix", "String", "Integer", "noEvent", "smooth", "homotopy", "semiLinear", "der",
    "initial", "pre", "edge", "change", "sample", "delay", "inStream", "actualStream", *ROUNDING,
})  # fmt: skip


@dataclass(frozen=True, slots=True)
class Literal:
    value: float | int | bool | str


@dataclass(frozen=True, slots=True)
class Name:
    """A variable, record, component or enumeration literal, such as `wall[2].port.T`."""

    text: str


@dataclass(frozen=True, slots=True)
class Index:
    base: Expression
    subscripts: tuple[Expression | None, ...]  # None is `:`


@dataclass(frozen=True, slots=True)
class Field:
    base: Expression
    name: str


@dataclass(frozen=True, slots=True)
class Operation:
    """An operator or built-in function under its Modelica spelling: `.*`, `not`, `der`, `cat`.

    `{}` builds an array, `[,]` and `[;]` concatenate, `:` is a range and `()` a list of results.
    """

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    positional: tuple[Expression, ...]
    named: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, slots=True)
class Conditional:
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True, slots=True)
class Comprehension:
    element: Expression
    iterator: str
    values: Expression


@dataclass(frozen=True, slots=True)
class Share:
    """One component's part of the modifier of an array of them. The part has `rank` dimensions."""

    whole: Expression
    subscripts: tuple[int, ...]
    rank: int


Expression = Literal | Name | Index | Field | Operation | Call | Conditional | Comprehension | Share


@dataclass(frozen=True, slots=True)
class Assign:
    targets: tuple[Expression | None, ...]
    value: Expression
    place: str


@dataclass(frozen=True, slots=True)
class If:
    condition: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...]
    place: str


@dataclass(frozen=True, slots=True)
class For:
    iterator: str
    values: Expression
    body: tuple[Statement, ...]
    place: str


@dataclass(frozen=True, slots=True)
class While:
    condition: Expression
    body: tuple[Statement, ...]
    place: str


@dataclass(frozen=True, slots=True)
class Jump:
    kind: OneOf["break", "return"]
    place: str


@dataclass(frozen=True, slots=True)
class Assert:
    condition: Expression
    message: Expression
    level: Expression | None
    place: str


@dataclass(frozen=True, slots=True)
class When:
    branches: tuple[tuple[Expression, tuple[Statement, ...]], ...]  # the `when`, then each `elsewhen`
    place: str


@dataclass(frozen=True, slots=True)
class Reinit:
    state: Expression
    value: Expression
    place: str


@dataclass(frozen=True, slots=True)
class Equation:
    left: Expression
    right: Expression | None  # None is zero, of any shape
    place: str
    indices: tuple[tuple[str, int], ...] = ()  # the iterators of enclosing for loops


# In an equation section, `If`, `For` and `When` hold equations, and an `Assign` is a call without targets.
Statement = Assign | If | For | While | Jump | Assert | When | Reinit | Equation


@dataclass(frozen=True, slots=True)
class Algorithm:
    statements: tuple[Statement, ...]
    place: str


@dataclass(frozen=True, slots=True)
class Local:
    """An input, output or protected variable of a function."""

    name: str
    shape: tuple[Expression | None, ...]
    default: Expression | None
    record: str | None  # the name of its constructor


@dataclass(frozen=True, slots=True)
class Function:
    inputs: tuple[Local, ...]
    outputs: tuple[Local, ...]
    protected: tuple[Local, ...]
    body: tuple[Statement, ...]
    kind: OneOf["algorithm", "constructor", "external"]
    symbol: str = ""  # the C name of an external one


Type = OneOf["Real", "Integer", "Boolean", "String", "Enumeration", "ExternalObject"]
Role = OneOf["constant", "parameter", "input", "output", "local"]


@dataclass(frozen=True, slots=True)
class FlatVariable:
    name: str
    type: Type
    role: Role
    shape: tuple[int, ...]
    _: KW_ONLY
    place: str
    public: bool
    final: bool
    binding: Expression | None = None
    assumed: Expression | None = None  # the binding by which Rumoca has chosen sizes and branches
    attributes: dict[str, Expression] = field(
        default_factory=dict
    )  # those written of start, min, max, nominal
    fixed: Expression = Literal(False)
    unit: str | None = None
    description: str | None = None
    structural: bool = False  # the flattener has used its value
    prefix: OneOf["", "discrete", "flow", "stream"] = ""


@dataclass(frozen=True, slots=True)
class Section:
    equations: list[Statement] = field(default_factory=list)
    algorithms: list[Algorithm] = field(default_factory=list)
    assertions: list[Assert] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class FlatModel:
    name: str
    description: str | None
    variables: dict[str, FlatVariable]
    dynamic: Section
    initial: Section
    functions: dict[str, Function]
    enumeration_literals: dict[str, int]
    # The flow variables of each connection set, and whether each belongs to an inside connector.
    junctions: list[list[tuple[str, bool]]] = field(default_factory=list)
    experiment: dict[str, float] = field(default_factory=dict)  # StopTime and Interval


def parts_of(node: object) -> Iterable[object]:
    """Those of an expression, a statement, a function, or a tuple of such."""
    return node if isinstance(node, tuple) else [getattr(node, x) for x in getattr(node, "__slots__", ())]


def without_subscripts(name: str) -> str:
    return re.sub(r"\[.*?\]", "", name)


def unsupported(place: str, feature: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{place}: the built-in compiler does not handle {feature}. "
        "Use OpenModelica (--compiler openmodelica)."
    )
