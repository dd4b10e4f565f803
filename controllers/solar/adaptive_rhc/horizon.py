"""The optimisation over the receding horizon (Igreja, Lemos and Silva, eqs. 31 to 33).

Temperatures are rises above the inlet, divided by a typical rise. Time is counted in horizons, so a speed is
in tube lengths a horizon. The bilinear model is solved exactly, and the cost minimised by Gauss-Newton steps.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array
from controllers.solar.adaptive_rhc.collocation import Collocation, ComplexArray

TERMINAL_SLACK = 2e-3**2
"""Added to V0, which falls to zero at the set point, where the constraint would leave no room to move."""

_MIN_NODES = 10
_MIN_SPEED = 1e-4
_MAX_ITERATIONS = 8
_MAX_SEARCHES = 12
_MAX_MULTIPLIER = 1e3
_COST_TOLERANCE = 5e-3
_TERMINAL_TOLERANCE = 3e-3


@dataclass(frozen=True, kw_only=True)
class Situation:
    """The data of one optimisation."""

    rise: Array
    heating: float
    """Its mean along the tube."""
    bend: Array | float = 0.0
    """`Collocation.bend` of the heating at each point."""
    target: float
    """The outlet's rise at the set point."""
    slowest: float
    fastest: float
    previous: float
    first_change: float = math.inf
    """How far the first move may be from `previous`."""
    change: float = math.inf
    """How far each later move may be from the one before."""
    flow_weight: float

    @property
    def steady_speed(self) -> float:
        """u* of eq. 32, within limits: the least without sun, the most for a set point under the inlet."""
        if self.heating <= 0:
            return self.slowest
        if self.heating >= self.target * self.fastest:
            return self.fastest
        return max(self.heating / self.target, self.slowest)


class Plan(NamedTuple):
    speeds: Array
    cost: float
    terminal: float
    """V at the end of the horizon (eq. 18)."""
    bound: float
    """What it may not pass: V0 of eq. 17."""
    fallback: bool


class _Trial(NamedTuple):
    speeds: Array
    errors: Array
    """x - x*, a row for each node."""
    cost: float
    terminal: float
    decays: ComplexArray
    """What is left of each mode at each node."""
    kicks: ComplexArray
    """How each mode at a node changes with the speed just before it."""


class _Step(NamedTuple):
    change: Array
    multiplier: float
    """Of the terminal constraint."""
    promise: float
    """The fall in cost + multiplier V, were the model linear."""


def error_weights(collocation: Collocation, profile_weight: float) -> tuple[Array, Array]:
    """P of the cost, and P of the Lyapunov function V.

    The first weighs the outlet by one, and the mean square along the tube by `profile_weight`. The second
    solves A'P + PA = the first, so that V falls under any steady flow.
    """
    weights = profile_weight * collocation.mean_square
    weights[-1, -1] += 1.0
    return weights, solve_continuous_lyapunov(collocation.a.T, weights)


