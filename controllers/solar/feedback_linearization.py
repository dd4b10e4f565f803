"""Feedback linearisation with an I-P law: section 4.2 and eqs. 15 to 18 of Andrade et al. 2012."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import PositiveFloat

from controllers.base import Bench
from controllers.exhibits import Exhibit, Table
from controllers.signals import Loop, Sample
from controllers.solar.base import SolarController
from controllers.solar.transport import TransportDelay

# Eq. 15 divides by the rise, which passes through zero at dawn and under long clouds. So it is kept above
# some kelvin, and above a share of the rise that the set point asks for.
LEAST_RISE = 5.0
LEAST_SHARE = 0.75
TRACES = ("virtual input [K/s]", "its lower limit [K/s]", "its upper limit [K/s]")


@dataclass(kw_only=True)
class FeedbackLinearization(SolarController):
    """Chooses the flow that makes dT_out/dt equal a virtual input, which an I-P law sets.

    The pump's limits become moving limits on the virtual input, and those keep the law from winding up.

    Parameters
    ----------
    gain
        K_IP, in 1/s. By default 0.6 over the dead time.
    integral_time
        T_i, in seconds. By default 3.5 over the gain.
    roles
        The study's names for the signals that are not recognised, by `inlet`, `irradiance`, `ambient`,
        `incidence` or `focus`.

    Examples
    --------
    >>> from controllers import controller_class
    >>> controller = controller_class("feedback-linearization")(gain=0.015, integral_time=300.0)
    """

    gain: PositiveFloat | None = None
    integral_time: PositiveFloat | None = None

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        lumped = self._fit(bench, "lumped")
        self._lumped, best = lumped.model, self._fit(bench).model
        # What is left to control is an integrator with dead time. On a distributed field the lumped fit
        # books part of the transport as dead time, and the law need respect only some of that.
        dead_time = (self._lumped.delay + best.delay + bench.loop.step) / 2
        self._gain = self.gain or 0.6 / dead_time
        self._integral_time = self.integral_time or 3.5 / self._gain
        tuning = [self._gain, self._integral_time]
        return [Table("Tuning", ["gain", "integral_time"], [tuning]), *lumped.exhibits]

    def start(self, loop: Loop) -> None:
        self._reset(loop)

    def step(self, sample: Sample) -> Mapping[str, float]:
        model, reading = self._lumped, self._observe(sample)
        outlet = self._predictor.outlet if math.isnan(reading.outlet) else reading.outlet
        if first := self._predictor.samples == 1:
            self._transport = TransportDelay(self._step, model.delay, model.pipe, reading.flow, reading.inlet)
        else:
            self._transport.record(reading.flow, reading.inlet)
        # Eq. 1 as dT_out/dt = heating - cooling q
        heating = model.heating(reading.sun, (reading.inlet + outlet) / 2, reading.ambient)
        inlet = self._transport.inlet
        cooling = max(outlet - inlet, LEAST_SHARE * (reading.setpoint - inlet), LEAST_RISE) / model.volume
        if first:
            self._virtual, self._outlet, self._error = heating - cooling * reading.flow, outlet, 0.0
        elif not self._flow.min < reading.flow < self._flow.max:
            self._follow_limit(heating - cooling * reading.flow)

        change = self._outlet - outlet + self._step / self._integral_time * self._error
        wanted = self._virtual + self._gain * change  # eq. 18
        flow = self._guard(reading, (heating - wanted) / cooling)  # eq. 15, within limits
        self._virtual = heating - cooling * flow  # which holds it between eqs. 16 and 17
        self._outlet, self._error = outlet, reading.setpoint - outlet

        for name, at in zip(TRACES, (flow, self._flow.max, self._flow.min), strict=True):
            self._traces[name].append(heating - cooling * at)
        return {self._roles.flow: flow}

    def _follow_limit(self, limit: float) -> None:
        """Let a saturated virtual input follow its limit back, as far as a critically damped approach asks.

        A cloud drags it below zero. Left there, it would have the returning sun flushed out at full flow.
        """
        approach = self._gain / 2 * self._error
        self._virtual = sorted([self._virtual, limit, approach])[1]
