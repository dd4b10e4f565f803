"""Whether a plant is much slower in another part of its input's range than at its operating point."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controllers.bench import Bench
from controllers.errors import ExperimentError
from controllers.identification.experiments.from_plant import survey_plant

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
    lead, length = math.ceil(survey.warmup / step) + 1, math.ceil(5 * settling / step)

    def duration(change: float) -> float:
        """Samples until the output first makes 63 % of its final change."""
        inputs: dict[str, ArrayLike] = {
            **survey.inputs,
            u: np.repeat([start, start + change], [lead, length]),
        }
        try:
            curve = bench.run(lead + length, inputs, step=step)[y][lead:]
        except ExperimentError:
            return 0.0
        return float(np.argmax(np.abs(curve - curve[0]) >= 0.63 * abs(curve[-1] - curve[0])))

    small = duration(math.copysign(survey.amplitudes[u], signal.max + signal.min - 2 * start))
    large = max(duration(REACH * (limit - start)) for limit in (signal.min, signal.max))
    return min(large / small, MOST) if small and large > NOTICEABLE * small + 1 else 1.0
