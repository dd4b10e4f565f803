"""Finding the inputs at which a plant rests on its set points."""

from collections.abc import Callable

import numpy as np

from controllers.errors import ExperimentError
from controllers.signals import Array

ITERATIONS = 15


def trim(
    miss: Callable[[Array], Array], start: Array, lower: Array, upper: Array, tolerance: float
) -> tuple[Array, float]:
    """Bounded Gauss-Newton on `miss`, with inputs counted in test steps. Spare inputs move the least.

    Returns the inputs, and the largest miss that remains as a multiple of what a test step does to it.
    """
    from scipy.optimize import lsq_linear

    u, residual = start, miss(start)
    reach, remaining = 10.0, np.inf
    for _ in range(ITERATIONS):
        probes = np.diag(np.where(u + 0.2 <= upper, 0.2, -0.2))
        jacobian = np.column_stack([(miss(u + probe) - residual) / probe.sum() for probe in probes])
        scale = np.linalg.norm(jacobian, axis=1) + 1e-9 * np.abs(residual) + 1e-300
        remaining = float(np.abs(residual / scale).max())
        if remaining < tolerance:
            break
        rows = np.vstack([jacobian / scale[:, None], 1e-4 * np.eye(len(u))])
        bounds = np.maximum(lower - u, -reach), np.minimum(upper - u, reach) + 1e-12
        move = lsq_linear(rows, np.r_[-residual / scale, np.zeros(len(u))], bounds, method="bvls").x
        for share in (1, 1 / 3, 1 / 10) if np.abs(move).max() > tolerance / 10 else ():
            try:
                trial = miss(u + share * move)
            except ExperimentError:
                continue
            if np.linalg.norm(trial / scale) < (1 - 1e-6) * np.linalg.norm(residual / scale):
                break
        else:
            break
        u, residual, reach = u + share * move, trial, reach * 3 * share
        remaining = float(np.abs(residual / scale).max())
        if remaining < tolerance:
            break
    return u, remaining
