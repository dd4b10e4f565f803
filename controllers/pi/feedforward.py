"""Moves that answer a measured disturbance or a set point before any error shows."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.errors import DesignError
from controllers.pi.responses import StepResponses


@dataclass(frozen=True)
class Feedforward:
    """gain (lead s + 1) / (lag s + 1) exp(-delay s), from a disturbance or a set point to an input."""

    source: str
    input: str
    gain: float
    lead: float = 0.0
    lag: float = 0.0
    delay: float = 0.0


def design_feedforward(
    responses: StepResponses, pairing: Mapping[str, str], sources: Sequence[str]
) -> list[Feedforward]:
    """A set point gets the plant's steady-state inverse; a disturbance also gets its mean delay matched."""
    outputs, inputs = list(pairing), list(pairing.values())
    slow = np.array([1e-3 * responses.step / responses.duration])
    try:
        inverse = np.linalg.inv(responses.response(outputs, inputs, slow)[0])
    except np.linalg.LinAlgError:
        raise DesignError(
            "feedforward: the inputs cannot move the outputs independently. Give its gains, or leave it out."
        ) from None
    paths = []
    for source in sources:
        if source in outputs:
            # An integrator rests at any set point with the same inputs.
            if not responses.models[source, pairing[source]].integrating:
                gains = inverse[:, outputs.index(source)].real
                paths += [Feedforward(source, u, float(gain)) for u, gain in zip(inputs, gains, strict=True)]
            continue
        ideal = -inverse @ responses.response(outputs, [source], slow)[0, :, 0]
        for (y, u), value in zip(pairing.items(), ideal, strict=True):
            if abs(value.imag) >= abs(value.real):  # no lasting effect to cancel
                continue
            mean_delay = float(-np.angle(value / value.real) / slow[0] * responses.step)
            disturbance, own = responses.models[y, source], responses.models[y, u]
            limit = max(disturbance.time_constant + disturbance.dead_time, own.time_constant + own.dead_time)
            mean_delay = min(max(mean_delay, -limit), limit)
            delay = min(max(disturbance.dead_time - own.dead_time, 0.0), max(mean_delay, 0.0))
            # The lag is long enough that no sudden change is passed on at more than twice its size.
            lag = max(disturbance.time_constant, abs(mean_delay - delay))
            paths.append(Feedforward(source, u, float(value.real), lag - (mean_delay - delay), lag, delay))
    return [path for path in paths if path.gain]


class Filter:
    """A path at work. It answers changes from its first reading, and holds through a missing one."""

    def __init__(self, path: Feedforward, step: float) -> None:
        self.path = path
        self.direct = path.lead / path.lag if path.lag else 1.0
        self.following = -math.expm1(-step / path.lag) if path.lag else 1.0
        samples = round(path.delay / step) + 1
        self.line = deque([0.0] * samples, maxlen=samples)
        self._origin = math.nan
        self._lagged = 0.0

    def __call__(self, reading: float) -> float:
        if not math.isfinite(self._origin):
            self._origin = reading
        self.line.append(reading - self._origin if math.isfinite(reading) else self.line[-1])
        change = self.line[0]
        output = self.direct * change + (1 - self.direct) * self._lagged
        self._lagged += self.following * (change - self._lagged)
        return self.path.gain * output
