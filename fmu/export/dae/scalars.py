"""A model as scalar CasADi equations, before they are sorted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import casadi as ca
import numpy as np

from fmu.export.dae.values import Term, Text
from fmu.export.frontend import syntax as s

# Times this close, relative to their size, are one instant: 3*0.1 is 0.3. It is the same in c/model.h.
INSTANT = 2.0**-46


@dataclass
class Scalar:
    """One element of a model variable."""

    name: str
    variable: s.FlatVariable
    kind: Literal["tunable", "bound", "solved", "input", "unknown"]  # the first three are parameters
    value: Term  # its own symbol, unless it is bound
    default: float = 0.0  # of a tunable parameter
    attributes: dict[str, Term] = field(default_factory=dict)
    fixed: bool = False
    derivative: ca.SX | None = None
    discrete: bool = False  # by its type, its prefix, or a `when` that assigns it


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
    switch: Callable[[ca.SX], ca.SX]  # gives `now` from `distance`
    thresholds: tuple[ca.SX, ...]  # the distances at which the held value ends


@dataclass(frozen=True)
class Memory:
    """`pre(value)`: that of a variable, or of the condition of a `when`."""

    symbol: ca.SX
    value: ca.SX
    place: str
    scalar: Scalar | None = None


@dataclass(frozen=True)
class Reset:
    """`reinit(state, value)`"""

    state: Scalar
    fires: ca.SX
    value: ca.SX
    place: str


@dataclass(frozen=True)
class Sampler:
    """`sample(start, interval)`"""

    tick: ca.SX
    start: ca.SX
    interval: ca.SX


@dataclass(frozen=True)
class Delay:
    """`delay(source, length, longest)`.

    The FMU keeps the history of the source, and fills in the symbols. Around the time `moment` it is
    `value + slope*(t - moment)`, and it has no jump between the times `since` and `until`.
    """

    source: ca.SX
    length: ca.SX
    longest: ca.SX
    place: str
    result: ca.SX  # the unknown that stands for the call
    is_positive: ca.SX
    first_mode: int  # of two: the moment has reached `until`, and it has gone back before `since`
    value: ca.SX
    slope: ca.SX
    moment: ca.SX
    since: ca.SX
    until: ca.SX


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
    event: ca.SX = field(default_factory=lambda: ca.SX.sym("event()"))  # 1 during an event, else 0
    scalars: list[Scalar] = field(default_factory=list)
    equations: list[Residual] = field(default_factory=list)
    initial_equations: list[Residual] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)
    memories: dict[str, Memory] = field(default_factory=dict)  # by variable
    conditions: list[Memory] = field(default_factory=list)
    resets: list[Reset] = field(default_factory=list)
    samplers: list[Sampler] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    unguarded_pre: dict[str, str] = field(default_factory=dict)  # where `pre(name)` stands outside a `when`
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # of tables, by the function that reads each
    files: list[str] = field(default_factory=list)  # that tables were read from, as the model names them


def symbol_names(expression: ca.SX) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(expression)]
