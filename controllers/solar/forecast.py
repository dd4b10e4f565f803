"""Believing a forecast of the sunshine only as far as it has proved right."""

import math
from dataclasses import replace

import numpy as np

from controllers.models.horizon import spread
from controllers.signals import Array, Sample

SIGNIFICANT = 2.0
"""Standard deviations. A forecast change that is smaller is most likely the forecast's own error."""
MEMORY = 2 * 3600.0
"""Seconds over which that error is averaged: several times as long as one error lasts."""
LEADS = 8
"""At which the error is measured."""


class ForecastFilter:
    """Shrinks a forecast change x to x max(0, 1 - (SIGNIFICANT s / x)^2), where s is the error at its lead.

    Sunshine mostly stays as it is, or changes much. So clouds pass the filter, and a clear sky stays clear.
    """

    def __init__(self, name: str, step: float, longest: float) -> None:
        self._name, self._leads = name, spread(math.ceil(longest / step), LEADS)
        self._times, self._fading = step * np.append(0.0, self._leads), math.exp(-step / MEMORY)
        self._issued = np.full((self._leads[-1] + 1, len(self._leads)), np.nan)
        self._squares, self._counts = np.zeros((2, len(self._leads)))
        self._samples = 0

    def filtered(self, sample: Sample) -> Sample:
        """Call it at every sample."""
        forecast, size = sample.ahead(self._name, self._times), len(self._issued)
        self._issued[self._samples % size] = forecast[1:]
        errors = self._issued[(self._samples - self._leads) % size].diagonal() - sample.measured[self._name]
        self._squares = self._fading * self._squares + np.where(np.isfinite(errors), errors**2, 0.0)
        self._counts = self._fading * self._counts + np.isfinite(errors)
        self._samples += 1
        deviations = np.append(0.0, np.sqrt(self._squares / np.maximum(self._counts, 1e-30)))

        def outlook(name: str, now: float, times: Array) -> Array:
            values = sample.ahead(name, times)
            if name != self._name:
                return values
            change, least = values - forecast[0], SIGNIFICANT * np.interp(times, self._times, deviations)
            shrunk: Array = values - change * least**2 / (np.maximum(change**2, least**2) + 1e-30)
            return shrunk

        return replace(sample, outlook=outlook)
