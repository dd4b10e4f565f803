"""From prices in money to the linear terms of a `Problem`."""

import numpy as np

from controllers.optimization.problem import Problem
from controllers.signals import Array


def weigh_prices(problem: Problem, prices: Array, gain: Array, u: Array, on_inputs: bool = False) -> Array:
    """Instants by inputs and outputs, scaled so that the dearest input costs the problem's `price_weight`.

    `gain` is the lasting effect of the inputs on the outputs. Set points come before cost: the inputs that
    are free to hold them fix what each is worth, and an input pays only its price less the worth of what it
    does (its reduced cost). So prices choose among spare inputs, and leave no offset.
    Then, or with `on_inputs`, the price of an output is laid on the inputs that move it.
    """
    m, tracked = len(u), gain[problem.output_weights > 0]
    total = prices[:, :m] + prices[:, m:].dot(gain)
    dearest = np.abs(total).max()
    if len(tracked):
        total = reduced_costs(total, tracked, problem.input_limits.free(u))
    if len(tracked) or on_inputs:
        prices = np.hstack([total, np.zeros((len(total), len(gain)))])
    return prices * (problem.price_weight / dearest if dearest else 0.0)


def reduced_costs(prices: Array, gain: Array, free: np.ndarray) -> Array:
    """Of the inputs, where the `free` ones hold the outputs of `gain`. With too few, all are zero."""
    if np.count_nonzero(free) < len(gain):
        return np.zeros_like(prices)
    reduced: Array = prices - prices[:, free] @ np.linalg.pinv(gain[:, free]) @ gain
    return reduced
