"""Reduce the index where one differentiated variable simply follows from others.

Two heat capacities joined at a port, or `der(U)` beside `der(T)` with `U = C*T`, have fewer states than
derivatives. The equations that tie them are differentiated (Pantelides 1988), and one variable stops
being a state (Mattsson and Soederlind 1993). Only a variable with a formula of its own is chosen, since
that choice holds for the whole run. Two inertias on one shaft take two such steps: angles, then speeds.
"""

import casadi as ca

from fmu.export.dae import structure
from fmu.export.dae.scalars import Residual, Scalar, ScalarModel, symbol_names
from fmu.export.dae.values import column
from fmu.export.frontend.syntax import unsupported


def untie_states(model: ScalarModel) -> list[ca.SX]:
    """Add equations to the model and demote states. Returns the derivatives that became plain unknowns."""
    return _Untying(model).run()


class _Untying:
    def __init__(self, model: ScalarModel) -> None:
        self._model = model
        self._scalars = {scalar.name: scalar for scalar in model.scalars}
        variables = [scalar for scalar in model.scalars if scalar.kind == "unknown"]
        highest = (x.value if x.derivative is None else x.derivative for x in variables)
        self._unknowns = {symbol.name(): symbol for symbol in highest}
        self._names = [symbol_names(equation.left - equation.right) for equation in model.equations]
        self._equation_of: dict[str, int] = {}
        self._differentiated: set[int] = set()
        self._plain_rates: dict[str, ca.SX] = {}

    def run(self) -> list[ca.SX]:
        for row, _ in enumerate(self._names):  # which grows meanwhile
            while tie := self._match(row):
                states = {x: self._scalars[x] for r in tie for x in self._names[r] if self._is_state(x)}
                if not states:
                    return list(self._plain_rates.values())  # singular for another reason
                self._untie(tie, list(states.values()))
        return list(self._plain_rates.values())

    def _is_state(self, name: str) -> bool:
        return name in self._scalars and self._scalars[name].derivative is not None

    def _match(self, first: int) -> list[int]:
        """Give the equation an unknown of its own, or else return the equations that compete with it."""
        rows, reached_from = [first], dict[str, int]()
        own: dict[int, str] = {}
        for row in rows:
            for name in self._names[row]:
                if name not in self._unknowns or name in reached_from:
                    continue
                reached_from[name] = row
                if name in self._equation_of:
                    own[self._equation_of[name]] = name
                    rows.append(self._equation_of[name])
                    continue
                free: str | None = name
                while free is not None:
                    self._equation_of[free] = reached_from[free]
                    free = own.get(reached_from[free])
                return []
        return rows

    def _untie(self, tie: list[int], states: list[Scalar]) -> None:
        equations = [self._model.equations[row] for row in tie]
        names = dict.fromkeys(name for row in tie for name in self._names[row])
        smooth = not any(equation.jumps_in for equation in equations) and all(
            self._scalars[name].kind != "input"
            if name in self._scalars
            else name == "time" or name in self._unknowns
            for name in names
        )
        demoted = (
            self._choose(equations, [x for x in names if x in self._unknowns], states) if smooth else None
        )
        if demoted is None:
            tied = ", ".join(state.name for state in states[:5])
            feature = f"this model of higher index, whose equations constrain the differentiated {tied}"
            raise unsupported(equations[0].place, feature)

        self._plain_rates[demoted.name], demoted.derivative = demoted.derivative, None
        self._unknowns[demoted.name] = demoted.value
        for row in sorted(set(tie) - self._differentiated):
            self._differentiated.add(row)
            equation = self._model.equations[row]
            rate = Residual(self._rate(equation.left), self._rate(equation.right), equation.place)
            self._model.equations.append(rate)
            self._names.append(symbol_names(rate.left - rate.right))

    def _choose(self, equations: list[Residual], unknowns: list[str], states: list[Scalar]) -> Scalar | None:
        reset = {x.state.name for x in self._model.resets}
        for state in sorted(states, key=lambda x: (x.name in reset, x.fixed, "start" in x.attributes)):
            symbols = [state.value, *(self._unknowns[name] for name in unknowns)]
            if not structure.solve(equations, symbols, structure.incidence(equations, symbols)).implicit:
                return state
        return None

    def _rate(self, expression: ca.SX) -> ca.SX:
        symbols = ca.symvar(expression)
        if not symbols:
            return ca.SX(0)
        return ca.densify(ca.jtimes(expression, column(symbols), column(map(self._rate_of, symbols))))

    def _rate_of(self, symbol: ca.SX) -> ca.SX | float:
        name = symbol.name()
        if self._is_state(name):
            return self._scalars[name].derivative
        if name not in self._unknowns:
            return float(name == "time")  # or else a parameter
        if name not in self._plain_rates:
            self._plain_rates[name] = self._unknowns[f"der({name})"] = ca.SX.sym(f"der({name})")
        return self._plain_rates[name]
