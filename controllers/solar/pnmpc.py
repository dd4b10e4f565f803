"""Practical nonlinear MPC: section 4.1 of Andrade et al. 2012.

Eqs. 5 and 6 are in `linearization`, eq. 7 in `predictor`, and eqs. 9 and 10 are `optimization.condensed`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from controllers.base import Bench, Diagnostics
from controllers.errors import SettingsError
from controllers.exhibits import Exhibit, Table
from controllers.models.horizon import Horizon
from controllers.optimization.limits import InputLimits, soft_limits
from controllers.optimization.problem import LIMIT_WEIGHT, Problem
from controllers.optimization.reader import SampleReader
from controllers.receding_horizon import KEPT_PREDICTIONS, RecedingHorizon
from controllers.signals import Loop, Sample
from controllers.solar.base import SolarController
from controllers.solar.fitting import Structure
from controllers.solar.linearization import FieldPrediction, SuccessiveLinearization

MOST_INSTANTS = 20
"""A longer horizon is evaluated at this many of its samples."""
FULL_MOVE = 1.5
"""By default a move of the largest flow costs as much as this error in kelvin over the whole horizon."""
LEAST_FULL_MOVE = 1e-3
"""The same for a `move_weight` of zero, which would leave the Hessian singular."""


@dataclass(kw_only=True)
class PNMPC(SolarController):
    """Minimises sum (Y - W)^2 + move_weight sum du^2, with Y = F + G du (eqs. 5 and 8).

    At each sample the nonlinear model gives the free response F and, by perturbation, the Jacobian G.
    A quadratic program then keeps the flow in its range and the outlet within its limits.

    Parameters
    ----------
    horizon
        Seconds. By default the dead time and 1.5 residence times, or up to 3.5 with a forecast.
    moves
        Nu: by default 4, or more with a forecast. They are spread over the horizon, closest at its start.
    move_weight
        Lambda, in kelvin squared per flow unit squared.
    filter_pole
        The pole a of eq. 7. By default 0.5, or more if the residence time is over ten samples.
    model
        "lumped", "distributed", or "auto" for the one that fits the step tests better.
    keep_warm
        Whether the pump may warm a cold field with the inlet's oil, which lessens the error.
    predictions
        The most predictions to keep for `diagnostics`, evenly spread over the run.
    roles
        The study's names for the signals that are not recognised, by `inlet`, `irradiance`, `ambient`,
        `incidence` or `focus`.

    Examples
    --------
    >>> from controllers import controller_class
    >>> controller = controller_class("pnmpc")(horizon=225.0, moves=1, model="lumped")
    """

    horizon: PositiveFloat | None = None
    moves: Annotated[int, Field(ge=1, le=MOST_INSTANTS)] | None = None
    move_weight: NonNegativeFloat | None = None
    filter_pole: Annotated[float, Field(ge=0, lt=1)] | None = None
    model: Structure = "auto"
    keep_warm: bool = False
    predictions: NonNegativeInt = KEPT_PREDICTIONS

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        fit, step = self._fit(bench, self.model), bench.loop.step
        delay, largest = fit.model.delay, bench.loop.manipulated[self._roles.flow].max
        default = delay + max(1.5 * self._residence_time + self._stroke_time / 2, 2 * step)
        stretch = 1.0 if self.horizon else self._stretch(bench.loop, default)
        samples, moves = round((self.horizon or stretch * default) / step), self.moves or round(4 * stretch)
        if samples * step <= delay:
            raise SettingsError(
                f"horizon: {self.horizon:g} s ends before the flow acts. "
                f"It is in seconds: give at least {delay + step:.0f}, or leave it out."
            )
        instants = np.unique(np.linspace(0, samples, MOST_INSTANTS + 1).round().astype(int))[1:]
        starts = np.unique(((samples - delay / step) * (np.arange(moves) / moves) ** 2).astype(int))
        self._horizon = Horizon(step, np.diff(starts, append=samples), instants, ramps=False)
        weight = samples * (FULL_MOVE / largest) ** 2 if self.move_weight is None else self.move_weight
        self._scaled_weight = max(weight * largest**2, samples * LEAST_FULL_MOVE**2)
        default_pole = 0.5 ** min(10 * step / self._residence_time, 1)
        self._pole = default_pole if self.filter_pole is None else self.filter_pole
        tuning = [samples * step, len(starts), weight, self._pole]
        return [Table("Tuning", ["horizon", "moves", "move_weight", "filter_pole"], [tuning]), *fit.exhibits]

    def start(self, loop: Loop) -> None:
        self._reset(loop)
        loop = replace(loop, controlled={self._roles.outlet: self._roles.limited_outlet(loop)})
        model = FieldPrediction(self._predictor, self._horizon, self._roles, self._flow, self._reader.held)
        problem = Problem(  # eq. 8
            horizon=self._horizon,
            input_limits=InputLimits.of(loop, model.scales.inputs, loop.step),
            soft_limits=soft_limits(loop, model.scales),
            output_weights=np.ones(1),
            move_weights=np.array([self._scaled_weight]),
            limit_weights=np.array([LIMIT_WEIGHT]),
            target_rows=np.empty((0, 1)),
        )
        reader = SampleReader(loop, model.scales, problem)
        optimizer = SuccessiveLinearization(model, reader, self._idles)
        self._run = RecedingHorizon(loop, reader, model, model, optimizer, predictions=self.predictions)

    def step(self, sample: Sample) -> Mapping[str, float]:
        self._reading = self._reader.read(sample)
        flow = self._run.step(self._reader.sample)[self._roles.flow]
        self._traces["correction [K]"].append(self._predictor.correction)
        return {self._roles.flow: self._guard(self._reading, flow)}

    def diagnostics(self) -> Diagnostics:
        return replace(self._run.diagnostics(), traces=self._traces)

    def _idles(self) -> bool:
        return not self.keep_warm and self._would_waste_heat(self._reading)
