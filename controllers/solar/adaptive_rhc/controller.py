"""The controller: observe, look across the pump's dead time, plan, and apply the start of the plan."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import SettingsError
from controllers.exhibits import Exhibit, Table
from controllers.signals import Array, Dataset, Loop, Sample
from controllers.solar.adaptive_rhc.collocation import MAX_POINTS, Collocation
from controllers.solar.adaptive_rhc.horizon import Horizon, Situation, error_weights
from controllers.solar.adaptive_rhc.observer import EFFICIENCY_RANGE, AdaptiveObserver, kalman_gain
from controllers.solar.adaptive_rhc.review import EFFICIENCY, estimate_of, review_efficiency, review_profile
from controllers.solar.adaptive_rhc.sky import Sky
from controllers.solar.fitting import check_designed, fit_field
from controllers.solar.guard import MARGIN, RiseGuard
from controllers.solar.predictor import Predictor
from controllers.solar.roles import Reader, Reading, Role, find_roles
from controllers.solar.transport import Transport

Positive = Annotated[float, Field(gt=0, lt=1e9)]

_RISE = 50.0
"""Kelvin: a typical rise, and the unit of temperature in the optimisation."""
_BRISK = 0.4
"""Under this share of the largest flow, the outlet tells more of the wall than of the mirrors."""


@dataclass(kw_only=True)
class AdaptiveRHC(Controller):
    """Minimises the mean of e'Pe + gamma (u - u*)^2 over the horizon, where e is the error of the profile.

    No plan may end further from the equilibrium than holding u* would (eq. 16). The profile and the mirrors'
    efficiency are estimated from the outlet. A crossing is the time that heat takes through the field at
    full flow.
    """

    points: Annotated[int, Field(ge=0, le=MAX_POINTS)] | None = None
    """N, the collocation points inside the tube. By default 2, or none if the field responds as one tank."""
    horizon: Positive | None = None
    """T, in seconds from the end of the dead time. By default 1.2 crossings."""
    moves: Annotated[int, Field(ge=1, le=100)] = 10
    """Nu."""
    flow_weight: Positive = 0.003
    """The cost's gamma, with flows as shares of the largest and temperatures as shares of 50 K."""
    profile_weight: Positive = 0.05
    """The weight in P of the mean square along the tube. That of the outlet is one."""
    observer_gain: Positive | None = None
    """Every entry of K0. By default K0 is a Kalman gain."""
    adaptation_time: Positive | None = None
    """Seconds in which the efficiency follows a change. By default half a crossing; at least 3 samples."""
    initial_efficiency: Annotated[float, Field(ge=EFFICIENCY_RANGE[0], le=EFFICIENCY_RANGE[1])] = 1.0
    """The first guess, relative to the efficiency in the step tests."""
    profile: dict[str, Annotated[float, Field(gt=0, le=1)]] = field(default_factory=dict)
    """Recorded oil temperatures and their places along the tube, to compare the estimates with."""
    roles: dict[Role, str] = field(default_factory=dict)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._roles = find_roles(loop, self.roles)
        fit = fit_field(bench, self._roles)
        self._model = model = fit.model
        flow = loop.manipulated[self._roles.flow]
        crossing = model.volume / flow.max
        longest = max(20 * crossing, loop.step)
        if self.horizon and not loop.step <= self.horizon <= longest:
            raise SettingsError(
                f"horizon: {self.horizon:g} s does not suit this field and sample time. "
                f"It is in seconds: give {loop.step:g} to {longest:.0f}, or leave it out."
            )
        stroke = (flow.max - flow.min) / flow.rate
        points = (2 if model.cells > 1 else 0) if self.points is None else self.points
        self._tube = tube = Collocation(points)
        self._span = self.horizon or max(1.2 * crossing + stroke / 2, 2 * loop.step)
        self._memory = max(self.adaptation_time or crossing / 2, 3 * loop.step)
        self._gain = np.full(len(tube), self.observer_gain) if self.observer_gain else kalman_gain(tube)
        tuning = [points, self._span, self.moves, self._memory]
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
        check_designed(self)
        self._step, self._flow = loop.step, loop.manipulated[self._roles.flow]
        self._reader, self._guard = Reader(loop, self._roles), RiseGuard(self._model, loop.step, self._flow)
        self._sky = Sky(loop.step)
        self._horizon = Horizon(self._tube, self.moves, *error_weights(self._tube, self.profile_weight))
        self._ends = self._span * np.arange(1, self.moves + 1) / self.moves
        # A sample may cover several moves. Their mean pumps as much oil as the plan does.
        self._first_sample = np.diff(np.minimum(self._ends, loop.step), prepend=0.0) / loop.step
        self._places = self._tube.interpolation(np.array(list(self.profile.values())))
        self._before: Reading | None = None
        self._guess: Array | None = None
        self._traces: defaultdict[str, list[float]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading = self._reader.read(sample)
        if self._before is None:
            self._begin(reading)
        else:
            self._observe(self._before, reading)
        self._before = reading
        self._sky.record(reading.sun)
        self._trace(reading)

        case, idle = self._situation(reading)
        if idle:
            speeds = np.full(self.moves, case.slowest)
        else:
            speeds, *_, fallback = self._horizon.solve(case, self._guess)
            if fallback:
                self._counts["fallbacks to u*"] += 1
        self._guess = np.interp(self._ends + self._step, self._ends, speeds)
        flow = float(self._first_sample @ speeds) * self._model.volume / self._span
        return {self._roles.flow: self._guard(self._predictor, reading, flow)}

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._traces, self._counts)

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        return [
            review_efficiency(self._roles.irradiance, run, diagnostics.traces),
            *review_profile(self.profile, run, diagnostics.traces),
        ]

    def _begin(self, reading: Reading) -> None:
        model, step = self._model, self._step
        self._predictor = Predictor(model, step, reading)
        self._transport = Transport(step, model.delay, model.pipe, reading.flow, reading.inlet)
        self._lagged_sun = reading.sun
        self._observer = AdaptiveObserver(
            self._tube,
            self._gain,
            inlet=reading.inlet,
            outlet=self._predictor.outlet,
            efficiency=self.initial_efficiency,
            forgetting=math.exp(-step / self._memory),
            rise=_RISE,
        )
        self._update_rates(reading)
        # A straight profile would be out of balance, and bump the flow.
        speed = max(reading.flow, self._flow.max / 10) / model.volume
        self._observer.profile += self._tube.bend @ (self._alpha * reading.sun - self._loss) / speed
        self._update_rates(reading)

    def _observe(self, before: Reading, reading: Reading) -> None:
        model, step, transport = self._model, self._step, self._transport
        self._predictor.follow(reading)
        transport.record(reading.flow, reading.inlet)
        start, end = transport.delivered(np.array([-step, 0.0]))
        on_average, at_end = model.lag_weights(step)
        behind = self._lagged_sun - before.sun
        self._observer.update(
            travel=(end - start) / model.volume,
            inlet=float(transport.delayed_inlet(start)),
            sunshine=self._alpha * (before.sun + on_average * behind) * step,
            loss=self._loss * step,
            outlet=reading.outlet,
            trust=min((end - start) / (_BRISK * self._flow.max * step), 1.0) ** 2,
        )
        self._lagged_sun = before.sun + at_end * behind
        self._update_rates(reading)

    def _update_rates(self, reading: Reading) -> None:
        """The step tests' alpha and heat loss, at the estimated temperature of each point."""
        oil = self._observer.profile
        if self._model.cells == 1 or len(oil) == 1:  # one tank loses heat at the mean of its inlet and outlet
            oil = np.full(len(oil), (reading.inlet + oil[-1]) / 2)
        self._alpha, cooling = self._model.coefficients(oil)
        self._loss = cooling * (oil - reading.ambient)

    def _situation(self, reading: Reading) -> tuple[Situation, bool]:
        """The problem as it will stand when a move made now takes effect, and whether it is night."""
        model, flow, span = self._model, self._flow, self._span
        now, later = self._transport.delivered(np.array([0.0, model.delay]))
        inlet = float(self._transport.delayed_inlet(later))
        alpha = self._alpha * self._observer.efficiency
        heating = alpha * self._sky.ahead(model.delay / 2) - self._loss
        in_the_wall = alpha * model.sun_lag * (self._lagged_sun - reading.sun)
        rise = self._tube.modes.advance(
            self._observer.profile - inlet, (later - now) / model.volume, heating * model.delay + in_the_wall
        )
        target = min(reading.setpoint, reading.ceiling - MARGIN) - inlet
        mean, speed = float(self._tube.mean @ heating), span / model.volume
        case = Situation(
            rise=rise / _RISE,
            heating=mean * span / _RISE,
            bend=self._tube.bend @ heating * (span / _RISE),
            target=target / _RISE,
            slowest=speed * flow.min,
            fastest=speed * flow.max,
            previous=speed * reading.flow,
            first_change=speed * flow.rate * (self._step + min(self._step, span / self.moves)) / 2,
            change=speed * flow.rate * span / self.moves,
            flow_weight=self.flow_weight / (speed * flow.max) ** 2,
        )
        # The cost would keep a dark field warm with stored heat. That pays in a cloud, not in a night.
        night = self._tube.mean @ (alpha * self._sky.brightest - self._loss) <= 0
        return case, bool(night and rise[-1] < target)

    def _trace(self, reading: Reading) -> None:
        self._traces[EFFICIENCY].append(self._observer.efficiency)
        if self.profile:
            estimates = reading.inlet + self._places @ (self._observer.profile - reading.inlet)
            for name, estimate in zip(self.profile, estimates.tolist(), strict=True):
                self._traces[estimate_of(name)].append(estimate)
        if math.isnan(reading.outlet):
            self._counts["missing readings"] += 1
