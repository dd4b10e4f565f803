"""Open-loop steps of flow, sunshine and inlet temperature, paced by the field's own response."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.base import Bench
from controllers.errors import DesignError
from controllers.identification.experiments.step_test import StepTest
from controllers.signals import Dataset, Loop, Signal
from controllers.solar.roles import Roles
from controllers.tuning.step_measures import mean_residence_time

_CLEAR_SKY = {"W/m2": 800.0, "kW/m2": 0.8}
_A_DAY = 24 * 3600.0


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


class Staircase(NamedTuple):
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


def with_noise(bench: Bench) -> bool:
    """Whether the study wants its sensors' noise on the data that models are fitted to."""
    return bool(bench.identification.get("noise"))


def run_staircase(bench: Bench, roles: Roles) -> Staircase:
    loop = bench.loop
    point = working_point(loop, roles)
    if roles.irradiance not in point:
        raise DesignError(
            f'The step tests must move the irradiance, but "{roles.irradiance}" is an output of the plant. '
            "Give the plant an irradiance input and make it a disturbance."
        )
    response_time = _response_time(bench, roles, point)
    step = loop.step * max(1, round(response_time / 10 / loop.step))
    levels = [_FOR_FITTING[0], *_FOR_FITTING, *_FOR_VALIDATION]
    flows = np.array([_flow_at(loop.manipulated[roles.flow], level.flow) for level in levels])
    holds = np.maximum(np.ceil(3.5 * response_time * point[roles.flow] / flows / step), 4).astype(int)
    holds[0] *= 3  # not every plant starts at rest
    steps: dict[str, ArrayLike]
    steps = {roles.flow: flows, roles.irradiance: [point[roles.irradiance] * level.sun for level in levels]}
    if roles.inlet in point:
        steps[roles.inlet] = [point[roles.inlet] + level.inlet for level in levels]
    outputs = [roles.outlet, *(name for name in loop.measured if name in vars(roles).values())]
    data = StepTest(bench, point, outputs, step).staircase(steps, holds, with_noise(bench))
    return Staircase(data.rows(holds[0], None), int(holds[1 : 1 + len(_FOR_FITTING)].sum()), response_time)


def _response_time(bench: Bench, roles: Roles, point: dict[str, float]) -> float:
    """The mean time of the response to a thin cloud."""
    samples, step = 100, bench.loop.step * math.ceil(10 / bench.loop.step)
    test = StepTest(bench, point, [roles.outlet], step, lead=samples)
    settled = test.settled_response({roles.irradiance: -0.3 * point[roles.irradiance]}, samples, _A_DAY)
    if settled is None or settled[0][-1, 0] > 0:
        raise DesignError(
            f'"{roles.outlet}" does not settle lower when "{roles.irradiance}" falls, as a collector '
            'field would. Check the signals and the roles option, or use type = "mpc".'
        )
    response, step = settled
    return step * max(mean_residence_time(response[:, 0]), 0.5)


def _flow_at(flow: Signal, share: float) -> float:
    """Shares count from no flow; a pump with a narrow range has them squeezed into it."""
    lowest = max(flow.min, flow.max / 6)
    return lowest + (flow.max - lowest) * (6 * share - 1) / 5