class Horizon:
    """Minimise the mean of e'Pe + flow_weight (u - u*)^2, with V(end) <= V0(end), within the flow limits."""

    def __init__(self, collocation: Collocation, moves: int, weights: Array, terminal_weights: Array) -> None:
        self._collocation, self._moves = collocation, moves
        self._nodes_per_move = -(-_MIN_NODES // moves)
        self._nodes = nodes = moves * self._nodes_per_move
        self._root = np.linalg.cholesky(weights / nodes).T
        self._terminal_root = np.linalg.cholesky(terminal_weights).T
        self._causal = np.tri(nodes)[:, None, :]
        self._rates = collocation.modes.rates / nodes
        # This keeps a mode's decay within floating point. It takes over twenty crossings to reach it.
        self._fastest = 600 / collocation.modes.rates.real.max()
        self._program = QuadraticProgram(np.eye(moves), np.diff(np.eye(moves), axis=0))
        self._multiplier = 1.0

    def solve(self, case: Situation, guess: Array | None = None) -> Plan:
        """The best plan, or u* (eq. 33) if none is found that meets the terminal constraint."""
        self._set_equilibrium(case)
        steady = self._try(case, self._reachable(case, np.full(self._moves, case.steady_speed)))
        bound = steady.terminal + TERMINAL_SLACK
        allowed = bound * (1 + 3 * _TERMINAL_TOLERANCE)
        trial = steady if guess is None else self._try(case, self._reachable(case, guess))
        best = None
        for _ in range(_MAX_ITERATIONS):
            if not (step := self._gauss_newton(case, trial, bound)):
                break
            before, tolerance = trial, _COST_TOLERANCE * trial.cost + 1e-10
            for length in (1.0, 0.4, 0.1):
                trial = self._try(case, before.speeds + length * step.change)
                fall = before.cost - trial.cost + step.multiplier * (before.terminal - trial.terminal)
                if fall >= -tolerance:
                    break
            if trial.terminal <= allowed:
                best = trial if best is None or trial.cost < best.cost else best
                # A step that did as promised leaves little for another to find.
                if abs(fall - step.promise) <= _COST_TOLERANCE * trial.cost + 1e-10:
                    break
        chosen = best or steady
        return Plan(chosen.speeds, chosen.cost, chosen.terminal, bound, fallback=best is None)

    def _set_equilibrium(self, case: Situation) -> None:
        """x* of eq. 12: the straight line up to the target, bent by any unevenness of the heating."""
        tube = self._collocation
        self._equilibrium = case.target * tube.positions + case.bend / max(
            case.steady_speed, case.fastest / 10
        )
        self._settling = tube.modes.project @ (case.heating * tube.positions + case.bend)

    def _reachable(self, case: Situation, speeds: Array) -> Array:
        speeds = speeds.clip(case.slowest, case.fastest)
        if math.isfinite(case.first_change):
            last, room = case.previous, case.first_change
            for move, speed in enumerate(speeds):
                speeds[move] = last = min(max(speed, last - room), last + room)
                room = case.change
        return speeds

    def _try(self, case: Situation, speeds: Array) -> _Trial:
        """Simulate a plan. In each mode a node gives z+ = decay z + inflow, which sums in closed form."""
        modes = self._collocation.modes
        speed = np.minimum(np.maximum(speeds, _MIN_SPEED), self._fastest).repeat(self._nodes_per_move)[
            :, None
        ]
        decay = np.exp(speed * -self._rates)
        settled = self._settling / speed
        inflow = settled - settled * decay
        decays = decay.cumprod(axis=0)
        amplitudes = decays * (modes.project @ case.rise + (inflow / decays).cumsum(axis=0))
        errors = (amplitudes @ modes.shapes.T).real - self._equilibrium
        weighted, effort = errors @ self._root.T, speeds - case.steady_speed
        cost = np.vdot(weighted, weighted) + case.flow_weight / self._moves * (effort @ effort)
        last = self._terminal_root @ errors[-1]
        kicks = (settled - amplitudes) * self._rates - inflow / speed
        return _Trial(speeds, errors, float(cost), float(last @ last), decays, kicks)

    def _slopes(self, trial: _Trial) -> Array:
        """The derivatives of the errors, by node, point and move."""
        nodes, shapes = self._nodes, self._collocation.modes.shapes
        carried = (trial.decays[:, None, :] * shapes).reshape(-1, shapes.shape[1])
        slopes = (carried @ (trial.kicks / trial.decays).T).real.reshape(nodes, -1, nodes) * self._causal
        if self._nodes_per_move > 1:
            slopes = slopes.reshape(nodes, -1, self._moves, self._nodes_per_move).sum(axis=3)
        return slopes

    def _gauss_newton(self, case: Situation, trial: _Trial, bound: float) -> _Step | None:
        """The best change of plan for the linearised model.

        The terminal constraint is quadratic. It joins the cost, with the least multiplier that keeps it.
        """
        moves, speeds, slopes = self._moves, trial.speeds, self._slopes(trial)
        jacobian, effort = (self._root @ slopes).reshape(-1, moves), case.flow_weight / moves
        hessian = jacobian.T @ jacobian
        hessian.flat[:: moves + 1] += effort
        gradient = (trial.errors @ self._root.T).ravel() @ jacobian + effort * (speeds - case.steady_speed)
        last, last_slopes = self._terminal_root @ trial.errors[-1], self._terminal_root @ slopes[-1]
        terminal_hessian, terminal_gradient = last_slopes.T @ last_slopes, last @ last_slopes

        gaps = speeds[1:] - speeds[:-1]
        lower = np.concatenate([case.slowest - speeds, -case.change - gaps])
        upper = np.concatenate([case.fastest - speeds, case.change - gaps])
        lower[0] = max(lower[0], case.previous - case.first_change - speeds[0])
        upper[0] = min(upper[0], case.previous + case.first_change - speeds[0])

        search = _MultiplierSearch(self._multiplier)
        for _ in range(_MAX_SEARCHES):
            self._multiplier = multiplier = search.value
            self._program.update(hessian + multiplier * terminal_hessian)
            if not (solution := self._program.solve(gradient + multiplier * terminal_gradient, lower, upper)):
                return None
            step = _Step(solution.x, multiplier, -2 * solution.cost)
            reached = last + last_slopes @ step.change
            if search.settles(math.sqrt(bound / (reached @ reached + 1e-30)) - 1):
                break
        return step


class _MultiplierSearch:
    """A bracketed secant search on the margin sqrt(V0/V) - 1, which is almost linear in the multiplier."""

    def __init__(self, start: float) -> None:
        self.value = start
        self._low, self._high = -1.0, math.inf
        self._last: tuple[float, float] | None = None

    def settles(self, margin: float) -> bool:
        """Whether `value` will do. If not, it moves on."""
        value = self.value
        if abs(margin) <= _TERMINAL_TOLERANCE or (value == 0 and margin > 0):
            return True
        if margin < 0:
            self._low = value
        else:
            self._high = value
        guess = math.nan
        if self._last and margin != self._last[1]:
            guess = max(value - margin * (value - self._last[0]) / (margin - self._last[1]), 0.0)
        if not self._low < guess < self._high:
            if math.isinf(self._high):
                guess = max(2 * value, 1.0)
            elif self._low < 0:
                guess = value / (1 + margin) ** 2 if self._last is None else 0.0
            else:
                guess = max(math.sqrt(self._low * self._high), self._high / 10)
        self._last, self.value = (value, margin), min(guess, _MAX_MULTIPLIER)
        return self.value == value
