"""The reduced model run beside the plant, and from there into the future."""

import math

import numpy as np

from controllers.signals import Array
from controllers.solar.model import FieldModel
from controllers.solar.roles import Reading
from controllers.solar.transport import Transport

_NOT_AT_REST = 10.0
"""Kelvin. If the first outlet is further from its steady state, a straight profile is the better guess."""


class Predictor:
    """Follows the measured inputs in open loop, as in DMC, and adds the integral of its filtered error.

    `pole` is the double pole a of that correction: eq. 7 of Andrade et al. 2012. While the outlet's reading
    is missing, the correction holds.
    """

    def __init__(self, model: FieldModel, step: float, first: Reading, pole: float = 0.5) -> None:
        self._model, self._step, self._now = model, step, first
        self._filter, self._integral_gain = pole**2, 1 + pole**2 - 2 * pole
        self._filtered_error = self.correction = 0.0
        self._transport = Transport(step, model.delay, model.pipe, first.flow, first.inlet)
        self._lagged_sun = first.sun
        outlet = first.setpoint if math.isnan(first.outlet) else first.outlet
        self._mean = (first.inlet + outlet) / 2
        self._profile = model.steady_profile(first.flow, first.sun, first.inlet, first.ambient, self._mean)
        if not math.isnan(first.outlet):
            if abs(outlet - self.outlet) > _NOT_AT_REST:
                self._profile[:] = first.inlet
            self._profile += (outlet - self.outlet) * np.linspace(0, 1, model.cells + 1)[1:]

    @property
    def outlet(self) -> float:
        """The corrected estimate for the present sample."""
        return float(self._profile[-1]) + self.correction

    def follow(self, reading: Reading) -> None:
        """Move on to the next sample."""
        model, step, before = self._model, self._step, self._now
        self._transport.record(reading.flow, reading.inlet)
        start, end = self._transport.delivered(np.array([-step, 0.0]))
        on_average, at_end = model.lag_weights(step)
        behind = self._lagged_sun - before.sun
        self._profile = model.advance(
            self._profile,
            step,
            np.array([(end - start) / step]),
            before.sun + on_average * behind,
            self._transport.delayed_inlet(start),
            before.ambient,
            self._mean,
        )[0]
        self._lagged_sun = before.sun + at_end * behind
        if not math.isnan(reading.outlet):
            self._filtered_error = self._filter * self._filtered_error + reading.outlet - self.outlet
            self.correction += self._integral_gain * self._filtered_error
        self._mean = (reading.inlet + self.outlet) / 2
        self._now = reading

    def predict(self, times: Array, starts: Array, plans: Array, sun: float) -> Array:
        """The outlet at `times` from now (rows) for each column of `plans`, whose flows begin at `starts`.

        The inlet and the air are taken to stay as they are, and the sunshine at `sun`.
        """
        model = self._model
        edges = np.concatenate([[0.0], times])[:, None]
        seconds = edges[1:] - edges[:-1]
        lengths = np.concatenate([starts[1:] - starts[:-1], [math.inf]])
        time_in_force = np.minimum(np.maximum(edges - model.delay - starts, 0.0), lengths)
        delivered = self._transport.delivered(edges) + time_in_force @ plans
        lag = max(model.sun_lag, 1e-9)
        behind = (self._lagged_sun - sun) * np.exp(-edges / lag)
        profiles = model.advance(
            self._profile,
            seconds,
            (delivered[1:] - delivered[:-1]) / seconds,
            sun + lag * (behind[:-1] - behind[1:]) / seconds,
            self._transport.delayed_inlet(delivered[:-1]),
            self._now.ambient,
            self._mean,
        )
        return profiles[..., -1] + self.correction
