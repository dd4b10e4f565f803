"""The condensed prediction of eq. 8, with blocked moves and on a grid that coarsens with distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.mpc.estimator import AugmentedPlant
from controllers.signals import Array

Samples = NDArray[np.int64]

GRID_POINTS = 48
"""Outputs are predicted at about this many instants, however long the horizon."""


@dataclass(frozen=True)
class Prediction:
    """The outputs at `instants` are `free @ [z; u(k-1); d] + forced @ moves`.

    A move is an input's whole change over a block, made in equal parts at each of the block's samples.
    Moves are listed block by block. After the last block the inputs hold, as disturbances do throughout.
    """

    blocks: Samples
    instants: Samples
    free: Array
    forced: Array


def spread(last: int, count: int) -> Samples:
    """`count` samples from 1 to `last` whose gaps grow geometrically, or every sample if that is fewer."""
    samples = [1]
    while samples[-1] < last and (left := count - len(samples)):
        samples.append(max(samples[-1] + 1, round(samples[-1] * (last / samples[-1]) ** (1 / left))))
    return np.array(samples)


def predict(model: AugmentedPlant, horizon: int, blocks: Sequence[int] | Samples) -> Prediction:
    (n, m), known = model.B.shape, len(model.A) + model.B.shape[1] + model.E.shape[1]
    ends = np.cumsum(blocks)
    instants = np.union1d(spread(horizon, GRID_POINTS), ends)

    # One sample of [z; u(k-1); d; du], with du constant.
    advance = np.eye(known + m)
    advance[:n] = np.hstack([model.A, model.B, model.E, model.B])
    advance[n : n + m, known:] = np.eye(m)
    observe = np.hstack([model.C, np.zeros((len(model.C), m)), model.plant.F])

    state = np.eye(known + m, known + m * len(ends))
    outputs = []
    for start, stop in zip([0, *instants], instants, strict=False):
        block = int(np.searchsorted(ends, stop))
        state[known:] = 0
        if block < len(ends):
            state[known:, known + m * block : known + m * (block + 1)] = np.eye(m) / blocks[block]
        state = np.linalg.matrix_power(advance, stop - start) @ state
        outputs.append(observe @ state[:known])
    free, forced = np.split(np.array(outputs), [known], axis=2)
    return Prediction(np.array(blocks), instants, free, forced)
