"""The reduced model run beside the plant, and from there into the future."""

import math
from typing import Any

import numpy as np

from controllers.signals import Array
from controllers.solar.model import FieldModel
from controllers.solar.reader import Reading
from controllers.solar.transport import TransportDelay

NOT_AT_REST = 10.0
"""Kelvin. If the first outlet is further from its steady state, a straight profile is the better guess."""


class Predictor:
    """Follows the measured inputs in open loop, as in DMC, and adds the integral of its filtered error.

    `pole` is the double pole a of that correction: eq. 7 of Andrade et al. 2012. While the outlet's reading
    is missing, the correction holds.
    """

    def __init__(self, model: FieldModel, step: float, pole: float = 0.5) -> None:
        self.model, self.step = model, step
        self._filter, self._integral_gain = pole**2, 1 + pole**2 - 2 * pole
        self._filtered_error = self.correction = 0.0
        self.samples = 0

    @property
    def outlet(self) -> float:
        """The corrected estimate for the present sample."""
        return float(self.profile[-1]) + self.correction

    def follow(self, reading: Reading) -> None:
        """Move on to this sample."""
        if self.samples:
            self._advance(reading)
        else:
            self._begin(reading)
        self._before, self.samples = reading, self.samples + 1

    def predict(self, times: Array, starts: Array, plans: Array, sun: Any, inlet: Any, ambient: Any) -> Array:
        """The outlet at `times` from now (rows) for each column of `plans`, whose flows begin at `starts`.

        The sunshine, the inlet and the air are all numbers, or all their values now and at the `times`.
        """
        model, edges = self.model, np.concatenate([[0.0], times])[:, None]
        seconds = edges[1:] - edges[:-1]
        changes = plans.copy()
        changes[1:] -= plans[:-1]
        delivered = self.transport.delivered(edges) + np.maximum(edges - model.delay - starts, 0.0).dot(
            changes
        )
        arriving = self.transport.delayed_inlet(delivered[:-1])
        if isinstance(inlet, np.ndarray):
            arriving += np.interp(delivered[:-1] - model.pipe, delivered[:, 0], inlet - inlet[0])
            # They are held over each sample, so an interval's mean is nearer the value at its start.
            share = (1 - self.step / seconds[:, 0]) / 2
            sun, ambient = (values[:-1] + (values[1:] - values[:-1]) * share for values in (sun, ambient))
            suns, ambient = sun.tolist(), ambient[:, None]
        else:
            suns = [sun] * len(times)
        absorbed = np.array(model.absorbed(self.lagged_sun, suns, seconds[:, 0].tolist())[0])[:, None]
        flows = (delivered[1:] - delivered[:-1]) / seconds
        profiles = model.advance(self.profile, seconds, flows, absorbed, arriving, ambient, self._mean)
        return profiles[..., -1] + self.correction

    def hottest(self, flow: float, lacking: float, sun: float, inlet: float, ambient: float) -> float:
        """A quick upper bound on `predict`, for any plan that pumps `flow` but for a `lacking` volume.

        At that flow no cell adds more than `rise`. The profile's excess over that straight line cannot grow,
        but by the heat that the lacking oil would have carried away.
        """
        model, inlet = self.model, max(inlet, self.transport.hottest_inlet)
        gain, loss = model.coefficients(self._mean)
        heating = max(gain * max(sun, self.lagged_sun) - loss * (inlet - ambient), 0.0)
        rise = heating / model.exchange(flow, loss)
        excess = max(inlet, *(oil - cell * rise for cell, oil in enumerate(self.profile.tolist(), 1)))
        return float(excess + rise * model.cells * (1 + lacking / model.volume) + self.correction)

    def _begin(self, first: Reading) -> None:
        model, measured = self.model, not math.isnan(first.outlet)
        self.transport = TransportDelay(self.step, model.delay, model.pipe, first.flow, first.inlet)
        self.lagged_sun = first.sun
        self._mean = (first.inlet + first.outlet) / 2 if measured else model.reference
        self.profile = model.steady_profile(first.flow, first.sun, first.inlet, first.ambient, self._mean)
        if measured:
            if abs(first.outlet - self.outlet) > NOT_AT_REST:
                self.profile[:] = first.inlet
            self.profile += (first.outlet - self.outlet) * np.linspace(0, 1, model.cells + 1)[1:]

    def _advance(self, reading: Reading) -> None:
        step, before, transport = self.step, self._before, self.transport
        volume, inlet = transport.volume, transport.inlet
        transport.record(reading.flow, reading.inlet)
        flow = (transport.volume - volume) / step
        (sun,), self.lagged_sun = self.model.absorbed(self.lagged_sun, [before.sun], [step])
        self.acted = flow, sun, inlet
        """The flow, sunshine and inlet that reached the oil in the last sample, after their delays."""
        transition, settled = self.model.transition(step, flow, sun, inlet, before.ambient, self._mean)
        self.profile = settled + transition.dot(self.profile - settled)
        if not math.isnan(reading.outlet):  # eq. 7
            self._filtered_error = self._filter * self._filtered_error + reading.outlet - self.outlet
            self.correction += self._integral_gain * self._filtered_error
        self._mean = (reading.inlet + self.outlet) / 2
