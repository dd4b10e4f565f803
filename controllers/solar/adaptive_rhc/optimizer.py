"""The optimisation of Igreja, Lemos and Silva:

    minimise    the mean over the horizon of  e'Pe + gamma (u - u*)^2,  e = x - x*         (eq. 31)
    subject to  the bilinear model, the flow's limits, and  V(end) <= V0(end)              (eq. 16)

Temperatures are rises above the inlet, divided by a typical rise. Time is counted in horizons, so a speed is
in tube lengths a horizon. The model is solved exactly, and each Gauss-Newton step is a `Problem`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from controllers.models.horizon import Horizon, Response
from controllers.optimization.condensed import Condensed
from controllers.optimization.limits import InputLimits
from controllers.optimization.problem import Goals, Problem
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array
from controllers.solar.adaptive_rhc.collocation import Collocation, ComplexArray
from controllers.solar.adaptive_rhc.multiplier import TOLERANCE, MultiplierSearch

TERMINAL_SLACK = 2e-3**2
"""Added to V0, which falls to zero at the set point, where the constraint would leave no room to move."""
FEWEST_INSTANTS = 10
"""At which the integral of eq. 31 is taken."""
LEAST_SPEED = 1e-4
"""The closed form divides by the speed."""
MOST_ITERATIONS, MOST_SEARCHES = 8, 12
"""Gauss-Newton steps, and multipliers tried in each. From the last plan, two or three of each are usual."""
COST_TOLERANCE = 5e-3


class ProblemData(NamedTuple):
    """What changes from sample to sample."""

    rise: Array
    previous: float
    """The last speed."""
    heating: Array
    """Instants by points: alpha R, less the loss, in the step before each instant."""
    target: Array
    """The outlet's rise at the set point, for each instant."""
    inlet_slope: Array | float = 0.0
    """A column of how fast the inlet warms, which takes as much off every rise."""


class Trajectory(NamedTuple):
    speeds: Array
    errors: Array
    """x - x*, instants by points."""
    cost: float
    terminal: float
    """V at the end of the horizon (eq. 18)."""
    decays: ComplexArray
    """What is left of each mode at each instant."""
    sensitivities: ComplexArray
    """Of each mode at an instant, to the speed just before it."""


class Step(NamedTuple):
    speeds: Array
    multiplier: float
    """Of the terminal constraint."""
    predicted_fall: float
    """In cost + multiplier V, were the model linear."""


def error_weights(collocation: Collocation, profile_weight: float) -> tuple[Array, Array]:
    """P of the cost, and P of the Lyapunov function V.

    The first weighs the outlet by one, and the mean square along the tube by `profile_weight`. The second
    solves A'P + PA = the first, so that V falls under any steady flow.
    """
    weights = profile_weight * collocation.mean_square
    weights[-1, -1] += 1.0
    return weights, solve_continuous_lyapunov(collocation.a.T, weights)


