"""Reconciliation under linear constraints M h = 0 (eqs. 18 to 21)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.errors import SettingsError
from controllers.identification import LinearModel
from controllers.signals import Array

NEGLIGIBLE = 1e-8
"""Of a matrix whose columns have unit length."""


def steady_state_constraints(model: LinearModel) -> Array:
    """M of eq. 20 for h = [y - y0; u - u0]: eq. 19 and y = C x + D u, with the states eliminated.

    An integrating output gets no coefficient. It gives a constraint on the inputs instead.

    Parameters
    ----------
    model
        A linear model, whose outputs and then inputs are the columns of M.

    Returns
    -------
    M, with a row for each independent constraint.

    Examples
    --------
    >>> from controllers.identification import LinearModel
    >>> lag = LinearModel(step=1, inputs=["u"], outputs=["y"], A=[[0.5]], B=[[1]], C=[[1]])
    >>> M = steady_state_constraints(lag)
    >>> (M / M[0, 0]).round(6)
    array([[ 1., -2.]])
    """
    n, p = model.order, len(model.outputs)
    states = np.vstack([model.A - np.eye(n), model.C])
    signals = np.block([[np.zeros((n, p)), model.B], [-np.eye(p), model.D]])
    return _without(signals, states)


def reconcile(constraints: ArrayLike, values: ArrayLike, weights: ArrayLike = 1.0) -> Array:
    """The h nearest to `values` for which M h = 0, in the norm of W = diag(weights): eq. 21.

    Parameters
    ----------
    constraints
        M, with a column for each signal.
    values
        The readings. NaN is a missing one.
    weights
        One over the variance of each reading.

    Returns
    -------
    The reconciled values. A missing one is rebuilt if the others determine it, and otherwise stays NaN.

    Examples
    --------
    >>> reconcile([[1, -1, 0], [0, 1, -1]], [10.2, float("nan"), 9.8]).round(6)
    array([10., 10., 10.])
    """
    M, h, spread = checked(constraints, values, weights)
    known = np.isfinite(h)
    return projection(M, spread, known).dot(np.where(known, h, 0.0))


def projection(M: Array, spread: Array, known: NDArray[np.bool_]) -> Array:
    """Eq. 21 as a matrix, for W = spread^-2. A signal that the `known` ones leave open has a row of NaN."""
    # With S = M W^-1/2, eq. 21's W^-1 M' (M W^-1 M')^+ M is W^-1/2 S^+ S W^1/2, which is better conditioned.
    rows = row_space(_without(M * known, M[:, ~known]) * spread) * known
    matrix = np.diag(known) - (rows * spread).T.dot(rows / spread)
    if not known.all():
        lengths = _lengths(M[:, ~known])
        missing = M[:, ~known] / lengths
        inverse = np.linalg.pinv(missing, NEGLIGIBLE)
        determined = np.diag(inverse @ missing) > 1 - NEGLIGIBLE
        matrix[~known] = np.where(determined, -1 / lengths, np.nan)[:, None] * (inverse @ M @ matrix)
    return matrix


def redundant(constraints: ArrayLike, missing: ArrayLike = False) -> NDArray[np.bool_]:
    """Which signals the others determine.

    Parameters
    ----------
    constraints
        M, with a column for each signal.
    missing
        For each signal, whether it has no reading.

    Returns
    -------
    For each signal, whether it could be rebuilt from the other readings.

    Examples
    --------
    >>> redundant([[1, -1, 0], [0, 1, -1]], missing=[False, True, True])
    array([False,  True,  True])
    """
    M = np.atleast_2d(np.asarray(constraints, float))
    absent, own = np.broadcast_to(np.asarray(missing, bool), M.shape[1]), np.eye(M.shape[1], dtype=bool)
    return np.array([_without(M[:, mask], M[:, absent & ~mask]).any() for mask in own])


def checked(constraints: ArrayLike, values: ArrayLike, weights: ArrayLike) -> tuple[Array, Array, Array]:
    """M, a copy of h, and the diagonal of W^-1/2."""
    M, h = np.atleast_2d(np.asarray(constraints, float)), np.array(values, float)
    W = np.asarray(weights, float)
    if h.shape != M.shape[1:] or W.shape not in ((), h.shape):
        raise SettingsError(f"The constraints have {M.shape[1]} columns: give as many values and weights.")
    if not 0 < W.min() <= W.max() < np.inf:
        raise SettingsError("Each weight must be a positive number. To ignore a value, make it NaN.")
    return M, h, np.ones(len(h)) / np.sqrt(W)


def row_space(matrix: Array, floor: float = 0.0) -> Array:
    """Orthonormal rows, without the directions that are weaker than `floor` or than rounding."""
    _, strengths, rows = np.linalg.svd(matrix, full_matrices=False)
    return rows[strengths > max(floor, 1e-12 * strengths.max(initial=0.0))]


def _without(constraints: Array, unknowns: Array) -> Array:
    """The combinations of the constraints that do not involve the unknowns (Crowe's projection)."""
    if not unknowns.size:
        return constraints
    directions, strengths, _ = np.linalg.svd(unknowns / _lengths(unknowns))
    rest = directions[:, np.count_nonzero(strengths > NEGLIGIBLE) :].T @ constraints
    return rest * (np.linalg.norm(rest, axis=0) > NEGLIGIBLE * _lengths(constraints))


def _lengths(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1.0)
