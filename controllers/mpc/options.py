"""The options by which linear and nonlinear MPC are tuned alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.models.state_space import StateSpace
from controllers.mpc.tuning import Tuner, Tuning
from controllers.options import by_output, check_names
from controllers.receding_horizon import KEPT_PREDICTIONS
from controllers.signals import Loop
from controllers.tuning.margins import describe_margin

MOST_BLOCKS = 200
"""The quadratic program grows with their square, and a solve with their cube."""


@dataclass(kw_only=True)
class TuningOptions:
    response_time: PositiveFloat | dict[str, PositiveFloat] | None = None
    horizon: PositiveFloat | None = None
    moves: PositiveInt | list[PositiveInt] | None = None
    output_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    move_weights: dict[str, PositiveFloat] = field(default_factory=dict)
    predictions: NonNegativeInt = KEPT_PREDICTIONS

    def __post_init__(self) -> None:
        count = len(self.moves) if isinstance(self.moves, Sequence) else self.moves
        if count == 0:
            raise SettingsError("moves: give a number of blocks, or the length of at least one.")
        if count and count > MOST_BLOCKS:
            raise SettingsError(
                f"moves: {count} blocks are over the limit of {MOST_BLOCKS}. Use longer ones."
            )

    def check_names(self, loop: Loop) -> None:
        by_output("response_time", self.response_time, loop.controlled)
        check_names("output_weights", self.output_weights, loop.controlled, "a controlled output")
        check_names("move_weights", self.move_weights, loop.manipulated, "a manipulated input")

    def tune(
        self,
        plant: StateSpace,
        loop: Loop,
        model_step: float,
        lag_growth: float = 1.0,
        times: Mapping[str, float] | None = None,
    ) -> Tuning:
        """`times` take the place of the option `response_time`."""
        tuner = Tuner(plant, loop, model_step, self.horizon, self.moves, lag_growth)
        times = times or by_output("response_time", self.response_time, loop.controlled)
        tuning = tuner.tune(times, self.output_weights, self.move_weights)
        if tuning.margin == 0:
            raise DesignError(
                "The controller would not even stabilise its own model. Lengthen the horizon, allow more "
                "moves, or check that the manipulated inputs reach every unstable or integrating output."
            )
        return tuning


def describe(tuning: Tuning, loop: Loop, remark: str) -> list[Exhibit]:
    """The weights and the margin, for the report."""
    problem, scales = tuning.problem, tuning.model.scales
    rows: list[list[str | float]] = [
        [labelled(name, signal.unit), "Qz", problem.output_weights[i] / scales.outputs.scale[i] ** 2, time]
        for i, ((name, signal), time) in enumerate(
            zip(loop.controlled.items(), tuning.response_times * loop.step, strict=False)
        )
    ]
    rows += [
        [labelled(name, signal.unit), "Qu", problem.move_weights[j] / scales.inputs.scale[j] ** 2, ""]
        for j, (name, signal) in enumerate(loop.manipulated.items())
    ]
    horizon = problem.horizon
    caption = (
        f"Horizon {horizon.times[-1]:g} s. Moves in blocks of "
        f"{', '.join(map(str, horizon.blocks))} samples. {remark}"
    )
    exhibits: list[Exhibit] = [
        Table("MPC tuning", ["Signal", "Weight", "Value", "Response time [s]"], rows, caption),
        describe_margin(tuning.margin),
    ]
    if np.count_nonzero(problem.output_weights) > len(loop.manipulated):
        text = "There are more set points than inputs: the weighted errors are made least, not zero."
        exhibits.append(Note(text, warning=True))
    return exhibits
