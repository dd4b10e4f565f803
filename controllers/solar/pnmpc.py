"""Practical nonlinear MPC: section 4.1 of Andrade et al. 2012."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import SettingsError
from controllers.exhibits import Exhibit, Table
from controllers.optimization.qp import QuadraticProgram
from controllers.signals import Array, Loop, Sample
from controllers.solar.fitting import Structure, check_designed, fit_field
from controllers.solar.guard import MARGIN, RiseGuard
from controllers.solar.predictor import Predictor
from controllers.solar.roles import Reader, Reading, Role, find_roles

_MOST_POINTS = 20
"""A longer horizon is looked at in this many of its samples."""
_NUDGE = 1e-3
"""The perturbation that gives the Jacobian, as a share of the largest flow."""
_LIMIT_WEIGHT = 1e3
"""How much more a kelvin above the ceiling costs than a kelvin of error over the whole horizon."""
_FULL_MOVE = 1.5
"""By default a move of the largest flow costs as much as this error in kelvin over the whole horizon."""


@dataclass(kw_only=True)
class PNMPC(Controller):
    """Minimises sum (Y - W)^2 + move_weight sum du^2, with Y = F + G du (eqs. 5 and 8).

    At each sample the nonlinear model gives the free response F and, by perturbation, the Jacobian G.
    A quadratic program then keeps the flow in its range and the outlet under its ceiling.
    """

    horizon: PositiveFloat | None = None
    """Seconds, N2 Ts. By default the dead time and 1.5 crossings of the field at full flow."""
    moves: Annotated[int, Field(ge=1, le=_MOST_POINTS)] = 4
    """Nu. The moves are spread over the horizon, closest at its start."""
    move_weight: NonNegativeFloat | None = None
    """Lambda, in kelvin squared per flow unit squared."""
    filter_pole: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The pole a of the error correction. By default 0.5, or more if a crossing takes over ten samples."""
    model: Structure = "auto"
    roles: dict[Role, str] = field(default_factory=dict)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._roles = find_roles(loop, self.roles)
        fit = fit_field(bench, self._roles, self.model)
        self._model = model = fit.model
        flow = loop.manipulated[self._roles.flow]
        crossing = model.volume / flow.max
        stroke = (flow.max - flow.min) / flow.rate
        default = max(model.delay + 1.5 * crossing + stroke / 2, model.delay + 2 * loop.step)
        samples = round((self.horizon or default) / loop.step)
        if samples * loop.step <= model.delay:
            raise SettingsError(
                f"horizon: {self.horizon:g} s ends before the flow acts. "
                f"It is in seconds: give at least {model.delay + loop.step:.0f}, or leave it out."
            )
        self._times = loop.step * np.unique(np.round(np.linspace(0, samples, _MOST_POINTS + 1)))[1:]
        useful = samples - model.delay / loop.step
        self._starts = loop.step * np.unique(np.floor(useful * (np.arange(self.moves) / self.moves) ** 2))
        weight = samples * (_FULL_MOVE / flow.max) ** 2 if self.move_weight is None else self.move_weight
        # The program counts flow in shares of the largest, and averages the error over the horizon.
        self._scaled_weight = max(weight * flow.max**2 / samples, 1e-6)
        self._pole = (
            0.5 ** min(10 * loop.step / crossing, 1) if self.filter_pole is None else self.filter_pole
        )
        tuning = [samples * loop.step, len(self._starts), weight, self._pole]
        return [Table("Tuning", ["horizon", "moves", "move_weight", "filter_pole"], [tuning]), *fit.exhibits]

    def start(self, loop: Loop) -> None:
        check_designed(self)
        self._reader, self._step = Reader(loop, self._roles), loop.step
        self._flow = loop.manipulated[self._roles.flow]
        self._guard = RiseGuard(self._model, loop.step, self._flow)
        self._predictor: Predictor | None = None
        self._jacobian: Array | None = None
        self._corrections: list[float] = []
        self._counts: Counter[str] = Counter()

        moves, points = len(self._starts), len(self._times)
        self._nudges = _NUDGE * np.eye(moves, moves + 1, 1)
        self._differences = np.eye(moves) - np.eye(moves, k=-1)
        self._largest_moves = np.diff(self._starts, prepend=-loop.step) * self._flow.rate / self._flow.max
        # The unknowns are the planned flows and the ceiling's slack; the rows are the moves and the outlets.
        self._hessian = _LIMIT_WEIGHT * np.eye(moves + 1)
        self._rows = np.zeros((moves + points, moves + 1))
        self._rows[:moves, :moves], self._rows[moves:, moves] = self._differences, -1.0
        self._program = QuadraticProgram(self._hessian, self._rows)

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading = self._reader.read(sample)
        if self._predictor is None:
            self._predictor = Predictor(self._model, self._step, reading, self._pole)
            self._plan = np.full(len(self._starts), reading.flow / self._flow.max)
        else:
            self._predictor.follow(reading)
        self._plan[0] = reading.flow / self._flow.max
        self._corrections.append(self._predictor.correction)
        if math.isnan(reading.outlet):
            self._counts["missing readings"] += 1

        plan = self._optimise(reading, *self._linearise(self._predictor, reading))
        if plan is None:
            self._counts["failed solves"] += 1
        else:
            self._plan = plan
        return {self._roles.flow: self._guard(self._predictor, reading, self._plan[0] * self._flow.max)}

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(traces={"correction [K]": self._corrections}, counts=self._counts)

    def _linearise(self, predictor: Predictor, reading: Reading) -> tuple[Array, Array]:
        """Eq. 6, around the last plan: the outlets are offset + jacobian @ plan."""
        plans = self._flow.max * (self._plan[:, None] + self._nudges)
        outlets = predictor.predict(self._times, self._starts, plans, reading.sun)
        newest = (outlets[:, 1:] - outlets[:, :1]) / _NUDGE
        jacobian = newest if self._jacobian is None else (self._jacobian + newest) / 2
        self._jacobian = newest
        return outlets[:, 0] - jacobian @ self._plan, jacobian

    def _optimise(self, reading: Reading, offset: Array, jacobian: Array) -> Array | None:
        """Eqs. 9 and 10."""
        points, moves = jacobian.shape
        differences, weight = self._differences, self._scaled_weight
        ceiling = reading.ceiling - MARGIN
        held = differences[0] * reading.flow / self._flow.max  # the moves are differences @ plan - held

        self._hessian[:moves, :moves] = jacobian.T @ jacobian / points + weight * differences.T @ differences
        self._rows[moves:, :moves] = jacobian
        self._program.update(self._hessian, self._rows)
        gradient = jacobian.T @ (offset - min(reading.setpoint, ceiling)) / points - weight * held
        lowest = self._flow.min / self._flow.max
        solution = self._program.solve(
            np.concatenate([gradient, [0.0]]),
            np.concatenate([[lowest] * moves, [0.0], held - self._largest_moves, [-np.inf] * points]),
            np.concatenate([[1.0] * moves, [np.inf], held + self._largest_moves, ceiling - offset]),
        )
        return None if solution is None else solution.x[:moves].copy()
