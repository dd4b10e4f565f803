"""The optimisation that every predictive law solves, as data. All signals are scaled.

    minimise   sum over the horizon of  |y - r|^2 by Q  +  |S (u - u_target)|^2  +  |du|^2 by R
                                     +  |violation|^2 by W  +  2 prices [u; y]
    subject to the model, the inputs' ranges and rates, and low <= limited outputs - violation <= high

`condensed` solves it with DAQP, and `statement` says the same in cvxpy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controllers.models.horizon import Horizon
from controllers.optimization.limits import InputLimits, SoftLimit
from controllers.signals import Array

LIMIT_WEIGHT = 1000.0
"""A violation of a soft limit costs this many times as much as an error of the same size."""


class Goals(NamedTuple):
    """What changes from sample to sample. All but the first have a row for each instant."""

    previous: Array
    """The last inputs."""
    setpoints: Array
    """A column for every output, though only those with a weight count."""
    targets: Array
    low: Array
    high: Array
    """A column for each soft limit, less the disturbances' part in it."""
    prices: Array
    """Of the inputs and then the outputs, for each step that the instant stands for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What stays the same from sample to sample. Weights are for one step."""

    horizon: Horizon
    input_limits: InputLimits
    soft_limits: tuple[SoftLimit, ...]
    output_weights: Array
    """Q. It is zero for an output with no set point."""
    move_weights: Array
    """R."""
    limit_weights: Array
    """W, for the limits of each output."""
    target_rows: Array
    """S. It may have no rows."""
    output_shares: Array | float = 1.0
    """Instants by outputs: a factor on Q and W."""
    target_shares: Array | float = 1.0
    """For each instant, a factor on the distance from the targets."""
    price_weight: float = 0.0
    """What the dearest input may cost in a step. Prices are scaled to it, so their unit is immaterial."""

    def cost(self, outputs: Array, moves: Array, goals: Goals) -> float:
        """Of a plan. Its `outputs` may end before the horizon does: later ones then cost nothing."""
        count, m = len(outputs), len(goals.previous)
        inputs = goals.previous + self.horizon.travel @ moves.reshape(-1, m)
        limited, prices = outputs @ self.limit_rows.T, self.horizon.spans[:, None] * goals.prices
        beyond = np.maximum(np.maximum(goals.low[:count] - limited, limited - goals.high[:count]), 0.0)
        return float(
            np.vdot(self.tracking[:count], (outputs - goals.setpoints[:count]) ** 2)
            + np.vdot(self.penalties[:count], beyond**2)
            + np.vdot(self.moving, moves**2)
            + np.sum(self.target_spans @ ((inputs - goals.targets) @ self.target_rows.T) ** 2)
            + 2 * (np.vdot(prices[:, :m], inputs) + np.vdot(prices[:count, m:], outputs))
        )

    @cached_property
    def tracking(self) -> Array:
        """Instants by outputs: the whole weight of a squared error."""
        return self.horizon.spans[:, None] * self.output_shares * self.output_weights

    @cached_property
    def penalties(self) -> Array:
        """Instants by soft limits: the whole weight of a squared violation."""
        weights = self.horizon.spans[:, None] * self.output_shares * self.limit_weights
        return weights[:, [limit.output for limit in self.soft_limits]]

    @cached_property
    def moving(self) -> Array:
        """Blocks by inputs: the weight of a squared move. Made in n equal parts, it costs 1/n as much."""
        return np.outer(1 / self.horizon.durations, self.move_weights)

    @cached_property
    def target_spans(self) -> Array:
        return self.horizon.spans * np.asarray(self.target_shares, float)

    @cached_property
    def largest_moves(self) -> Array:
        """Blocks by inputs."""
        return np.outer(self.horizon.allowances, self.input_limits.rates)

    @cached_property
    def limit_rows(self) -> Array:
        """Soft limits by outputs."""
        return np.reshape([limit.outputs for limit in self.soft_limits], (-1, len(self.output_weights)))

    @cached_property
    def input_hessian(self) -> Array:
        """The part of the Hessian in the moves that no model changes."""
        travel, S = self.horizon.travel, self.target_rows
        return np.diag(self.moving.ravel()) + np.kron(travel.T * self.target_spans @ travel, S.T @ S)

    @cached_property
    def block_ends(self) -> Array:
        """From the moves to how far each input has gone by the end of each block."""
        return np.kron(np.tri(len(self.horizon.blocks)), np.eye(len(self.move_weights))).astype(float)
