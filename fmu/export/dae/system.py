"""Turn scalar equations into a semi-explicit index-1 DAE and its initialisation problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from fmu.errors import BuildError
from fmu.export.dae import structure
from fmu.export.dae import values as v
from fmu.export.dae.events import Events
from fmu.export.dae.scalars import Assertion, Delay, Residual, Scalar, ScalarModel, symbol_names
from fmu.export.dae.structure import Solution, residuals, substitute
from fmu.export.dae.tied_states import untie_states
from fmu.export.frontend.syntax import unsupported

_SMALLEST_GUESSED_SCALE = 1e-6


@dataclass(frozen=True)
class Unknown:
    """A quantity found numerically: a state, an implicit variable, or a parameter with `fixed = false`."""

    symbol: ca.SX
    guess: ca.SX
    scale: float  # a power of two, so that scaling is exact
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Initialisation:
    unknowns: list[Unknown]
    residuals: ca.SX
    inertia: ca.SX  # how each residual depends on the rates of the unknowns, for settling in pseudo-time
    solution: Solution
    uses_homotopy: bool


class Dae:
    """der(states) = rates and 0 = constraints, free of every variable that has a formula.

    Besides the states and algebraics, they hold the time, inputs and tunable parameters of `model`, and the
    symbols of its modes, memories, samplers and delays. `solution.eliminate` gives any variable in these.
    """

    def __init__(self, model: ScalarModel) -> None:
        self.model = model
        self.by_name = {scalar.name: scalar for scalar in model.scalars}
        self.start_symbols: dict[str, tuple[ca.SX, float]] = {}  # start values that an importer may set
        self._tunables = [scalar for scalar in model.scalars if scalar.kind == "tunable"]
        variables = [scalar for scalar in model.scalars if scalar.kind == "unknown"]
        self._initial_rates = self._rates_of_non_states(variables)
        self.solution = self._solve(variables)
        self.events = Events(model, self.solution)
        self.state_variables = [scalar for scalar in variables if scalar.derivative is not None]
        self._formulas = {
            x.name(): f for x, f in zip(self.solution.explicit, self.solution.formulas, strict=True)
        }
        self._numbers = self._evaluate_attributes()
        self._inherited = self._inherit_starts(variables)

        self.states = [self._unknown(scalar.value) for scalar in self.state_variables]
        self.rates = self.solution.eliminate(v.column(scalar.derivative for scalar in self.state_variables))
        self.algebraics = [self._unknown(symbol) for symbol in self.solution.implicit]
        self.constraints = self.solution.eliminate(residuals(self.solution.equations))
        self.solved_parameters = [self._unknown(x.value) for x in model.scalars if x.kind == "solved"]
        self.initialisation = self._initialisation(variables)

    @property
    def has_events(self) -> bool:
        """Whether it has a discrete state. `model.modes` alone are none: each follows from its `now`."""
        return bool(self.events.memories or self.model.samplers)

    @property
    def has_delays(self) -> bool:
        return bool(self.model.delays)

    def _rates_of_non_states(self, variables: list[Scalar]) -> list[tuple[Scalar, ca.SX]]:
        """A variable that is differentiated only in initial equations is no state."""
        differentiated = set(symbol_names(residuals(self.model.equations)))
        found = []
        for scalar in variables:
            if scalar.derivative is not None and scalar.derivative.name() not in differentiated:
                found.append((scalar, scalar.derivative))
                scalar.derivative = None
        return found

    def _solve(self, variables: list[Scalar]) -> Solution:
        equations = self.model.equations
        first_delay = len(equations)
        equations += (self._delayed(delay, may_vanish=False) for delay in self.model.delays)
        if len(equations) != len(variables):
            hidden = len(self.model.delays)
            counts = f"{len(equations) - hidden} equations for {len(variables) - hidden} unknowns"
            raise BuildError(f"{self.model.name} has {counts}. They must be equal.")

        def analyse(extra: list[ca.SX]) -> tuple[list[ca.SX], ca.Sparsity]:
            unknowns = [x.value if x.derivative is None else x.derivative for x in variables] + extra
            return unknowns, structure.incidence(equations, unknowns)

        unknowns, pattern = analyse([])
        if any(structure.mismatch(pattern)):
            unknowns, pattern = analyse(untie_states(self.model))
        surplus, lacking = structure.mismatch(pattern)
        if surplus or lacking:
            place = equations[surplus[0]].place if surplus else self.model.name
            missing = _some([unknowns[k].name() for k in lacking]) or "anything new"
            raise BuildError(f"{place}: this equation is one too many, while none determines {missing}.")
        if self.model.delays:
            self._let_delays_vanish(first_delay, unknowns)
            pattern = structure.incidence(equations, unknowns)
        solution = structure.solve(equations, unknowns, pattern)
        if repeated := structure.repeating(solution, self._is_parameter):
            feature = (
                "this equation, which repeats others of its loop: the model is singular or of higher index"
            )
            raise unsupported(repeated.place, feature)
        return solution

    def _delayed(self, delay: Delay, *, may_vanish: bool) -> Residual:
        value = delay.value + delay.slope * (self.model.time - delay.length - delay.moment)
        if may_vanish:
            value = v.select(delay.is_positive, value, delay.source)
        return Residual(delay.result, value, delay.place, frozenset(symbol_names(delay.length)))

    def _let_delays_vanish(self, first: int, unknowns: list[ca.SX]) -> None:
        """A delay of 0 passes its source on at once. It must not close an algebraic loop."""
        equations, trial = self.model.equations, list(self.model.equations)
        for row, delay in enumerate(self.model.delays, first):
            trial[row] = self._delayed(delay, may_vanish=True)
        alone = structure.outside_loops(trial, unknowns)
        for row, delay in enumerate(self.model.delays, first):
            if delay.result.name() in alone:
                equations[row] = trial[row]
            else:
                message = v.Text("A delay must be longer than 0 where it breaks an algebraic loop")
                self.model.assertions.append(Assertion(delay.length > 0, message, True, delay.place))

    def _by_chain_rule(self, equations: list[Residual]) -> list[Residual]:
        """The equations, with derivatives of non-states in terms of the derivatives of states."""
        varying = v.column([self.model.time, *(scalar.value for scalar in self.state_variables)])
        rates = v.column([1, *(scalar.derivative for scalar in self.state_variables)])
        implicit = {symbol.name() for symbol in self.solution.implicit}
        values = []
        for scalar, _ in self._initial_rates:
            formula = self._formulas.get(scalar.name, scalar.value)
            if implicit.intersection(symbol_names(formula)):
                raise unsupported(
                    scalar.variable.place, f"der({scalar.name}), since it is found by iteration"
                )
            values.append(ca.densify(ca.jtimes(formula, varying, rates)))
        symbols = [symbol for _, symbol in self._initial_rates]
        return [
            Residual(
                substitute(x.left, symbols, values), substitute(x.right, symbols, values), x.place, x.jumps_in
            )
            for x in equations
        ]

    def _evaluate_attributes(self) -> dict[tuple[str, str], float]:
        """Attributes at the default parameters, where they depend on nothing else."""
        keys = [
            (x.name, key) for x in self.model.scalars if x.variable.type != "String" for key in x.attributes
        ]
        expressions = v.column(self.by_name[name].attributes[key] for name, key in keys)
        expressions = substitute(
            expressions, [x.value for x in self._tunables], [x.default for x in self._tunables]
        )
        numbers = (float(x) if x.is_constant() else math.nan for x in expressions.elements())
        return {key: number for key, number in zip(keys, numbers, strict=True) if math.isfinite(number)}

    def attribute(self, name: str, key: str) -> float | None:
        return self._numbers.get((name, key))

    def _inherit_starts(self, variables: list[Scalar]) -> dict[str, tuple[ca.SX, bool]]:
        """Guesses for unknowns without a start value, from a variable that has one and follows from them.

        The flag tells an alias, whose start value counts as the unknown's own.
        """
        bare = {x.name: x for x in variables if "start" not in x.attributes and x.name not in self._formulas}
        inherited: dict[str, tuple[ca.SX, bool]] = {}
        for scalar in variables:
            if not bare or "start" not in scalar.attributes or scalar.name not in self._formulas:
                continue
            formula = self._formulas[scalar.name]
            varying = [name for name in symbol_names(formula) if not self._is_parameter(name)]
            if len(varying) != 1 or varying[0] not in bare or inherited.get(varying[0], (0, False))[1]:
                continue
            source = bare[varying[0]].value
            slope = ca.densify(ca.jacobian(formula, source))
            if not ca.depends_on(slope, source) and not slope.is_zero():
                offset = ca.substitute(formula, source, ca.SX(0))
                is_alias = offset.is_zero() and (slope.is_one() or slope.is_minus_one())
                inherited[varying[0]] = ((v.symbolic(scalar.attributes["start"]) - offset) / slope, is_alias)
        return inherited

    def _is_parameter(self, name: str) -> bool:
        return name in self.by_name and self.by_name[name].kind == "tunable"

    def _unknown(self, symbol: ca.SX) -> Unknown:
        name = symbol.name()
        if name.startswith("pre("):
            name = name[4:-1]
        if name not in self.by_name:  # a derivative, or the value of a delay
            return Unknown(symbol, ca.SX(0), 1.0)
        start = self.by_name[name].attributes.get("start", self._inherited.get(name, (0.0,))[0])
        size = abs(self.attribute(name, "start") or 1.0)
        nominal = abs(self.attribute(name, "nominal") or min(1.0, max(size, _SMALLEST_GUESSED_SCALE)))
        low, high = self.attribute(name, "min"), self.attribute(name, "max")
        return Unknown(
            symbol,
            v.symbolic(start),
            2.0 ** round(math.log2(nominal)),
            -math.inf if low is None else low,
            math.inf if high is None else high,
        )

    def scale(self, expression: ca.SX) -> float:
        """The usual size of a variable, or 1 for an expression."""
        return self._unknown(expression).scale if expression.is_symbolic() else 1.0

    def _start_equation(self, scalar: Scalar) -> Residual:
        inherited, is_alias = self._inherited.get(scalar.name, (0.0, False))
        start = v.symbolic(scalar.attributes.get("start", inherited if is_alias else 0.0))
        if start.is_constant() and scalar.derivative is not None:
            self.start_symbols[scalar.name] = (ca.SX.sym(f"start of {scalar.name}"), float(start))
            start = self.start_symbols[scalar.name][0]
        memory = self.model.memories.get(scalar.name) if scalar.discrete else None
        return Residual(memory.symbol if memory else scalar.value, start, scalar.variable.place)

    def _at_start(self, expressions: ca.SX) -> ca.SX:
        model = self.model
        if not (model.memories or model.samplers or model.delays):
            return expressions
        zero = [model.event, *(x.tick for x in model.samplers), *(x.slope for x in model.delays)]
        return substitute(expressions, [model.initial, *zero], [1] + [0] * len(zero))

    def _reduce(self, equations: Sequence[Residual]) -> list[Residual]:
        """The equations in terms of states and algebraics alone."""
        sides = v.column(side for equation in equations for side in (equation.left, equation.right))
        reduced = self._at_start(self.solution.eliminate(sides)).elements()
        # What an eliminated variable brings along may jump, so only plain assignments count as linear.
        any_jumps = any(equation.jumps_in for equation in (*self.model.equations, *equations))
        return [
            Residual(left, right, equation.place, frozenset(symbol_names(left - right) if any_jumps else ()))
            for equation, left, right in zip(equations, reduced[::2], reduced[1::2], strict=True)
        ]

    def _initialisation(self, variables: list[Scalar]) -> Initialisation:
        model, memories = self.model, self.model.memories
        fixed = [x for x in variables if x.fixed and (x.variable.type == "Real" or x.name in memories)]
        # A discrete variable's previous value is a state. That of any other is its value, as is its delay.
        remembered = [x for x in variables if x.discrete and x.name in memories]
        state_names = {scalar.name for scalar in remembered}
        copies = [
            Residual(x.symbol, x.value, x.place) for name, x in memories.items() if name not in state_names
        ]
        copies += [Residual(x.value, x.source, x.place) for x in model.delays]
        written = [*self.solution.equations, *self._by_chain_rule(model.initial_equations)]
        written += [*map(self._start_equation, fixed), *copies]
        equations = self._reduce(written)
        unknowns = [*self.states, *(self._unknown(memories[x.name].symbol) for x in remembered)]
        unknowns += [*self.algebraics, *self.solved_parameters]
        unknowns += self._copied(copies, unknowns)
        symbols = [unknown.symbol for unknown in unknowns]
        free = self._free_states(equations, symbols, [*self.state_variables, *remembered])
        equations += self._reduce([self._start_equation(scalar) for scalar in free])

        pattern = structure.incidence(equations, symbols)
        solution = structure.solve(
            equations, symbols, pattern, lambda slope: all(map(self._is_parameter, symbol_names(slope)))
        )
        by_symbol = {unknown.symbol.name(): unknown for unknown in unknowns}
        remaining = [by_symbol[symbol.name()] for symbol in solution.implicit]
        for unknown in remaining:
            if not all(self._is_given(name) for name in symbol_names(unknown.guess)):
                place = self.by_name[unknown.symbol.name().removeprefix("pre(").rstrip(")")].variable.place
                raise unsupported(
                    place, "a start value that depends on another unknown of the initialisation"
                )

        original = {id(reduced): equation for reduced, equation in zip(equations, written, strict=False)}
        as_written = residuals([original.get(id(equation), equation) for equation in solution.equations])
        rates = [
            self.by_name[x.name()].derivative if x.name() in self.by_name else None for x in solution.implicit
        ]
        inertia = ca.jacobian(as_written, v.column(ca.SX.sym("none") if x is None else x for x in rates))
        implicit = solution.eliminate(residuals(solution.equations))
        return Initialisation(
            remaining,
            implicit,
            solution.eliminate(self._at_start(self.solution.eliminate(inertia))),
            solution,
            self.model.homotopy.name() in symbol_names(implicit),
        )

    def _copied(self, copies: list[Residual], others: list[Unknown]) -> list[Unknown]:
        """The left side of each, guessed from the guesses of the others."""
        values = self._at_start(self.solution.eliminate(v.column(copy.right for copy in copies)))
        guesses = substitute(values, [x.symbol for x in others], [x.guess for x in others]).elements()
        return [
            Unknown(
                copy.left,
                ca.if_else(ca.fabs(guess) < ca.inf, guess, 0)
                if all(map(self._is_given, symbol_names(guess)))
                else ca.SX(0),
                self.scale(copy.right),
            )
            for copy, guess in zip(copies, guesses, strict=True)
        ]

    def _is_given(self, name: str) -> bool:
        return name in self.by_name and self.by_name[name].kind in ("tunable", "input")

    def _free_states(
        self, equations: list[Residual], symbols: list[ca.SX], states: list[Scalar]
    ) -> list[Scalar]:
        """The states that the initial equations leave open, which begin at their start values."""
        pattern = structure.incidence(equations, symbols)
        surplus, lacking = structure.mismatch(pattern)
        if surplus:
            places = _some(list(dict.fromkeys(equations[row].place for row in surplus)))
            raise BuildError(
                f"{places}: the initial conditions ask too much. "
                "Remove an initial equation or a `fixed = true`."
            )
        left_open = set(lacking)
        if left_open and len(left_open) != len(symbols) - len(equations):
            left_open = set(range(len(symbols))) - self._best_matched(pattern, states)
        if missing := [symbols[k].name() for k in sorted(left_open) if k >= len(states)]:
            raise BuildError(f"{self.model.name}: no initial equation determines {_some(missing)}.")
        return [states[k] for k in sorted(left_open)]

    def _best_matched(self, pattern: ca.Sparsity, states: list[Scalar]) -> set[int]:
        """Give equations first to what is not a state, then to continuous states, and last to discrete ones.

        In each group, those without a start value come first.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        ranks = [2 + 2 * x.discrete + ("start" in x.attributes or x.name in self._inherited) for x in states]
        rows, columns = pattern.get_triplet()
        reluctance = [ranks[k] if k < len(ranks) else 1 for k in columns]
        weights = csr_array((reluctance, (rows, columns)), pattern.shape)
        return set(min_weight_full_bipartite_matching(weights)[1])


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
