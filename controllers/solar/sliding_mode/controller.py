"""The controller: its options, its design from simulated days, and its step."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import SettingsError
from controllers.exhibits import Exhibit, Table
from controllers.signals import Dataset, Loop, Sample
from controllers.solar.fitting import check_designed, fit_field
from controllers.solar.guard import MARGIN, RiseGuard
from controllers.solar.predictor import Predictor
from controllers.solar.roles import Reader, Reading, Role, find_roles
from controllers.solar.sliding_mode.bank import Bank, fit_bank
from controllers.solar.sliding_mode.days import simulate_days, typical_rise
from controllers.solar.sliding_mode.history import History
from controllers.solar.sliding_mode.law import SlidingLaw
from controllers.solar.sliding_mode.review import describe_bank, review_switching
from controllers.solar.sliding_mode.switching import Supervisor
from controllers.solar.sliding_mode.terms import FLOW, RISE, Terms
from controllers.solar.step_tests import working_point

Positive = Annotated[float, Field(gt=0, lt=1e9)]
Share = Annotated[float, Field(gt=0, le=1)]

_PERIODS_A_CROSSING = 7
"""Faster samples are taken several at a time: a first-order model of them would fit little but noise."""
_LONGEST_HORIZON = 500


@dataclass(kw_only=True)
class SlidingModeMPC(Controller):
    """Minimises the sum of (s_r - s)^2 + move_weight (b du)^2, where s is the distance from the surface.

    It predicts with whichever of its local and adaptive models has lately erred least. A crossing is the time
    that heat takes through the field at full flow.
    """

    clusters: Annotated[int, Field(ge=2, le=20)] | None = None
    """C. By default the count from 2 to 9 with the least Davies-Bouldin index."""
    horizon: Positive | None = None
    """N, in seconds from the end of the dead time. By default 0.6 crossings."""
    moves: Annotated[int, Field(ge=1, le=50)] = 1
    """M. More moves answer a cloud faster, and forgive a wrong model less."""
    move_weight: Positive | None = None
    """Lambda, on the effect b du that a move has in one period. By default 1, and more for a noisy outlet."""
    surface_time: Positive | None = None
    """Time constant of a small error on the surface, in seconds. By default about 2/3 of the dead time."""
    reaching_time: Positive | None = None
    """Time constant of the reaching law's mu, in seconds. By default 0.05 crossings."""
    reaching_rate: Annotated[float, Field(ge=0, lt=1e9)] | None = None
    """Its eta, in kelvin a second. By default 1 % of the rise in a crossing."""
    correction: Share = 1.0
    """The feedback correction p periods ahead is weighted by zeta_p = correction^(p-1)."""
    forgetting: Share = 0.95
    """Of the two adaptive models, at each period."""
    roles: dict[Role, str] = field(default_factory=dict)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._roles = roles = find_roles(loop, self.roles)
        self._model = model = fit_field(bench, roles).model
        flow = loop.manipulated[roles.flow]
        self._crossing = crossing = model.volume / flow.max
        self._stride = max(int(crossing / _PERIODS_A_CROSSING / loop.step), 1)
        self._period = period = self._stride * loop.step
        self._window = max(round(crossing / period), 3)
        stroke = (flow.max - flow.min) / flow.rate
        self._horizon = max(round((self.horizon or 0.6 * crossing + stroke / 2) / period), self.moves, 3)
        if self.horizon and self._horizon > _LONGEST_HORIZON:
            raise SettingsError(f"horizon: give at most {_LONGEST_HORIZON * period:g} s, or leave it out.")
        self._horizon = min(self._horizon, _LONGEST_HORIZON)

        rise, sun = typical_rise(bench, roles, model), float(roles.sun(working_point(loop, roles)))
        self._terms = terms = Terms(model=model, period=period, rise=rise, flow=flow.max, sun=sun)

        def fitted() -> Bank:
            return fit_bank(simulate_days(bench, roles, model, period), roles, terms, self.clusters)

        self._bank = Bank(**bench.remember(f"{self.clusters} local models {roles}", lambda: asdict(fitted())))
        # Noise of this size would by itself swing the flow over a good part of its range.
        loud = 0.06 * rise * -np.mean(self._bank.parameters, axis=0)[FLOW]
        self._weight = self.move_weight or 1 + float(loop.controlled[roles.outlet].noise / loud) ** 2
        self._surface = self.surface_time or max(2 / 3 * self._bank.delay, 0.08 * crossing, period)
        self._reaching = self.reaching_time or 0.05 * crossing
        self._rate = 0.01 * rise / crossing if self.reaching_rate is None else self.reaching_rate
        tuning = {
            "period [s]": period,
            "dead time [s]": self._bank.delay,
            "horizon": self._horizon * period,
            "move_weight": self._weight,
            "surface_time": self._surface,
            "reaching_time": self._reaching,
            "reaching_rate": self._rate,
        }
        return [
            Table("Tuning", list(tuning), [list(tuning.values())]),
            *describe_bank(self._bank, terms, loop, roles),
        ]

    def start(self, loop: Loop) -> None:
        check_designed(self)
        self._flow, period = loop.manipulated[self._roles.flow], self._period
        self._reader, self._guard = Reader(loop, self._roles), RiseGuard(self._model, loop.step, self._flow)
        self._step = loop.step
        self._law = SlidingLaw(
            horizon=self._horizon,
            moves=self.moves,
            delay=self._bank.delay / period,
            decay=math.exp(-period / self._reaching),
            rate=self._rate * period / self._terms.rise,
            correction=self.correction,
            move_weight=self._weight,
        )
        self._readings: list[Reading] = []
        self._lost = 0
        self._active: list[float] = []
        self._counts: Counter[str] = Counter()

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading = self._reader.read(sample)
        if self._readings:
            self._predictor.follow(reading)
        else:
            self._begin(reading)
        self._readings.append(self._bridged(reading))
        if len(self._readings) > self._stride:
            self._history.record(self._readings, self._supervisor)
            del self._readings[:-1]
        if len(self._readings) == 1:
            self._command = self._plan(reading)
        self._active.append(self._supervisor.active + 1)
        return {self._roles.flow: self._guard(self._predictor, reading, self._command)}

    def diagnostics(self) -> Diagnostics:
        return Diagnostics({"model": self._active}, self._counts)

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        return review_switching(len(self._bank.parameters), run, diagnostics.traces["model"], self._roles)

    def _begin(self, reading: Reading) -> None:
        self._predictor = Predictor(self._model, self._step, reading)
        first = reading._replace(outlet=self._predictor.outlet)
        self._history = History(self._terms, self._bank.delay, self._law.samples, first)
        self._supervisor = Supervisor(
            np.array(self._bank.parameters), self._bank.nearest(reading.flow), self._window, self.forgetting
        )

    def _bridged(self, reading: Reading) -> Reading:
        """The local models fill a short gap in the outlet's readings. In a long one they would drift, so the
        guard's model of the whole field stands in for the sensor."""
        longest = self._window * self._stride
        if not math.isnan(reading.outlet):
            if self._lost > longest:  # the jump back to the truth is nothing to learn from
                self._readings[0] = self._readings[0]._replace(outlet=math.nan)
            self._lost = 0
            return reading
        self._lost += 1
        self._counts["missing readings"] += 1
        return reading._replace(outlet=self._predictor.outlet) if self._lost > longest else reading

    def _plan(self, reading: Reading) -> float:
        """The flow for the coming period. If the solver fails, the present one."""
        history, flow, theta = self._history, self._flow, self._supervisor.model
        target = min(reading.setpoint, reading.ceiling - MARGIN)
        error = (history.outlet - target) / self._terms.rise
        # A field that nears its set point faster than a rise in a crossing has stored an overshoot already.
        surface_time = self._surface + abs(error) * self._crossing
        drive = theta @ history.coming(reading, target)
        flows = self._law.solve(
            self._law.predict(1 + theta[RISE], error, drive, history.misses(theta)),
            pole=math.exp(-self._period / surface_time),
            before=error - history.last_change,
            gain=theta[FLOW],
            previous=reading.flow / flow.max,
            lowest=flow.min / flow.max,
            change=flow.rate * self._period / flow.max,
        )
        if flows is None:
            self._counts["failed solves"] += 1
            return reading.flow
        return float(flows[0] * flow.max)
