"""Which input controls which output, by relative gain (Bristol 1966)."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from controllers.errors import DesignError

MOST_PAIRINGS = 5040


def relative_gains(gains: NDArray) -> NDArray:
    """The relative gain array; it need not be square."""
    rows = np.linalg.norm(gains, axis=1, keepdims=True)
    gains = gains / np.where(rows > 0, rows, 1)
    return gains * np.linalg.pinv(gains, rtol=1e-9).T


def pair(
    steady: NDArray, dynamic: NDArray, outputs: Sequence[str], inputs: Sequence[str], given: Mapping[str, str]
) -> dict[str, str]:
    """An input for as many outputs as possible, from gains per input range at rest and near the bandwidth.

    Pairs whose sign would flip as the other loops close come last. Among the rest, the relative gains are
    nearest one, and the inputs strongest.
    """
    at_rest, moving = relative_gains(steady).real, relative_gains(dynamic)
    strength = np.abs(steady) / np.maximum(np.abs(steady).max(axis=1, keepdims=True), 1e-300)
    costs = np.abs(np.log(np.clip(at_rest, 1e-3, None))) + np.minimum(np.abs(moving - 1), 3)
    costs += 100 * (at_rest <= 0) + 0.1 * (1 - strength) + 1e6 * (strength < 1e-6)

    fixed = [(outputs.index(y), inputs.index(u)) for y, u in given.items()]
    rows = [i for i, y in enumerate(outputs) if y not in given]
    columns = [j for j, u in enumerate(inputs) if u not in given.values()]
    count = min(len(rows), len(columns))
    candidates = (
        fixed + list(zip(some, order, strict=True))
        for some in itertools.combinations(rows, count)
        for order in itertools.permutations(columns, count)
    )

    def cost(pairs: list[tuple[int, int]]) -> float:
        i, j = np.array(pairs).T
        # Niederlinski: integral action cannot be stable unless this has the sign of its diagonal's product.
        sign = (np.linalg.slogdet(steady[np.ix_(i, j)]).sign * np.sign(steady[i, j]).prod().conj()).real
        return float(costs[i, j].sum() + 1000 * (sign <= 0))

    from scipy.optimize import linear_sum_assignment

    some, order = linear_sum_assignment(costs[np.ix_(rows, columns)])
    best = fixed + [(rows[i], columns[j]) for i, j in zip(some, order, strict=True)]
    if cost(best) >= 1000:
        best = min([best, *itertools.islice(candidates, MOST_PAIRINGS)], key=cost)
    for i, j in best:
        if strength[i, j] < 1e-6:
            raise DesignError(
                f'"{outputs[i]}" is left with the input "{inputs[j]}", which has no lasting effect on it. '
                "Pair the loops otherwise, or manipulate another input."
            )
    return {outputs[i]: inputs[j] for i, j in sorted(best)}
