"""Operating data from simulated days, in place of the paper's plant log. The weather is made up here."""

import numpy as np

from controllers.base import Bench
from controllers.signals import Array, Dataset
from controllers.solar.model import FieldModel
from controllers.solar.roles import Roles
from controllers.solar.step_tests import with_noise, working_point

SAMPLES_A_DAY = 875
"""Four days make the paper's 3,500 samples."""

# The share of the time under cloud, kelvin added to the study's inlet, and a factor on its rise.
_DAYS = [(0.0, 0.0, 1.0), (0.2, -20.0, 1.25), (0.35, 20.0, 0.75), (0.5, 0.0, 1.0)]
_DITHER = 0.1


def typical_rise(bench: Bench, roles: Roles, model: FieldModel) -> float:
    """The rise that the study asks for, within what the field can hold under a clear sky."""
    loop = bench.loop
    point = working_point(loop, roles)
    setpoint = loop.controlled[roles.outlet].nominal
    least = model.gain * roles.sun(point) * model.volume / loop.manipulated[roles.flow].max / 2
    asked = np.fmax(setpoint - loop.signals[roles.inlet].nominal, least)
    return float(min(asked, 6 * least, 0.85 * roles.max_rise))


def simulate_days(bench: Bench, roles: Roles, model: FieldModel, step: float) -> list[Dataset]:
    """Days from clear to broken. The flow follows the sun as an operator's would, with a dither on top."""
    point, flow = working_point(bench.loop, roles), bench.loop.manipulated[roles.flow]
    rise, random = typical_rise(bench, roles, model), np.random.default_rng(2017)
    residence = model.volume / flow.max / step
    arc = np.sin(np.linspace(0.15, 0.85, SAMPLES_A_DAY) * np.pi)
    days = []
    for cover, warmer, stretch in _DAYS:
        clouds = np.where(
            _random_steps(random, 3 * residence) < cover, 0.3 + 0.6 * _random_steps(random, residence), 1.0
        )
        signals = {name: np.full(SAMPLES_A_DAY, value) for name, value in point.items()}
        signals[roles.irradiance] *= (
            1.15 * arc * clouds * (0.96 + 0.08 * _random_steps(random, residence / 2))
        )
        inlet = np.full(SAMPLES_A_DAY, model.reference - rise / 2)
        if roles.inlet in signals:
            drift = np.convolve(_random_steps(random, 4 * residence) - 0.5, np.full(5, 2.0), "same")
            inlet = signals[roles.inlet] = signals[roles.inlet] + warmer + 20 * (arc - 0.8) + drift
        outlet = inlet + rise * stretch * (0.9 + 0.2 * _random_steps(random, 10 * residence))
        ambient = point.get(roles.ambient or "", 0.0)
        weather = zip(roles.sun(signals), inlet, outlet, strict=True)
        steady = np.array([model.steady_flow(*each, ambient) for each in weather])
        dither = _DITHER * (flow.max - flow.min)
        signals[roles.flow] = steady.clip(flow.min + 1.2 * dither, flow.max - dither)
        signals[roles.flow] += dither * np.sign(_random_steps(random, residence / 2) - 0.5)
        days.append(signals)
    return bench.side_by_side(
        lambda day: bench.run(SAMPLES_A_DAY, day, step=step, noise=with_noise(bench)), days
    )


def _random_steps(random: np.random.Generator, length: float) -> Array:
    """Levels between 0 and 1, each held for `length` samples on average."""
    changes = random.random(SAMPLES_A_DAY) < 1 / max(length, 1.5)
    return random.random(SAMPLES_A_DAY + 1)[changes.cumsum()]
