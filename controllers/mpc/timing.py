"""The time scales of a model, read from its step responses. All are in samples."""

import math
from dataclasses import dataclass

import numpy as np

from controllers.models.horizon import spread
from controllers.models.state_space import StateSpace
from controllers.signals import Array
from controllers.tuning.settling import settling_samples

INTEGRATOR = 1e-6
"""A mode that decays or grows by less than this in a sample integrates."""


@dataclass(frozen=True)
class Timing:
    """For each output. Of one that integrates or runs away, the times are those of its slope."""

    delay: Array
    brisk: Array
    """A response time that a controller can reach without violent moves."""
    settling: Array
    runaway: float
    """The time in which the most unstable mode grows e times."""
    instants: Array
    peaks: Array
    """The largest step response so far: instants by outputs by inputs."""

    def reach(self, time: Array) -> Array:
        """How far a unit step of each input moves each output within that output's `time` after its delay."""
        instants = np.moveaxis(self.delay + time, -1, 0)
        reach = [
            [np.interp(instant, self.instants, peaks) for peaks in row]
            for instant, row in zip(instants, self.peaks.transpose(1, 2, 0), strict=True)
        ]
        return np.moveaxis(np.array(reach), (0, 1), (-2, -1))


def measure_timing(plant: StateSpace) -> Timing:
    (n, m), rates = plant.B.shape, np.log(np.maximum(np.abs(np.linalg.eigvals(plant.A)), 1e-9))
    runaway = 1 / rates.max() if rates.max() > INTEGRATOR else math.inf
    slowest = -1 / rates[rates < -INTEGRATOR].max(initial=-1.0)
    window = n + 2 + math.ceil(min(8 * slowest, runaway))
    # Integrators are followed further, for as long as any tuning might look ahead.
    instants = np.union1d(spread(window, 120), spread(math.ceil(min(1e5 * window, n + 3 * runaway)), 60))

    advance = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])
    state = np.eye(n + m, m, -n)
    levels, slopes = np.empty((2, len(instants), len(plant.C), m))
    for k, gap in enumerate(np.diff(instants, prepend=0)):
        before = np.linalg.matrix_power(advance, gap - 1) @ state
        state = advance @ before
        levels[k], slopes[k] = plant.C @ state[:n], plant.C @ (state - before)[:n]

    times, rows = instants[instants <= window], []
    for i in range(len(plant.C)):
        level, slope = levels[: len(times), i], slopes[: len(times), i]
        drifting = np.linalg.norm(slope[-1]) * window > 0.3 * np.linalg.norm(level, axis=1).max()
        response = slope if drifting else level
        size = np.linalg.norm(response, axis=1)
        delay = times[np.argmax(size >= 0.01 * size.max())] - 1
        unsettled = settling_samples(np.linalg.norm(response - response[-1], axis=1), 0.05 * size.max())
        brisk = times[np.argmax(size >= (0.4 if drifting else 0.1) * size.max())] - delay - 1
        rows.append((delay, brisk, times[:unsettled].max(initial=1)))
    delays, brisk_times, settling = np.array(rows, float).T
    return Timing(
        delays, brisk_times, settling, runaway, instants.astype(float), np.maximum.accumulate(np.abs(levels))
    )
