"""A model as scalar CasADi equations, before they are sorted."""

from dataclasses import dataclass, field
from typing import Literal

import casadi as ca

from fmu.export.dae.values import Text, Value
from fmu.export.frontend import syntax as s


@dataclass
class Scalar:
    """One element of a model variable."""

    name: str
    variable: s.Variable
    kind: Literal["tunable", "bound", "solved", "input", "unknown"]  # the first three are parameters
    value: Value  # its own symbol, unless it is bound
    default: float = 0.0  # of a tunable parameter
    attributes: dict[str, Value] = field(default_factory=dict)
    fixed: bool = False
    derivative: ca.SX | None = None


@dataclass(frozen=True)
class Residual:
    """The equation `left = right`."""

    left: ca.SX
    right: ca.SX
    place: str
    jumps_in: frozenset[str] = frozenset()  # symbols in which it may be discontinuous


@dataclass(frozen=True)
class Mode:
    """A relation or `floor` that keeps its value between events."""

    symbol: ca.SX
    now: ca.SX
    margin: ca.SX  # turns negative when the held value is out of date
    distance: ca.SX  # the continuous quantity being watched
    place: str


@dataclass(frozen=True)
class Assertion:
    holds: ca.SX
    message: Text
    fatal: bool
    place: str


@dataclass
class ScalarModel:
    name: str
    description: str | None
    experiment: dict[str, float]
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("time"))
    initial: ca.SX = field(default_factory=lambda: ca.SX.sym("initial()"))
    homotopy: ca.SX = field(default_factory=lambda: ca.SX.sym("homotopy()"))
    scalars: list[Scalar] = field(default_factory=list)
    equations: list[Residual] = field(default_factory=list)
    initial_equations: list[Residual] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)


def symbol_names(expression: ca.SX) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(expression)]
