"""The controller: observe, look across the pump's dead time, plan, and apply the start of the plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from controllers.base import Bench, Diagnostics
from controllers.errors import SettingsError
from controllers.events import FAILED_SOLVES, also_as
from controllers.exhibits import Exhibit, Table
from controllers.receding_horizon import KEPT_PREDICTIONS
from controllers.signals import Array, Dataset, Loop, Sample
from controllers.solar.adaptive_rhc.collocation import MAX_POINTS, Collocation
from controllers.solar.adaptive_rhc.observer import EFFICIENCY_RANGE, AdaptiveObserver, kalman_gain
from controllers.solar.adaptive_rhc.optimizer import LyapunovOptimizer, ProblemData
from controllers.solar.adaptive_rhc.review import EFFICIENCY, estimate_of, review_efficiency, review_profile
from controllers.solar.adaptive_rhc.trend import SunshineTrend
from controllers.solar.base import SolarController
from controllers.solar.reader import Reading

Positive = Annotated[float, Field(gt=0, lt=1e9)]

RISE = 50.0
"""Kelvin: a typical rise, and the unit of temperature in the optimisation."""
LOW_FLOW = 0.4
"""Under this share of the largest flow, the outlet tells more of the wall than of the mirrors."""


@dataclass(kw_only=True)
class AdaptiveRHC(SolarController):
    """Minimises the mean of e'Pe + gamma (u - u*)^2 (eq. 31), where e is the error of the profile.

    No plan may end further from the equilibrium than holding u* would (eq. 16). The profile and the mirrors'
    efficiency are estimated from the outlet.

    Parameters
    ----------
    points
        N, the collocation points inside the tube. By default 2, or none if the field responds as one tank.
    horizon
        T, in seconds from the end of the dead time. By default 1.2 residence times; more with a forecast.
    moves
        Nu. By default 10, and more with a forecast.
    flow_weight
        The cost's gamma, with flows as shares of the largest and temperatures as shares of 50 K.
    profile_weight
        The weight in P of the mean square along the tube. That of the outlet is one.
    observer_gain
        Every entry of K0. By default K0 is a Kalman gain.
    adaptation_time
        Seconds in which the efficiency follows a change: by default half a residence time.
    initial_efficiency
        The first guess, relative to the efficiency in the step tests.
    profile
        Recorded oil temperatures and their places along the tube, to compare the estimates with.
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
    >>> controller = controller_class("adaptive-rhc")(horizon=180.0, moves=26, points=3)
    """

    points: Annotated[int, Field(ge=0, le=MAX_POINTS)] | None = None
    horizon: Positive | None = None
    moves: Annotated[int, Field(ge=1, le=100)] | None = None
    flow_weight: Positive = 0.003
    profile_weight: Positive = 0.05
    observer_gain: Positive | None = None
    adaptation_time: Positive | None = None
    initial_efficiency: Annotated[float, Field(ge=EFFICIENCY_RANGE[0], le=EFFICIENCY_RANGE[1])] = 1.0
    profile: dict[str, Annotated[float, Field(gt=0, le=1)]] = field(default_factory=dict)
    keep_warm: bool = False
    predictions: NonNegativeInt = KEPT_PREDICTIONS

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        fit, loop = self._fit(bench), bench.loop
        longest = max(20 * self._residence_time, loop.step)
        if self.horizon and not loop.step <= self.horizon <= longest:
            raise SettingsError(
                f"horizon: {self.horizon:g} s does not suit this field and sample time. "
                f"It is in seconds: give {loop.step:g} to {longest:.0f}, or leave it out."
            )
        points = (2 if fit.model.cells > 1 else 0) if self.points is None else self.points
        self._tube = tube = Collocation(points)
        default = max(1.2 * self._residence_time + self._stroke_time / 2, 2 * loop.step)
        stretch = 1.0 if self.horizon else self._stretch(loop, fit.model.delay + default)
        self._span, self._moves = self.horizon or stretch * default, self.moves or round(10 * stretch)
        self._memory = max(self.adaptation_time or self._residence_time / 2, 3 * loop.step)
        self._gain = np.full(len(tube), self.observer_gain) if self.observer_gain else kalman_gain(tube)
        tuning = [points, self._span, self._moves, self._memory]
        return [
            Table("Tuning", ["points", "horizon", "moves", "adaptation_time"], [tuning]),
            Table(
                "Collocation",
                ["Place along the tube", "K0"],
                np.column_stack([tube.positions, self._gain]).tolist(),
            ),
            *fit.exhibits,
        ]

    def start(self, loop: Loop) -> None:
        self._reset(loop, self.predictions)
        flow, span, delay = self._flow, self._span, self._model.delay
        self._speed = speed = span / self._model.volume
        """The optimiser's speed for a unit of flow."""
        limits = speed * flow.min, speed * flow.max, speed * flow.rate * span
        self._optimizer = LyapunovOptimizer(
            self._tube, self._moves, limits, self.flow_weight / limits[1] ** 2, self.profile_weight
        )
        self._ends = span * np.arange(1, self._moves + 1) / self._moves
        # A sample may cover several moves. Their mean pumps as much oil as the plan does.
        self._first_sample = np.diff(np.minimum(self._ends, loop.step), prepend=0.0) / loop.step
        self._times = np.append(0.0, delay + np.linspace(0, span, self._optimizer.instants + 1))
        """Now, the end of the dead time, and the instants of the plan."""
        self._middles = np.maximum((self._times[:-1] + self._times[1:]) / 2 - self._model.sun_lag, 0.0)
        """When the sunshine falls that reaches the oil between two of those times."""
        self._places = self._tube.interpolation(np.array(list(self.profile.values())))
        self._trend = SunshineTrend(loop.step)
        self._has_forecast = bool(loop.signals[self._roles.irradiance].preview)
        self._guess: Array | None = None

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading, optimizer = self._observe(sample), self._optimizer
        self._estimate(reading)
        data, inlets = self._problem_data(reading)
        plan = under_u_star = optimizer.pose(data)
        if not self.keep_warm and self._would_waste_heat(reading):
            plan = optimizer.simulate(np.full(self._moves, self._speed * self._flow.min))
        else:
            start = plan if self._guess is None else optimizer.simulate(optimizer.reachable(self._guess))
            plan = optimizer.solve(start) or under_u_star  # eq. 33
            self._counts[FAILED_SOLVES] += plan is under_u_star
        self._guess = np.interp(self._ends + self._step, self._ends, plan.speeds)
        flows = plan.speeds / self._speed
        if self._log.due():
            rises = RISE * np.append(data.rise[-1], plan.errors[:, -1] + data.target)
            self._keep_prediction(
                sample.time + self._times,
                np.append(self._observer.profile[-1], inlets + rises),
                flows.take(self._ends.searchsorted(self._times, "right"), mode="clip"),
            )
        return {self._roles.flow: self._guard(reading, float(self._first_sample @ flows))}

    def diagnostics(self) -> Diagnostics:
        return replace(super().diagnostics(), counts=also_as("fallbacks to u*", self._counts))

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        return [
            review_efficiency(self._roles.irradiance, run, diagnostics.traces),
            *review_profile(self.profile, run, diagnostics.traces),
        ]

    def _estimate(self, reading: Reading) -> None:
        if self._predictor.samples == 1:
            self._begin(reading)
        else:
            flow, sun, inlet = self._predictor.acted
            self._observer.update(
                travel=flow * self._step / self._model.volume,
                inlet=inlet,
                sunshine=self._alpha * sun * self._step,
                loss=self._loss * self._step,
                outlet=reading.outlet,
                weight=min(flow / (LOW_FLOW * self._flow.max), 1.0) ** 2,
            )
        self._update_rates(reading)
        self._trend.record(reading.sun)
        self._traces[EFFICIENCY].append(self._observer.efficiency)
        estimates = reading.inlet + self._places @ (self._observer.profile - reading.inlet)
        for name, estimate in zip(self.profile, estimates.tolist(), strict=True):
            self._traces[estimate_of(name)].append(estimate)

    def _begin(self, reading: Reading) -> None:
        self._observer = AdaptiveObserver(
            self._tube,
            self._gain,
            inlet=reading.inlet,
            outlet=self._predictor.outlet,
            efficiency=self.initial_efficiency,
            forgetting=math.exp(-self._step / self._memory),
            rise=RISE,
        )
        self._update_rates(reading)
        # A straight profile would be out of balance, and bump the flow.
        speed = max(reading.flow, self._flow.max / 10) / self._model.volume
        self._observer.profile += self._tube.bend @ (self._alpha * reading.sun - self._loss) / speed

    def _update_rates(self, reading: Reading) -> None:
        """The step tests' alpha and heat loss, at the estimated temperature of each point."""
        oil = self._observer.profile
        if self._model.cells == 1 or len(oil) == 1:  # one tank loses heat at the mean of its inlet and outlet
            oil = np.full(len(oil), (reading.inlet + oil[-1]) / 2)
        self._alpha, self._cooling = self._model.coefficients(oil)
        self._loss = self._cooling * (oil - reading.ambient)

    def _problem_data(self, reading: Reading) -> tuple[ProblemData, Array]:
        """The problem as it will stand when a move made now takes effect, and the inlet from then on."""
        model, transport, times = self._model, self._predictor.transport, self._times
        now, later = transport.volume, transport.delivered(model.delay)
        ahead = self._reader.ahead(times)
        pumped = later - now + np.maximum(times - model.delay, 0.0) * reading.flow
        pumped[0] = 0.0
        inlet = float(transport.delayed_inlet(later))
        inlets = inlet + np.interp(pumped[1:] - model.pipe, pumped, ahead.inlet - ahead.inlet[0])

        sun, _, ambient = self._reader.weather(self._middles)
        if not self._has_forecast:
            sun = sun + self._trend.change(model.delay / 2)
        alpha = self._alpha * self._observer.efficiency
        heating = sun[:, None] * alpha - self._loss + (ambient - reading.ambient)[:, None] * self._cooling
        in_the_wall = alpha * model.sun_lag * (self._predictor.lagged_sun - reading.sun)
        warming = heating[0] * model.delay + in_the_wall - (inlets[0] - inlet)
        rise = self._tube.modes.advance(self._observer.profile - inlet, (later - now) / model.volume, warming)
        data = ProblemData(
            rise=rise / RISE,
            previous=self._speed * reading.flow,
            heating=heating[1:] * (self._span / RISE),
            target=(ahead.setpoint[2:] - inlets[1:]) / RISE,
            inlet_slope=(inlets[1:] - inlets[:-1])[:, None] * (self._optimizer.instants / RISE),
        )
        return data, inlets
