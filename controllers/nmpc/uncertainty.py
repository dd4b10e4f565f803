"""What the estimator assumes, worked out from the linear model at the operating point.

Loads and offsets drift as in the filter of `mpc`. A parameter drifts so as to move the outputs as much as
they do, and takes their place in the directions that it can explain.
"""

import numpy as np
from scipy import linalg

from controllers.estimation.uncertainty import Uncertainty
from controllers.mpc.tuning import DRIFT, FILTER, Tuning
from controllers.nmpc.operating_point import Matrices
from controllers.signals import Array

FINEST_READING = 1e-3
"""No model is trusted further than this share of what the inputs can do to an output."""
FASTEST_DRIFT = 0.01
"""The share by which a parameter may wander while the filter settles, however little effect it has."""
LEFT_OVER = 0.1
"""Of their drift, where a parameter explains the same. They are needed if it is the wrong one."""
OFFSET_SHARE = 0.03
"""An offset is kept only where a load would have to be this much larger: it leaves the states unphysical."""
STATE_DOUBT = 1e-3
"""The standard deviation of each scaled state at the start, apart from what the first readings suggest."""


def settling_samples(tuning: Tuning) -> Array:
    """For each sensor, the time over which the filter judges a drift."""
    return tuning.delays + np.minimum(DRIFT * FILTER * tuning.response_times, 3 * tuning.runaway)


def design_estimator(model: Matrices, tuning: Tuning, noise: Array) -> tuple[Uncertainty, Array]:
    """`model` is a sample from the scaled [p; w] to the scaled sensors, whose `noise` is given.

    With the result comes the `fading` of [w; o].
    """
    kalman, (p, n) = tuning.kalman, model.C.shape
    q = model.B.shape[1] - len(kalman.input_drift)
    # Only ratios set a filter's gain, but a parameter's prior has a real size, so the noises need theirs.
    real = np.max(np.maximum(noise, FINEST_READING * kalman.output_drift) / np.sqrt(kalman.sensor_noise))
    walks = real * np.concatenate([kalman.input_drift, kalman.output_drift])
    settling = settling_samples(tuning)
    drift = np.pad(_drift(model.step_response(settling), walks, settling.max()), ((n, 0), (0, 0)))
    bounded = drift.copy()
    bounded[n + q :, q:] = np.diag(walks)

    initial = drift @ drift.T * settling.min()
    initial[:n, :n] += STATE_DOUBT**2 * np.eye(n)
    loaded = model._replace(B=model.B[:, q:] * kalman.input_drift, D=model.D[:, q:] * kalman.input_drift)
    moved, reach = loaded.moved_states(settling.max()), loaded.reach(settling.max())
    shown = model.C @ reach
    seen = reach @ (shown / (np.linalg.norm(shown, axis=1, keepdims=True) + 1e-300)).T
    passing = np.pad(np.hstack([moved, seen]), ((0, q + len(walks)), (0, 0)))
    lasting = np.vstack([moved, np.eye(q + len(walks), len(walks) - p, -q) * kalman.input_drift])
    uncertainty = Uncertainty(drift, bounded, real**2 * kalman.sensor_noise, initial, passing, lasting)
    return uncertainty, _fading(loaded, walks / real, settling.max())


def _drift(response: Array, walks: Array, samples: float) -> Array:
    """Of [p; w; o]. `response` is that of the sensors to [p; w], and `walks` are the drifts of `mpc`."""
    p = len(response)
    q = response.shape[1] + p - len(walks)
    effects = np.hstack([response[:, q:], np.eye(p)]) * walks
    sizes = np.linalg.norm(effects, axis=1, keepdims=True)
    own = 1 / np.maximum(np.abs(response[:, :q] / sizes).max(axis=0), np.sqrt(samples) / FASTEST_DRIFT)
    same = np.linalg.pinv(effects / sizes) @ (response[:, :q] / sizes * own)
    explained = same @ np.linalg.solve(same.T @ same + LEFT_OVER**2 * np.eye(q), same.T)
    return linalg.block_diag(
        np.diag(own), walks[:, None] * (np.eye(len(walks)) - (1 - LEFT_OVER) * explained)
    )


def _fading(model: Matrices, walks: Array, samples: float) -> Array:
    """There are more loads and offsets than a plant at rest can tell apart, so some mixtures have no effect.

    Those die away in so many `samples`. The model's inputs are the loads, each in units of its walk.
    """
    (A, B, C, D), (p, n) = model, model.C.shape
    sizes = np.concatenate([np.ones(n), walks[-p:]])[:, None]
    balance = np.vstack([np.eye(n) - A, C]) / sizes
    causes = np.block([[-B, np.zeros((n, p))], [D / sizes[n:], OFFSET_SHARE * np.eye(p)]])
    idle = np.linalg.svd(np.linalg.svd(balance)[0][:, n:].T @ causes)[2][p:]
    units = np.concatenate([walks[:-p], OFFSET_SHARE * walks[-p:]])
    return np.eye(len(walks)) - units[:, None] * (idle.T @ idle) / units / samples
