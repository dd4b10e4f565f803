"""Open-loop steps of flow, sunshine and inlet temperature, paced by the field's own response."""

import math
from typing import NamedTuple

import numpy as np

from controllers.bench import Bench
from controllers.errors import DesignError
from controllers.signals import Dataset, Loop, Signal
from controllers.solar.roles import Roles

_CLEAR_SKY = {"W/m2": 800.0, "kW/m2": 0.8}
_LONGEST_PROBE = 24 * 3600.0


class _Level(NamedTuple):
    flow: float  # share of the largest flow
    sun: float  # share of a clear sky
    inlet: float  # kelvin from the working point


# Low flows come with little sun, as in service, so that no test overheats the oil.
_FOR_FITTING = [
    _Level(0.70, 1.0, 0), _Level(0.95, 1.0, 0), _Level(0.60, 1.0, 0), _Level(0.60, 0.6, 0),
    _Level(0.35, 0.6, 0), _Level(0.20, 0.2, 0), _Level(0.80, 1.0, 0), _Level(0.80, 1.0, -30),
    _Level(0.55, 1.0, -30), _Level(0.55, 0.3, -30), _Level(0.55, 0.3, 10), _Level(0.90, 1.0, 10),
]  # fmt: skip
_FOR_VALIDATION = [
    _Level(0.65, 0.9, 10), _Level(0.65, 0.9, -10), _Level(0.45, 0.7, -10), _Level(0.30, 0.1, -10),
    _Level(0.75, 1.05, -10),
]  # fmt: skip


class StepTests(NamedTuple):
    data: Dataset
    """Starts at rest."""
    split: int
    """The rows from here on are kept for validation."""
    response_time: float
    """Mean time of the outlet's response to sunshine at the working point."""


def working_point(loop: Loop, roles: Roles) -> dict[str, float]:
    """A flow and sunny weather to test at, even if the study starts at night or out of focus."""
    point = {name: signal.nominal for name, signal in loop.disturbances.items()}
    point[roles.flow] = _flow_at(loop.manipulated[roles.flow], _FOR_FITTING[0].flow)
    if irradiance := loop.disturbances.get(roles.irradiance):
        brightest = float(np.nanmax([irradiance.nominal, irradiance.typical, 0.0]))
        point[roles.irradiance] = _CLEAR_SKY.get(irradiance.unit, brightest or _CLEAR_SKY["W/m2"])
    if roles.inlet in point:  # a cold start is no place to test either
        coolest = loop.controlled[roles.outlet].nominal - roles.max_rise
        point[roles.inlet] = float(np.fmax(point[roles.inlet], coolest))
    if roles.incidence in point:
        point[roles.incidence] = 0.3 / roles.radians_per_unit
    if roles.focus in point:
        point[roles.focus] = max(point[roles.focus], 1.0)
    return point


def step_tests(bench: Bench, roles: Roles) -> StepTests:
    """Run once for all the controllers of a study."""
    return bench.shared(f"solar step tests {roles}", lambda: _run(bench, roles))


def _run(bench: Bench, roles: Roles) -> StepTests:
    loop = bench.loop
    point = working_point(loop, roles)
    if roles.irradiance not in point:
        raise DesignError(
            f'The step tests must move the irradiance, but "{roles.irradiance}" is an output of the plant. '
            "Give the plant an irradiance input and make it a disturbance."
        )
    response_time = _probe(bench, roles, point)
    step = loop.step * max(1, round(response_time / 10 / loop.step))
    levels = [_FOR_FITTING[0], *_FOR_FITTING, *_FOR_VALIDATION]
    flows = np.array([_flow_at(loop.manipulated[roles.flow], level.flow) for level in levels])
    holds = np.maximum(np.ceil(3.5 * response_time * point[roles.flow] / flows / step), 4).astype(int)
    holds[0] *= 3  # not every plant starts at rest
    signals = {name: np.full(holds.sum(), value) for name, value in point.items()}
    signals[roles.flow] = np.repeat(flows, holds)
    signals[roles.irradiance] *= np.repeat([level.sun for level in levels], holds)
    if roles.inlet in signals:
        signals[roles.inlet] += np.repeat([level.inlet for level in levels], holds)
    data = bench.run(int(holds.sum()), signals, step=step).rows(holds[0], None)
    return StepTests(data, int(holds[1 : 1 + len(_FOR_FITTING)].sum()), response_time)


def _probe(bench: Bench, roles: Roles, point: dict[str, float]) -> float:
    """The mean time of the response to a thin cloud, from ever longer runs until one settles."""
    samples, step = 100, bench.loop.step * math.ceil(10 / bench.loop.step)
    cloud = point[roles.irradiance] * np.repeat([1.0, 0.7], samples)
    while True:
        run = bench.run(2 * samples, {**point, roles.irradiance: cloud}, step=step)
        response = run[roles.outlet][samples:]
        fall = response[0] - response[-1]
        drift = max(np.ptp(response[-samples // 4 :]), np.ptp(run[roles.outlet][3 * samples // 4 : samples]))
        if fall > 0 and drift < 0.02 * fall:
            return max(float(np.trapezoid(response - response[-1], dx=step) / fall), step / 2)
        if samples * step >= _LONGEST_PROBE:
            raise DesignError(
                f'"{roles.outlet}" does not settle lower when "{roles.irradiance}" falls, as a collector '
                'field would. Check the signals and the roles option, or use type = "mpc".'
            )
        step *= 3


def _flow_at(flow: Signal, share: float) -> float:
    """Shares count from no flow; a pump with a narrow range has them squeezed into it."""
    lowest = max(flow.min, flow.max / 6)
    return lowest + (flow.max - lowest) * (6 * share - 1) / 5
