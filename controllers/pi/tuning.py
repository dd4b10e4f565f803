"""Gains by the SIMC rule (Skogestad 2003), slowed until the measured plant has a safe margin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers import margins
from controllers.identification import StepModel
from controllers.signals import Array, Loop

Pair = tuple[str, str]
"""An output and an input."""


@dataclass(frozen=True)
class Gains:
    gain: float
    """Input per unit of error: negative where more input lowers the output."""
    integral_time: float
    response_time: float = math.nan


class StepTests:
    """The plant as its step tests show it. Unlike the fits, the responses keep any resonance or inverse response."""

    def __init__(
        self, step: float, models: Mapping[Pair, StepModel], time: Array, responses: Mapping[Pair, Array]
    ) -> None:
        self.step, self.models = step, models
        self._time, self._responses = time, responses
        self.duration = float(time[-1])

    def response(self, outputs: Sequence[str], inputs: Sequence[str], frequencies: Array) -> margins.Response:
        """Of the sampled plant, at frequencies in radians per sample."""
        spacing = max(self._time[1] / self.step, 1.0)
        samples = np.arange(0, self.duration / self.step + 1e-9, spacing)
        z = np.exp(1j * frequencies)
        # Between recorded points a response rises evenly; after the last it holds, or an integrator's runs on.
        ramp = (1 - z**-spacing) / (spacing * (z - 1))
        phases = np.exp(-1j * np.outer(frequencies, samples))
        response = np.empty((len(z), len(outputs), len(inputs)), complex)
        for i, y in enumerate(outputs):
            for j, u in enumerate(inputs):
                curve, model = (
                    np.interp(samples * self.step, self._time, self._responses[y, u]),
                    self.models[y, u],
                )
                slope = model.gain * self.step if model.integrating else 0.0
                response[:, i, j] = ramp * (phases[:, :-1] @ np.diff(curve)) + slope * phases[:, -1] / (z - 1)
        return response


def simc(model: StepModel, step: float, response_time: float) -> Gains:
    """With the improved rule for dead time (Grimholt and Skogestad 2012). The hold adds half a sample of it."""
    delay = effective_delay(model, step)
    span = response_time + delay
    if model.integrating:
        return Gains(1 / (model.gain * span), 4 * span, response_time)
    lag = model.time_constant + delay / 3
    return Gains(lag / (model.gain * span), min(lag, 4 * span), response_time)


def effective_delay(model: StepModel, step: float) -> float:
    """To a PI, the lag beside an integrator is as bad as dead time."""
    return max(model.dead_time + step / 2 + model.integrating * model.time_constant, step)


def tightest(model: StepModel, step: float) -> float:
    """The shortest response time to try. The gain stays within ten times the plant's inverse, or 50 samples."""
    delay = effective_delay(model, step)
    return max(0.75 * delay, 1.5 * step, min(model.time_constant / 10, 50 * step))


def tune(
    tests: StepTests,
    loop: Loop,
    pairing: Mapping[str, str],
    gains: Mapping[str, float],
    integral_times: Mapping[str, float],
    response_times: Mapping[str, float],
) -> tuple[dict[str, Gains], float]:
    """The gains by output, keeping whatever is given, and their disk margin: zero if they are unstable."""
    outputs, inputs = list(pairing), list(pairing.values())
    models = [tests.models[pair] for pair in pairing.items()]
    times = np.array(
        [response_times.get(y, tightest(m, loop.step)) for y, m in zip(outputs, models, strict=True)]
    )
    free = np.array([y not in response_times and y not in gains for y in outputs])

    slowest = margins.SLOWEST * max(tests.duration, *times) / loop.step
    frequencies = margins.frequency_grid(slowest, 600)
    plant = tests.response(outputs, inputs, frequencies)
    noise = np.array([loop.controlled[y].noise for y in outputs])
    ranges = np.array([loop.manipulated[u].max - loop.manipulated[u].min for u in inputs])

    def chosen(output: str, model: StepModel, time: float) -> Gains:
        if output not in gains:
            found = simc(model, loop.step, time)
        elif model.gain and gains[output]:
            # The response time at which the rule gives this gain.
            span = simc(model, loop.step, 0).gain * effective_delay(model, loop.step) / gains[output]
            found = simc(model, loop.step, abs(span) - effective_delay(model, loop.step))
            found = Gains(gains[output], found.integral_time)
        else:
            found = Gains(gains[output], math.inf)
        return replace(found, integral_time=integral_times.get(output, found.integral_time))

    def at(slower: Array) -> list[Gains]:
        return [chosen(*each) for each in zip(outputs, models, (times * slower).tolist(), strict=True)]

    def controller(settings: Sequence[Gains]) -> margins.Response:
        sums = loop.step / (np.exp(1j * frequencies) - 1)
        diagonal = np.stack([each.gain * (1 + sums / each.integral_time) for each in settings], axis=1)
        return diagonal[:, :, None] * np.eye(len(settings))

    def safety(slower: Array) -> float:
        law = controller(at(slower))
        return (
            margins.safety(plant, law, frequencies, noise, ranges)
            if _stable(plant @ law, frequencies)
            else 0.0
        )

    best = at(margins.least_slowdown(safety, free))
    law = controller(best)
    margin = margins.disk_margin(plant, law) if _stable(plant @ law, frequencies) else 0.0
    return dict(zip(outputs, best, strict=True)), margin


def _stable(open_loop: margins.Response, frequencies: Array) -> bool:
    """Nyquist's criterion, for a loop with no unstable poles: each integrator lags det(I + L) a quarter turn."""
    determinant = np.linalg.det(np.eye(open_loop.shape[-1]) + open_loop)
    integrators = round(
        -math.log(abs(determinant[1] / determinant[0])) / math.log(frequencies[1] / frequencies[0])
    )
    phase = np.unwrap(np.angle(determinant))
    return bool(abs(phase[-1] - phase[0] - integrators * math.pi / 2) < math.pi / 2)
