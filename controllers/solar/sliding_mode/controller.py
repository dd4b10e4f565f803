"""The controller: its options, its design from simulated days, and its step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from controllers.base import Bench, Diagnostics
from controllers.errors import SettingsError
from controllers.events import FAILED_SOLVES
from controllers.exhibits import Exhibit, Table
from controllers.optimization.limits import InputLimits
from controllers.receding_horizon import KEPT_PREDICTIONS
from controllers.signals import Dataset, Loop, Sample
from controllers.solar.base import SolarController
from controllers.solar.reader import Reading
from controllers.solar.sliding_mode.bank import Bank, fit_bank
from controllers.solar.sliding_mode.days import simulate_days, typical_rise
from controllers.solar.sliding_mode.history import History
from controllers.solar.sliding_mode.law import SlidingLaw
from controllers.solar.sliding_mode.regressors import FLOW, RISE, Regression
from controllers.solar.sliding_mode.review import describe_bank, review_switching
from controllers.solar.sliding_mode.switching import Supervisor
from controllers.solar.step_tests import working_point

Positive = Annotated[float, Field(gt=0, lt=1e9)]
Share = Annotated[float, Field(gt=0, le=1)]

_PERIODS_A_RESIDENCE_TIME = 7
"""Faster samples are taken several at a time: a first-order model of them would fit little but noise."""
_LONGEST_HORIZON, _MOST_MOVES = 500, 50


@dataclass(kw_only=True)
class SlidingModeMPC(SolarController):
    """Minimises the sum of (s_r - s)^2 + move_weight (b du)^2, where s is the distance from the surface.

    It predicts with whichever of its local and adaptive models has lately erred least.

    Parameters
    ----------
    clusters
        C. By default the count from 2 to 9 with the least Davies-Bouldin index.
    horizon
        N, in seconds from the end of the dead time. By default 0.6 residence times.
    moves
        M. By default 1, which forgives a wrong model most, or one for each period if there is a preview.
    move_weight
        Lambda, on the effect b du that a move has in one period. By default 1, and more for a noisy outlet.
    surface_time
        Time constant of a small error on the surface, in seconds. By default about 2/3 of the dead time.
    reaching_time
        Time constant of the reaching law's mu, in seconds. By default 0.05 residence times.
    reaching_rate
        Its eta, in kelvin a second. By default 1 % of the rise in a residence time.
    correction
        The feedback correction p periods ahead is weighted by zeta_p = correction^(p-1).
    forgetting
        Of the two adaptive models, at each period.
    predictions
        The most predictions to keep for `diagnostics`, evenly spread over the run.
    roles
        The study's names for the signals that are not recognised, by `inlet`, `irradiance`, `ambient`,
        `incidence` or `focus`.

    Examples
    --------
    >>> from controllers import controller_class
    >>> controller = controller_class("sliding-mode-mpc")(clusters=6, surface_time=40.0)
    """

    clusters: Annotated[int, Field(ge=2, le=20)] | None = None
    horizon: Positive | None = None
    moves: Annotated[int, Field(ge=1, le=_MOST_MOVES)] | None = None
    move_weight: Positive | None = None
    surface_time: Positive | None = None
    reaching_time: Positive | None = None
    reaching_rate: Annotated[float, Field(ge=0, lt=1e9)] | None = None
    correction: Share = 1.0
    forgetting: Share = 0.95
    predictions: NonNegativeInt = KEPT_PREDICTIONS

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        model, loop = self._fit(bench).model, bench.loop
        roles, residence_time, flow = self._roles, self._residence_time, loop.manipulated[self._roles.flow]
        self._stride = max(int(residence_time / _PERIODS_A_RESIDENCE_TIME / loop.step), 1)
        self._period = period = self._stride * loop.step
        self._window = max(round(residence_time / period), 3)
        seconds = self.horizon or 0.6 * residence_time + self._stroke_time / 2
        self._horizon = max(round(seconds / period), self.moves or 1, 3)
        if self.horizon and self._horizon > _LONGEST_HORIZON:
            raise SettingsError(f"horizon: give at most {_LONGEST_HORIZON * period:g} s, or leave it out.")
        self._horizon = min(self._horizon, _LONGEST_HORIZON)
        # A single move would answer a coming change at once, which is too early.
        self._moves = self.moves or (min(self._horizon, _MOST_MOVES) if loop.preview else 1)

        rise, sun = typical_rise(bench, roles, model), float(roles.sun(working_point(loop, roles)))
        self._regression = regression = Regression(
            model=model, period=period, rise=rise, flow=flow.max, sun=sun
        )

        def fitted() -> Bank:
            return fit_bank(simulate_days(bench, roles, model, period), roles, regression, self.clusters)

        self._bank = Bank(**bench.remember(f"{self.clusters} local models {roles}", lambda: asdict(fitted())))
        # Noise of this size would by itself swing the flow over a good part of its range.
        large_noise = 0.06 * rise * -np.mean(self._bank.parameters, axis=0)[FLOW]
        self._weight = self.move_weight or 1 + float(loop.controlled[roles.outlet].noise / large_noise) ** 2
        self._surface = self.surface_time or max(2 / 3 * self._bank.delay, 0.08 * residence_time, period)
        self._reaching = self.reaching_time or 0.05 * residence_time
        self._rate = 0.01 * rise / residence_time if self.reaching_rate is None else self.reaching_rate
        tuning = {
            "clusters": len(self._bank.centres),
            "period [s]": period,
            "dead time [s]": self._bank.delay,
            "horizon": self._horizon * period,
            "moves": self._moves,
            "move_weight": self._weight,
            "surface_time": self._surface,
            "reaching_time": self._reaching,
            "reaching_rate": self._rate,
        }
        return [
            Table("Tuning", list(tuning), [list(tuning.values())]),
            *describe_bank(self._bank, regression, loop, roles),
        ]

    def start(self, loop: Loop) -> None:
        self._reset(loop, self.predictions)
        flow, period = self._flow, self._period
        self._law = SlidingLaw(
            horizon=self._horizon,
            moves=self._moves,
            delay=self._bank.delay / period,
            decay=math.exp(-period / self._reaching),
            rate=self._rate * period / self._regression.rise,
            correction=self.correction,
            move_weight=self._weight,
            limits=InputLimits(*np.array([[flow.min], [flow.max], [flow.rate * period]]) / flow.max),
        )
        self._times = period * np.arange(self._law.samples + 1.0)
        self._readings: list[Reading] = []
        self._lost = 0

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading = self._observe(sample)
        if not self._readings:
            self._begin(reading)
        self._readings.append(self._bridged(reading))
        if len(self._readings) > self._stride:
            self._history.record(self._readings, self._supervisor)
            del self._readings[:-1]
        if len(self._readings) == 1:
            self._command = self._plan(sample, reading)
        self._traces["model"].append(self._supervisor.active + 1)
        return {self._roles.flow: self._guard(reading, self._command)}

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        return review_switching(len(self._bank.parameters), run, diagnostics.traces["model"], self._roles)

    def _begin(self, reading: Reading) -> None:
        first = reading._replace(outlet=self._predictor.outlet)
        self._history = History(self._regression, self._bank.delay, self._law.samples, first)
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
        return reading._replace(outlet=self._predictor.outlet) if self._lost > longest else reading

    def _plan(self, sample: Sample, reading: Reading) -> float:
        """The flow for the coming period. If the solver fails, the present one."""
        history, law, theta, rise = self._history, self._law, self._supervisor.model, self._regression.rise
        a, gain, ahead = 1 + theta[RISE], theta[FLOW], self._reader.ahead(self._times)
        error = (history.outlet - reading.setpoint) / rise  # eq. 9
        drive = (
            theta @ history.coming(reading.flow, ahead) - (ahead.setpoint[1:] - ahead.setpoint[:-1]) / rise
        )
        free, slopes = law.predict(a, gain, error, drive)  # eq. 12
        free += law.feedback_correction(a, history.residuals(theta))  # eq. 13
        # A field that nears its set point faster than a rise in a residence time has stored an overshoot.
        pole = math.exp(-self._period / (self._surface + abs(error) * self._residence_time))
        before, previous = error - history.last_change, reading.flow / self._flow.max
        moves = law.solve(free, slopes, pole=pole, before=before, gain=gain, previous=previous)
        self._counts[FAILED_SOLVES] += moves is None
        moves = np.zeros(self._moves) if moves is None else moves
        flows = reading.flow + self._flow.max * moves.cumsum()
        if self._log.due():
            outlets = ahead.setpoint + rise * (free + slopes @ moves)
            self._keep_prediction(
                sample.time + self._times, outlets, flows.take(range(len(free)), mode="clip")
            )
        return float(flows[0])
