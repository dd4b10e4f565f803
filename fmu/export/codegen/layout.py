"""Give every quantity of a DAE its place in the vectors of the C shell (see c/model.h)."""

from dataclasses import dataclass
from typing import Literal

import casadi as ca

from fmu.export.dae import values as v
from fmu.export.dae.scalars import Scalar, symbol_names
from fmu.export.dae.system import Dae, Unknown

_NEVER = 1e300  # as in c/model.h


@dataclass(frozen=True)
class Exposed:
    """A variable of the FMU. Its position in `Layout.variables` is its value reference."""

    name: str
    scalar: Scalar
    origin: Literal["KNOWN", "STATE", "RATE", "OUTPUT", "LOCAL"]
    index: int
    access: Literal["READ_ONLY", "START_VALUE", "PARAMETER", "INPUT"] = "READ_ONLY"
    slot: int = 0
    start: float | None = None


class Layout:
    def __init__(self, dae: Dae) -> None:
        self.dae = dae
        model = dae.model
        self.shift = ca.SX.sym("shift()")

        # The integrator needs a state, even where the model has none.
        hidden = self._watched_rates() or ([] if dae.states else [ca.SX(0)])
        self.states = dae.states + [
            Unknown(ca.SX.sym(f"(hidden {i})"), ca.SX(0), 1.0) for i in range(len(hidden))
        ]
        self.rates = ca.vertcat(dae.rates, *hidden)

        # What the integrator must see afresh at each evaluation comes first, and what is steady after it.
        self.known: list[tuple[ca.SX, float]] = [(model.initial, 1), (model.homotopy, 1), (self.shift, 0)]
        self.n_steady_flags = len(self.known)
        self.known += [(model.event, 0), *((mode.symbol, 0) for mode in model.modes)]
        self.first_tick = len(self.known)
        self.known += [(sampler.tick, 0) for sampler in model.samplers]
        self.first_delay = len(self.known)
        for delay in model.delays:
            self.known += [(delay.slope, 0), (delay.moment, 0), (delay.since, -_NEVER), (delay.until, _NEVER)]
        self.first_solved = len(self.known)
        varying = [*(memory.symbol for memory in dae.events.memories), *(x.value for x in model.delays)]
        self.solved = [*varying, *(unknown.symbol for unknown in dae.solved_parameters)]
        self.first_steady = self.first_solved + len(varying)
        self.known += [(symbol, 0) for symbol in self.solved]
        self.known += [(x.value, x.default) for x in model.scalars if x.kind == "tunable"]
        self.known += [(x.value, self._input_start(x)) for x in model.scalars if x.kind == "input"]
        self.known += dae.start_symbols.values()
        self._slots = {symbol.name(): slot for slot, (symbol, _) in enumerate(self.known)}
        self._positions = {x.symbol.name(): i for i, x in enumerate([*self.states, *dae.algebraics])}

        self.outputs: list[v.Term] = []
        self.locals: list[v.Term] = []
        self.variables = [
            self._expose(scalar)
            for scalar in model.scalars
            if scalar.variable.type != "String" and (scalar.variable.public or scalar.derivative is not None)
        ]
        self.variables += [Exposed(f"der({x.name})", x, "RATE", i) for i, x in enumerate(dae.state_variables)]

    def _watched_rates(self) -> list[ca.SX]:
        """How fast conditions such as `sin(time) > 0` change.

        Integrating them as hidden states keeps the steps short enough to see each crossing, even in a plant
        at rest.
        """
        time = self.dae.model.time
        distances = self.dae.events.between(v.column(mode.distance for mode in self.dae.model.modes))
        rates = ca.densify(ca.jacobian(distances, time)).elements()
        return [ca.if_else(ca.fabs(x) < ca.inf, x, 0) for x in rates if time.name() in symbol_names(x)]

    def _input_start(self, scalar: Scalar) -> float:
        start, low, high = (self.dae.attribute(scalar.name, key) for key in ("start", "min", "max"))
        if start is not None:
            return start
        return low if low is not None and low > 0 else high if high is not None and high < 0 else 0.0

    def _expose(self, scalar: Scalar) -> Exposed:
        name = scalar.name
        if scalar.kind in ("tunable", "input"):
            slot = self._slots[name]
            access: Literal["PARAMETER", "INPUT"] = "PARAMETER" if scalar.kind == "tunable" else "INPUT"
            return Exposed(name, scalar, "KNOWN", slot, access, slot, self.known[slot][1])
        if name in self.dae.start_symbols:
            symbol, start = self.dae.start_symbols[name]
            return Exposed(
                name, scalar, "STATE", self._positions[name], "START_VALUE", self._slots[symbol.name()], start
            )
        if name in self._positions:
            return Exposed(name, scalar, "STATE", self._positions[name])
        if scalar.variable.role == "output":
            self.outputs.append(scalar.value)
            return Exposed(name, scalar, "OUTPUT", len(self.outputs) - 1)
        if not v.is_symbolic(scalar.value) and abs(scalar.value) < ca.inf:
            self.locals.append(scalar.value)
            return Exposed(name, scalar, "LOCAL", len(self.locals) - 1, start=float(scalar.value))
        self.locals.append(scalar.value)
        return Exposed(name, scalar, "LOCAL", len(self.locals) - 1)
