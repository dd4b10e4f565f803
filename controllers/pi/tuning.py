"""Gains by the SIMC rule (Skogestad 2003), slowed until the measured plant has a safe margin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.identification import LinearModel, StepModel
from controllers.pi.responses import StepResponses
from controllers.pi.schedule import Schedule
from controllers.signals import Array, Loop
from controllers.tuning import margins

POOR_FIT = 75.0
"""Percent."""
LOOK_AHEAD = 0.7
"""Of the closed loop's lag. It is derivative action, and this is its loop gain at high frequency."""


@dataclass(frozen=True)
class Gains:
    gain: float
    """Input per unit of error: negative where more input lowers the output."""
    integral_time: float
    response_time: float = math.nan
    look_ahead: float = 0.0
    """Seconds for which the output's slope is followed, to see a limit coming."""
    schedule: Schedule | None = None
    """Takes the place of the gain and the integral time, which are then those at the operating point."""


def simc(model: StepModel, step: float, response_time: float, lag_growth: float = 1.0) -> Gains:
    """With the improved rule for dead time (Grimholt and Skogestad 2012)."""
    delay = effective_delay(model, step)
    span = response_time + delay
    if model.integrating:
        return Gains(1 / (model.gain * span), 4 * span, response_time, LOOK_AHEAD * span)
    lag = model.time_constant + delay / 3
    return Gains(
        lag / (model.gain * span), min(lag_growth * lag, 4 * span), response_time, min(LOOK_AHEAD * span, lag)
    )


def effective_delay(model: StepModel, step: float) -> float:
    """The hold adds half a sample. To a PI, the lag beside an integrator is as bad as dead time."""
    return max(model.dead_time + step / 2 + model.integrating * model.time_constant, step)


def tightest(model: StepModel, step: float) -> float:
    """The shortest response time to try. A tenth of the lag keeps the first move within reason."""
    delay = effective_delay(model, step)
    return max(0.75 * delay, 1.5 * step, min(model.time_constant / 10, 50 * step))


def tune(
    responses: StepResponses,
    loop: Loop,
    pairing: Mapping[str, str],
    gains: Mapping[str, float],
    integral_times: Mapping[str, float],
    response_times: Mapping[str, float],
) -> tuple[dict[str, Gains], float]:
    """The gains by output, keeping whatever is given, and their disk margin: zero if they are unstable."""
    outputs, inputs = list(pairing), list(pairing.values())
    models = [responses.models[pair] for pair in pairing.items()]
    times = np.array(
        [
            response_times.get(y, max(tightest(m, loop.step), loop.manipulated[u].dwell))
            for (y, u), m in zip(pairing.items(), models, strict=True)
        ]
    )
    free = np.array([y not in response_times and y not in gains for y in outputs])

    slowest = margins.SLOWEST * max(responses.duration, *times) / loop.step
    frequencies = margins.frequency_grid(slowest, 600)
    exact = responses.unstable and responses.unstable.select(inputs, outputs)
    if exact:
        plant = margins.frequency_response(exact.A, exact.B, exact.C, frequencies)
    else:
        plant = responses.response(outputs, inputs, frequencies)
    noise = np.array([loop.controlled[y].noise for y in outputs])
    ranges = np.array([loop.manipulated[u].max - loop.manipulated[u].min for u in inputs])

    def chosen(output: str, model: StepModel, time: float) -> Gains:
        if output not in gains:
            found = simc(model, loop.step, time, responses.lag_growth)
        elif model.gain and gains[output]:
            # The response time at which the rule gives this gain.
            span = simc(model, loop.step, 0).gain * effective_delay(model, loop.step) / gains[output]
            found = simc(model, loop.step, abs(span) - effective_delay(model, loop.step))
            found = Gains(gains[output], found.integral_time)
        else:
            found = Gains(gains[output], math.inf)
        if loop.controlled[output].zone:  # it is held beside a limit, so it is always about to meet one
            found = replace(found, look_ahead=0.0)
        return replace(found, integral_time=integral_times.get(output, found.integral_time))

    def at(slower: Array) -> list[Gains]:
        return [chosen(*each) for each in zip(outputs, models, (times * slower).tolist(), strict=True)]

    def controller(settings: Sequence[Gains]) -> margins.Response:
        sums = loop.step / (np.exp(1j * frequencies) - 1)
        diagonal = np.stack([each.gain * (1 + sums / each.integral_time) for each in settings], axis=1)
        return diagonal[:, :, None] * np.eye(len(settings))

    def stable(settings: Sequence[Gains]) -> bool:
        return _stabilises(exact, settings) if exact else _nyquist(plant @ controller(settings), frequencies)

    def safety(settings: Sequence[Gains]) -> float:
        law = controller(settings)
        return margins.safety(plant, law, frequencies, noise, ranges) if stable(settings) else 0.0

    best = at(margins.least_slowdown(lambda slower: safety(at(slower)), free))
    # Where the fit is poor the rule's integral time says little, so it is shortened while the margin lasts.
    for i in np.flatnonzero(free):
        while (
            models[i].fit < POOR_FIT
            and outputs[i] not in integral_times
            and best[i].integral_time > loop.step
        ):
            brisker = [*best[:i], replace(best[i], integral_time=best[i].integral_time / 2), *best[i + 1 :]]
            if safety(brisker) < min(safety(best), 1) - 1e-2:
                break
            best = brisker
    law = controller(best)
    return dict(zip(outputs, best, strict=True)), margins.disk_margin(plant, law) if stable(best) else 0.0


def _stabilises(model: LinearModel, settings: Sequence[Gains]) -> bool:
    gains = np.diag([each.gain for each in settings])
    sums = np.diag([each.gain * model.step / each.integral_time for each in settings])
    closed = np.block([[model.A - model.B @ gains @ model.C, model.B], [-sums @ model.C, np.eye(len(gains))]])
    # A loop with no integral action leaves a pole at exactly one.
    return bool(np.abs(np.linalg.eigvals(closed)).max() <= 1 + 1e-12)


def _nyquist(open_loop: margins.Response, frequencies: Array) -> bool:
    """With no unstable pole in L, the loop is stable if det(I + L) gains a quarter turn per integrator."""
    determinant = np.linalg.det(np.eye(open_loop.shape[-1]) + open_loop)
    integrators = round(
        -math.log(abs(determinant[1] / determinant[0])) / math.log(frequencies[1] / frequencies[0])
    )
    phase = np.unwrap(np.angle(determinant))
    return bool(abs(phase[-1] - phase[0] - integrators * math.pi / 2) < math.pi / 2)
