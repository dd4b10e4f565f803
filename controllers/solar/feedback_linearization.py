"""Feedback linearisation with an I-P law: section 4.2 and eqs. 15 to 18 of Andrade et al. 2012."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydantic import PositiveFloat

from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.exhibits import Exhibit, Table
from controllers.signals import Loop, Sample
from controllers.solar.fitting import check_designed, fit_field
from controllers.solar.guard import MARGIN, RiseGuard
from controllers.solar.predictor import Predictor
from controllers.solar.roles import Reader, Reading, Role, find_roles
from controllers.solar.transport import Transport

# Eq. 15 divides by the rise, which passes through zero at dawn and under long clouds. So it is kept above
# some kelvin, and above a share of the rise that the set point asks for.
_LEAST_RISE = 5.0
_LEAST_SHARE = 0.75


@dataclass(kw_only=True)
class FeedbackLinearization(Controller):
    """Chooses the flow that makes dT_out/dt equal a virtual input, which an I-P law sets.

    The pump's limits become moving limits on the virtual input, and those keep the law from winding up.
    """

    gain: PositiveFloat | None = None
    """K_IP, in 1/s. By default 0.6 over the dead time."""
    integral_time: PositiveFloat | None = None
    """T_i, in seconds. By default 3.5 over the gain."""
    roles: dict[Role, str] = field(default_factory=dict)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._roles = find_roles(loop, self.roles)
        fit = fit_field(bench, self._roles, "lumped")
        self._model = fit.model
        self._best_model = fit_field(bench, self._roles).model
        # What is left to control is an integrator with dead time. On a distributed field the lumped fit
        # books part of the transport as dead time, and the law need respect only some of that.
        dead_time = (self._model.delay + self._best_model.delay + loop.step) / 2
        self._gain = self.gain or 0.6 / dead_time
        self._integral_time = self.integral_time or 3.5 / self._gain
        tuning = [self._gain, self._integral_time]
        return [Table("Tuning", ["gain", "integral_time"], [tuning]), *fit.exhibits]

    def start(self, loop: Loop) -> None:
        check_designed(self)
        self._reader, self._step = Reader(loop, self._roles), loop.step
        self._flow = loop.manipulated[self._roles.flow]
        self._guard = RiseGuard(self._best_model, loop.step, self._flow)
        self._started = False
        self._transport: Transport
        self._predictor: Predictor
        self._traces: dict[str, list[float]] = {
            f"{name} [K/s]": [] for name in ("virtual input", "its lower limit", "its upper limit")
        }
        self._counts: Counter[str] = Counter()

    def step(self, sample: Sample) -> Mapping[str, float]:
        reading = self._reader.read(sample)
        outlet = self._follow(reading)
        # Eq. 1 as dT_out/dt = heating - cooling q
        heating = self._model.heating(reading.sun, (reading.inlet + outlet) / 2, reading.ambient)
        delayed_inlet = float(self._transport.delayed_inlet(self._transport.delivered(0.0)))
        setpoint = min(reading.setpoint, reading.ceiling - MARGIN)
        rise = max(outlet - delayed_inlet, _LEAST_SHARE * (setpoint - delayed_inlet), _LEAST_RISE)
        cooling = rise / self._model.volume
        if not self._started:
            self._virtual, self._outlet, self._error = heating - cooling * reading.flow, outlet, 0.0
            self._started = True
        elif not self._flow.min < reading.flow < self._flow.max:
            self._ride_limit(heating - cooling * reading.flow)

        change = self._outlet - outlet + self._step / self._integral_time * self._error
        wanted = self._virtual + self._gain * change  # eq. 18
        flow = self._guard(self._predictor, reading, (heating - wanted) / cooling)  # eq. 15, within limits
        self._virtual = heating - cooling * flow  # which holds it between eqs. 16 and 17
        self._outlet, self._error = outlet, setpoint - outlet

        for trace, at in zip(self._traces.values(), (flow, self._flow.max, self._flow.min), strict=True):
            trace.append(heating - cooling * at)
        return {self._roles.flow: flow}

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(traces=self._traces, counts=self._counts)

    def _ride_limit(self, limit: float) -> None:
        """Let a saturated virtual input follow its limit back, as far as a critically damped approach asks.

        A cloud drags it below zero. Left there, it would have the returning sun flushed out at full flow.
        """
        approach = self._gain / 2 * self._error
        self._virtual = sorted([self._virtual, limit, approach])[1]

    def _follow(self, reading: Reading) -> float:
        """Bring the records of the past up to date. Returns the outlet, from the model if it was not read."""
        if self._started:
            self._transport.record(reading.flow, reading.inlet)
            self._predictor.follow(reading)
        else:
            model = self._model
            self._transport = Transport(self._step, model.delay, model.pipe, reading.flow, reading.inlet)
            self._predictor = Predictor(self._best_model, self._step, reading)
        if math.isnan(reading.outlet):
            self._counts["missing readings"] += 1
            return self._predictor.outlet
        return reading.outlet
