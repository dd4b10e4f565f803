"""What every solar controller does besides its law: fit the field, follow it, and guard its limit."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from controllers.base import Bench, Controller, Diagnostics, Prediction
from controllers.errors import SettingsError
from controllers.events import MISSING_READINGS
from controllers.receding_horizon import PredictionLog
from controllers.signals import Array, Loop, Sample
from controllers.solar.fitting import FieldFit, Structure, fit_field
from controllers.solar.guard import RiseGuard
from controllers.solar.predictor import Predictor
from controllers.solar.reader import FieldReader, Reading
from controllers.solar.roles import Role, find_roles

USEFUL_FORECAST = 3.5
"""Residence times. The flow is low before a cloud, so warming the field for it takes about this long."""


@dataclass(kw_only=True)
class SolarController(Controller):
    """Defaults are in residence times: the time that heat takes through the field at full flow."""

    roles: dict[Role, str] = field(default_factory=dict)
    _pole = 0.5
    """Of the predictor's correction, as in Andrade et al. 2012."""

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._traces, self._counts, predictions=self._log.kept)

    def _fit(self, bench: Bench, structure: Structure = "auto") -> FieldFit:
        """The first part of `design`."""
        self._roles = find_roles(bench.loop, self.roles)
        fit, flow = fit_field(bench, self._roles, structure), bench.loop.manipulated[self._roles.flow]
        self._model, self._residence_time = fit.model, fit.model.volume / flow.max
        self._stroke_time = (flow.max - flow.min) / flow.rate
        return fit

    def _stretch(self, loop: Loop, horizon: float) -> float:
        """The factor by which a default horizon and its moves grow to take in a forecast of the sunshine."""
        useful = min(loop.signals[self._roles.irradiance].preview, USEFUL_FORECAST * self._residence_time)
        return max(useful / horizon, 1.0)

    def _reset(self, loop: Loop, predictions: int = 0) -> None:
        """The first part of `start`."""
        if not hasattr(self, "_model"):
            raise SettingsError("The controller has no model yet: call design(bench) before start(loop).")
        self._step, self._flow = loop.step, loop.manipulated[self._roles.flow]
        self._reader = FieldReader(loop, self._roles, USEFUL_FORECAST * self._residence_time)
        self._predictor = Predictor(self._model, loop.step, self._pole)
        self._guard = RiseGuard(self._predictor, self._flow)
        self._log = PredictionLog(predictions)
        self._traces: defaultdict[str, list[float]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def _observe(self, sample: Sample) -> Reading:
        reading = self._reader.read(sample)
        self._predictor.follow(reading)
        if not self._reader.complete:
            self._counts[MISSING_READINGS] += 1
        return reading

    def _would_waste_heat(self, reading: Reading) -> bool:
        """Whether more flow could raise the outlet only by giving the field heat from the inlet's oil.

        That is so while the outlet is under the inlet, or the sunshine does not cover the losses.
        """
        outlet, model = self._predictor.outlet, self._model
        if reading.setpoint <= max(outlet, reading.inlet):
            return False
        soon = self._reader.weather(np.array([model.delay + self._step]))[0].item()
        heating = model.heating(max(reading.sun, soon), reading.inlet, reading.ambient)
        return outlet < reading.inlet or heating <= 0

    def _keep_prediction(self, times: Array, outlets: Array, flows: Array) -> None:
        self._log.kept.append(Prediction(times, {self._roles.outlet: outlets, self._roles.flow: flows}))
