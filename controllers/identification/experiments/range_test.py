"""Whether a plant is much slower in another part of its input's range than at its operating point."""

import math

from controllers.base import Bench
from controllers.errors import ExperimentError
from controllers.identification.experiments.from_plant import survey_plant
from controllers.identification.experiments.step_test import StepTest
from controllers.tuning.step_measures import time_to_reach

REACH = 0.8
"""Each step goes this share of the way to a limit."""
NOTICEABLE, MOST = 1.2, 2.5


def lag_growth(bench: Bench) -> float:
    """How many times longer the response to a large step lasts than that to a small one; at least one.

    A plant that a flow passes through slows as the flow falls, but its first response stays steep. Integral
    action that suits the operating point then makes it ring. Only single loops that settle are tested.
    """
    loop = bench.loop
    if len(loop.manipulated) > 1 or len(loop.controlled) > 1 or bench.baseline():
        return 1.0
    return float(bench.remember("lag growth", lambda: _measure(bench)))


def _measure(bench: Bench) -> float:
    loop, survey = bench.loop, survey_plant(bench)
    ((u, signal),), (y,) = loop.manipulated.items(), loop.controlled
    settling, start = survey.settling_times[y][u], survey.inputs[u]
    if (
        survey.integrating
        or survey.unstable
        or settling < 5 * loop.step
        or math.isinf(signal.max - signal.min)
    ):
        return 1.0
    step = loop.step * max(1, int(min(settling / 100, survey.longest_step or math.inf) / loop.step))
    test = StepTest(bench, survey.inputs, [y], step, lead=math.ceil(survey.warmup / step) + 1)

    def duration(change: float) -> int:
        """Samples until the output first makes 63 % of its final change."""
        try:
            response = test.response({u: change}, math.ceil(5 * settling / step))[:, 0]
        except ExperimentError:
            return 0
        return math.ceil(time_to_reach(response, 0.63 * abs(response[-1])))

    small = duration(math.copysign(survey.amplitudes[u], signal.max + signal.min - 2 * start))
    large = max(duration(REACH * (limit - start)) for limit in (signal.min, signal.max))
    return min(large / small, MOST) if small and large > NOTICEABLE * small + 1 else 1.0
