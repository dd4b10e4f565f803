"""The reduced model of a collector field: eq. 1 of Andrade et al. 2012, for one cell or for several in a row.

    dT_i/dt = gain I - loss (T_i - T_amb) - q(t - delay) cells / volume (T_i - T_i-1),    T_0 = T_in(t - d_in)

Every coefficient is fitted, so flows and volumes are in the study's own flow unit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.signals import Array


@dataclass(frozen=True, kw_only=True)
class FieldModel:
    cells: int
    volume: float
    """Flow times the residence time of heat. The wall makes it exceed the oil's volume."""
    pipe: float
    """The volume whose filling time is the inlet's transport delay d_in (eq. 3)."""
    delay: float
    """Dead time of the flow, in seconds."""
    sun_lag: float
    """Seconds that sunshine takes to reach the oil."""
    gain: float
    """Kelvin per second for each unit of irradiance: eta G / (rho C A)."""
    loss: float
    """Kelvin per second for each kelvin above the air."""
    reference: float
    """The mean oil temperature at which `gain` and `loss` hold."""
    gain_slope: float = 0.0
    loss_slope: float = 0.0
    """Relative changes per kelvin of mean oil temperature."""

    def coefficients(self, mean: Any) -> tuple[Any, Any]:
        """The gain and the loss at a mean oil temperature."""
        warmer = mean - self.reference
        return (
            self.gain * np.minimum(np.maximum(1 + self.gain_slope * warmer, 0.5), 2.0),
            self.loss * np.maximum(1 + self.loss_slope * warmer, 0.1),
        )

    def heating(self, sun: float, mean: float, ambient: float) -> float:
        """How fast still oil would warm, in kelvin per second."""
        gain, loss = self.coefficients(mean)
        return float(gain * sun - loss * (mean - ambient))

    def steady_flow(self, sun: float, inlet: float, outlet: float, ambient: float) -> float:
        """The flow that holds `outlet`. Negative if the sun is too weak; the rise must be positive."""
        return self.volume * self.heating(sun, (inlet + outlet) / 2, ambient) / (outlet - inlet)

    def steady_profile(self, flow: float, sun: float, inlet: float, ambient: float, mean: float) -> Array:
        return self.transition(0.0, flow, sun, inlet, ambient, mean)[1]

    def transition(
        self, seconds: Any, flow: Any, sun: Any, inlet: Any, ambient: Any, mean: Any
    ) -> tuple[Array, Array]:
        """The exact solution for held inputs: the profile T becomes `settled + transition @ (T - settled)`.

        `flow` is the delayed flow. The arguments broadcast against it, and the cells are new last axes.
        """
        gain, loss = self.coefficients(mean)
        exchange = self.exchange(flow, loss)
        distance, log_factorial, shift = _cell_tables(self.cells)
        stagnation = ambient + gain * sun / loss
        turnovers, fading = exchange * seconds, (exchange + loss) * seconds
        # Heat moves j cells downstream with a Poisson probability; the last entry stands for upstream.
        chances = np.exp(distance * np.log(turnovers + 1e-300)[..., None] - fading[..., None] - log_factorial)
        # At rest, each cell takes the oil the same share of its way from the inlet to stagnation.
        remaining = (exchange / (exchange + loss))[..., None] ** distance[1:]
        return chances.take(shift, axis=-1), stagnation[..., None] + (inlet - stagnation)[
            ..., None
        ] * remaining

    def advance(
        self, profile: Array, seconds: Any, flow: Array, sun: Any, inlet: Any, ambient: Any, mean: Any
    ) -> Array:
        """The profile after each of a run of intervals.

        They lie along the first axis of `flow`; a second axis runs several cases at once.
        """
        transitions, settled = self.transition(seconds, flow, sun, inlet, ambient, mean)
        profiles = settled[..., None] - transitions @ settled[..., None]
        state = profile[..., None]
        for transition, following in zip(transitions, profiles, strict=True):
            following += transition @ state
            state = following
        return profiles[..., 0]

    def absorbed(
        self, lagged: float, sun: Iterable[float], seconds: Iterable[float]
    ) -> tuple[list[float], float]:
        """The sunshine after its lag, from `lagged`: its mean in each of a run of intervals, and its last."""
        lag, means = max(self.sun_lag, 1e-9), []
        for held, length in zip(sun, seconds, strict=True):
            change = (lagged - held) * math.expm1(-length / lag)
            means.append(held - change * lag / length)
            lagged += change
        return means, lagged

    def exchange(self, flow: Any, loss: Any) -> Any:
        """The share of a cell's heat that the flow passes on in a second."""
        # Taking off half the loss makes it act on the mean of a cell's entry and exit, as in eq. 2.
        turnover = np.maximum(flow, 0.0) * (self.cells / self.volume)
        return turnover - np.minimum(loss, turnover) / 2


@cache
def _cell_tables(cells: int) -> tuple[Array, Array, NDArray[np.intp]]:
    distance = np.arange(cells + 1, dtype=np.float64)
    log_factorial = np.concatenate([[0.0], np.cumsum(np.log(distance[1:-1])), [np.inf]])
    shift = np.subtract.outer(np.arange(cells), np.arange(cells))
    return distance, log_factorial, np.where(shift >= 0, shift, cells)
