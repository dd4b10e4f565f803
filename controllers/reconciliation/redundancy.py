"""What can be done for each sensor of a loop, and how far the model can be trusted."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controllers.identification import LinearModel
from controllers.reconciliation.balances import Balances, derive_balances, imbalance_spread
from controllers.reconciliation.steady import redundant
from controllers.signals import Array, Dataset, Loop

Remedy = Literal["rebuild", "bridge", "name"]
"""Replace the reading by the balances' value; take its jumps out; only report it."""

USUAL_MOVE = 0.05
"""Of an input's value or range, where no experiment tells better."""
GAIN_ERROR = 0.01
"""The least relative error that is allowed for in any of the model's gains."""
OFFSET = 0.1
"""An input may be off by this share of a typical move without being at fault."""
MAGNIFICATION = 20.0
"""A signal is not rebuilt from others that would have to be this much more exact than itself."""


@dataclass(frozen=True)
class Redundancy:
    balances: Balances
    remedies: dict[str, Remedy]
    """By output of the model."""
    moves: Array
    """A typical change of each input."""
    reach: Array
    """The imbalances that changes of that size amount to."""
    model_error: Array
    """The RMS imbalances while the inputs move by that much."""
    noise: Array
    """The variances of the outputs' and then the inputs' readings, once smoothed."""

    @property
    def constraints(self) -> Array:
        """M of eq. 20 for h = [imbalances; errors of the inputs]."""
        effects = self.balances.effects
        # What is within the model's error of zero would let a huge error of one input explain anything.
        real = np.abs(effects) * self.moves > GAIN_ERROR * self.reach[:, None]
        return np.hstack([-np.eye(len(self.reach)), effects * real])

    def weights(self, distance: float, unsettled: Array) -> Array:
        """W of eq. 18, with the inputs so many typical moves from the operating point.

        A linear model's error grows with the distance, and from eight moves on with its square.
        """
        model_error = self.model_error * max(distance, 0.25) * np.hypot(1, distance / 8)
        return 1 / (self.noise + np.concatenate([model_error**2 + unsettled**2, (OFFSET * self.moves) ** 2]))


def hard_outputs(loop: Loop) -> list[str]:
    """Those with a sensor of their own. A soft sensor repeats others, so it checks nothing."""
    return [name for name in (*loop.controlled, *loop.measured) if name not in loop.soft_sensors]


def assess_redundancy(
    model: LinearModel, loop: Loop, record: Dataset | None, window: float, overrule: Collection[str]
) -> Redundancy:
    """`record` is a run with no fault that starts at rest and that the model was not fitted to."""
    moves = _usual_moves(model, loop)
    if record is not None:
        inputs, outputs = record.matrix(model.inputs) - model.u0, record.matrix(model.outputs) - model.y0
        spread = np.sqrt(np.mean(inputs**2, axis=0))
        moves = np.where(spread > 0, spread, moves)
    balances = derive_balances(model, loop.step, window, moves)
    effects, m = balances.effects * moves, len(loop.manipulated)
    reach = np.linalg.norm(effects, axis=1)
    reach = np.where(reach > 0, reach, 1.0)

    # Every unmeasured load is taken to act like some change of the manipulated inputs.
    free = effects[:, :m] / reach[:, None]
    spare = redundant(np.hstack([np.eye(len(free)), free]), np.arange(len(free) + m) >= len(free))
    margins = np.linalg.norm(np.eye(len(free)) - free @ np.linalg.pinv(free), axis=0)
    checked = spare[: len(free)] & (margins > 1 / MAGNIFICATION) & ~balances.integrating & ~balances.followed
    remedies: dict[str, Remedy] = {
        name: "rebuild" if check else "bridge" if integrates or name in overrule else "name"
        for name, check, integrates in zip(model.outputs, checked, balances.integrating, strict=True)
    }

    error = GAIN_ERROR * reach
    if record is not None and checked.any():
        ratio = record.step / loop.step
        slower = balances if ratio == 1 else derive_balances(model, record.step, window / ratio, moves)
        error = np.hypot(error, imbalance_spread(slower, m, inputs, outputs))
    noise = np.array([loop.signals[name].noise for name in (*model.outputs, *model.inputs)])
    return Redundancy(balances, remedies, moves, reach, error, noise**2 / (4 * window))


def _usual_moves(model: LinearModel, loop: Loop) -> Array:
    ranges = np.array([loop.signals[name].max - loop.signals[name].min for name in model.inputs])
    sizes = np.where(np.isfinite(ranges), np.clip(np.abs(model.u0), ranges / 10, ranges), np.abs(model.u0))
    return USUAL_MOVE * np.where(sizes > 0, sizes, 1.0)