class LyapunovOptimizer:
    """`limits` are the least and the largest speed, and the most that it may change in a whole horizon."""

    def __init__(
        self,
        tube: Collocation,
        moves: int,
        limits: tuple[float, float, float],
        flow_weight: float,
        profile_weight: float,
    ) -> None:
        self._tube, self._flow_weight, self._block = tube, flow_weight, math.ceil(FEWEST_INSTANTS / moves)
        self.instants = instants = moves * self._block
        self._slowest, self._fastest, rate = limits
        self.problem = Problem(
            horizon=Horizon(1 / instants, np.full(moves, self._block), np.arange(instants) + 1, ramps=False),
            input_limits=InputLimits(*np.array([[self._slowest], [self._fastest], [rate / instants]])),
            soft_limits=(),
            output_weights=np.full(len(tube), 1 / instants),
            move_weights=np.zeros(1),
            limit_weights=np.zeros(len(tube)),
            target_rows=np.array([[math.sqrt(flow_weight / instants)]]),
        )
        self._root, terminal_root = (np.linalg.cholesky(P).T for P in error_weights(tube, profile_weight))
        self.terminal_rows = terminal_root @ np.linalg.inv(self._root)
        """The problem's outputs y have |y|^2 = e'Pe, and |terminal_rows y|^2 = V."""
        self._causal, self._rates = np.tri(instants)[:, None, :], tube.modes.rates / instants
        # This keeps a mode's decay within floating point. It takes over twenty residence times to reach it.
        self._overflow = 600 / tube.modes.rates.real.max()
        self._program = QuadraticProgram(np.eye(moves), self.problem.block_ends)
        self._multiplier = 1.0

    def pose(self, data: ProblemData) -> Trajectory:
        """Take on a sample's problem, and return the trajectory under u*."""
        tube, heating, self._data = self._tube, data.heating @ self._tube.mean, data
        # Eq. 32, within limits: the least without sun, and the most for a set point under the inlet.
        wanted = heating / np.maximum(data.target, np.abs(heating) / self._fastest + 1e-30)
        self.steady_speeds = steady = np.maximum(wanted, self._slowest)
        # Eq. 12: the straight line up to the target, bent by any unevenness of the heating.
        bend = data.heating @ tube.bend.T
        self._equilibrium = data.target[:, None] * tube.positions
        self._equilibrium += bend / np.maximum(steady, self._fastest / 10)[:, None]
        self._forcing = ((heating[:, None] - data.inlet_slope) * tube.positions + bend) @ tube.modes.project.T
        under_u_star = self.simulate(
            self.reachable(steady.reshape(-1, self._block).sum(axis=1) / self._block)
        )
        self.bound = under_u_star.terminal + TERMINAL_SLACK  # eq. 17
        return under_u_star

    def solve(self, start: Trajectory) -> Trajectory | None:
        """The best plan that meets the terminal constraint, or None."""
        trial, best = start, None
        for _ in range(MOST_ITERATIONS):
            if not (step := self.gauss_newton(trial)):
                break
            before, tolerance = trial, COST_TOLERANCE * trial.cost + 1e-10
            for length in (1.0, 0.4, 0.1):
                trial = self.simulate(before.speeds + length * (step.speeds - before.speeds))
                fall = before.cost - trial.cost + step.multiplier * (before.terminal - trial.terminal)
                if fall >= -tolerance:
                    break
            if trial.terminal <= self.bound * (1 + 3 * TOLERANCE):  # eq. 16
                best = trial if best is None or trial.cost < best.cost else best
                # A step that did as predicted leaves little for another to find.
                if abs(fall - step.predicted_fall) <= COST_TOLERANCE * trial.cost + 1e-10:
                    break
        return best

    def reachable(self, speeds: Array) -> Array:
        speeds, last = np.minimum(np.maximum(speeds, self._slowest), self._fastest), self._data.previous
        if math.isfinite(self.problem.input_limits.rates[0]):
            for move, most in enumerate(self.problem.largest_moves[:, 0]):
                speeds[move] = last = min(max(speeds[move], last - most), last + most)
        return speeds

    def simulate(self, speeds: Array) -> Trajectory:
        """In each mode a step gives z+ = decay z + inflow, which sums in closed form."""
        modes, held = self._tube.modes, speeds.repeat(self._block)
        speed = np.minimum(np.maximum(held, LEAST_SPEED), self._overflow)[:, None]
        decay, settled = np.exp(speed * -self._rates), self._forcing / speed
        inflow, decays = settled - settled * decay, decay.cumprod(axis=0)
        amplitudes = decays * (modes.project @ self._data.rise + (inflow / decays).cumsum(axis=0))
        errors = (amplitudes @ modes.shapes.T).real - self._equilibrium
        weighted, effort = errors @ self._root.T, held - self.steady_speeds
        cost = (np.vdot(weighted, weighted) + self._flow_weight * (effort @ effort)) / self.instants  # eq. 31
        last = self.terminal_rows @ weighted[-1]
        sensitivities = (settled - amplitudes) * self._rates - inflow / speed
        return Trajectory(speeds, errors, float(cost), float(last @ last), decays, sensitivities)

    def linearize(self, about: Trajectory) -> tuple[Response, Goals]:
        count, shapes, previous = self.instants, self._root @ self._tube.modes.shapes, self._data.previous
        carried = (about.decays[:, None, :] * shapes).reshape(-1, shapes.shape[1])
        slopes = (carried @ (about.sensitivities / about.decays).T).real.reshape(count, -1, count)
        forced = (slopes * self._causal) @ self.problem.horizon.travel
        free = about.errors @ self._root.T - forced @ self._moves(about.speeds)
        none = np.empty((count, 0))
        goals = Goals(np.array([previous]), 0 * free, self.steady_speeds[:, None], none, none, none)
        return Response(free, forced), goals

    def gauss_newton(self, about: Trajectory) -> Step | None:
        """The best plan for the linearised model.

        The terminal constraint is quadratic. It joins the cost, with the least multiplier that keeps it.
        """
        (free, forced), goals = self.linearize(about)
        condensed = Condensed(self.problem, forced)
        gradient, lower, upper = condensed.vectors(free, goals)
        last, slopes = self.terminal_rows @ free[-1], self.terminal_rows @ forced[-1]
        search = MultiplierSearch(self._multiplier)
        for _ in range(MOST_SEARCHES):
            self._multiplier = multiplier = search.value
            H, f = condensed.hessian + multiplier * slopes.T @ slopes, gradient + multiplier * last @ slopes
            self._program.update(H)
            if not (solution := self._program.solve(f, lower, upper)):
                return None
            new = solution.x
            reached = last + slopes @ new
            if search.settles(math.sqrt(self.bound / (reached @ reached + 1e-30)) - 1):
                break
        old = self._moves(about.speeds)
        return Step(goals.previous + new.cumsum(), multiplier, (old - new) @ (H @ (old + new) + 2 * f))

    def _moves(self, speeds: Array) -> Array:
        return speeds - np.concatenate([[self._data.previous], speeds[:-1]])
