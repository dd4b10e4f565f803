"""The `mpc` controller: its options, its design and its step."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from controllers import identification
from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.identification import LinearModel
from controllers.margins import describe_margin
from controllers.mpc.estimator import Estimator
from controllers.mpc.plant import modelled_outputs, scale_plant
from controllers.mpc.problem import CondensedSolver, Plan
from controllers.mpc.tuning import Tuner, Tuning
from controllers.options import LimitedSetpoint, by_output, check_names
from controllers.signals import Array, Loop, Sample

AT_LIMIT = 1e-5
"""Of an input's range."""


@dataclass(kw_only=True)
class MPC(Controller):
    """Minimises the sum of |y - r|^2 weighted by Qz and |du|^2 weighted by Qu over a horizon (eq. 9).

    Limits on inputs and their rates are hard; limits on outputs are soft. Every option has a default that
    follows from the model. If a solve fails, the last plan is carried on, and after its end the inputs hold.
    """

    model: LinearModel | None = None
    """Identified from the plant unless given."""
    response_time: PositiveFloat | dict[str, PositiveFloat] | None = None
    """Seconds. It sets the weights and the filter; the default is the shortest that keeps a safe margin."""
    horizon: PositiveFloat | None = None
    """Seconds."""
    moves: PositiveInt | list[PositiveInt] = 10
    """How many blocks of growing length each input moves in, or their lengths in samples."""
    output_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    move_weights: dict[str, PositiveFloat] = field(default_factory=dict)
    """Qz and Qu, per squared unit of each signal."""
    feedforward: bool = True
    solver: Literal["daqp", "cvxpy"] = "daqp"

    def __post_init__(self) -> None:
        if self.moves == []:
            raise SettingsError("moves: give a number of blocks, or the length of at least one.")
        if self.solver != "cvxpy" and type(self).constraints is not MPC.constraints:
            raise SettingsError(f'{type(self).__name__} adds constraints, which need solver = "cvxpy".')
        self._identified: LinearModel | None = None
        self._tuned: tuple[str, Tuning] | None = None

    def constraints(self, plan: Plan) -> Sequence[Any]:
        """Further cvxpy constraints on the plan. Override it, and set `solver = "cvxpy"`."""
        return []

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop, exhibits = bench.loop, list[Exhibit]()
        self._check_names(loop)
        if self.model is None:
            outputs = modelled_outputs(loop)
            found = identification.identify_plant(
                bench, outputs=None if outputs == list(loop.controlled) else outputs
            )
            self._identified, exhibits = found.model, list(found.exhibits)
        self._tuned = None
        return [*_describe(self.tuning(loop), loop), *exhibits]

    def tuning(self, loop: Loop) -> Tuning:
        """The problem and the filter for this loop, worked out once."""
        model = self.model or self._identified
        if model is None:
            raise SettingsError("MPC has no model: give it one, or call design(bench) before start(loop).")
        if self._tuned is None or self._tuned[0] != repr(loop):
            self._check_names(loop)
            tuner = Tuner(
                scale_plant(model, loop, self.feedforward), loop, model.step, self.horizon, self.moves
            )
            times = by_output("response_time", self.response_time, loop.controlled)
            tuning = tuner.tune(times, self.output_weights, self.move_weights)
            if tuning.margin == 0:
                raise DesignError(
                    "The controller would not even stabilise its own model. Lengthen the horizon, allow more "
                    "moves, or check that the manipulated inputs reach every unstable or integrating output."
                )
            self._tuned = repr(loop), tuning
        return self._tuned[1]

    def response_times(self, loop: Loop) -> dict[str, float]:
        """In seconds, as given or as tuned."""
        return dict(
            zip(loop.controlled, (self.tuning(loop).response_times * loop.step).tolist(), strict=False)
        )

    def start(self, loop: Loop) -> None:
        tuning = self.tuning(loop)
        if self.solver == "cvxpy":
            from controllers.mpc.statement import CvxpySolver

            self._run = Run(tuning, loop, CvxpySolver(tuning.problem, loop.step, self.constraints).solve)
        else:
            self._run = Run(tuning, loop, CondensedSolver(tuning.problem).solve)

    def step(self, sample: Sample) -> Mapping[str, float]:
        return self._run.step(sample)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(counts=self._run.counts)

    def _check_names(self, loop: Loop) -> None:
        by_output("response_time", self.response_time, loop.controlled)
        check_names("output_weights", self.output_weights, loop.controlled, "a controlled output")
        check_names("move_weights", self.move_weights, loop.manipulated, "a manipulated input")


class Run:
    """What happens at each sample: estimate, optimise, apply the first move."""

    def __init__(self, tuning: Tuning, loop: Loop, solve: Callable[[Array], Array | None]) -> None:
        plant, tracked = tuning.model.plant, len(loop.controlled)
        self._tuning, self._solve = tuning, solve
        self._outputs, self._disturbances = plant.outputs.names, plant.disturbances.names
        self._inputs = [
            (name, float(scale), signal.min, signal.max, signal.rate * loop.step)
            for (name, signal), scale in zip(loop.manipulated.items(), plant.inputs.scale, strict=True)
        ]
        self._setpoints = [(name, LimitedSetpoint(signal)) for name, signal in loop.controlled.items()]

        # A sample is read into one vector: [y; u(k-1); d; r].
        parts = (plant.outputs, plant.inputs, plant.disturbances)
        self._offset = np.concatenate([*(part.offset for part in parts), plant.outputs.offset[:tracked]])
        self._scale = np.concatenate([*(part.scale for part in parts), plant.outputs.scale[:tracked]])
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        self._y, self._u, self._d = (slice(ends[i], ends[i + 1]) for i in range(3))
        self._last = np.zeros_like(self._offset)

        self._blocks = tuning.problem.prediction.blocks.tolist()
        self._plan = np.zeros(len(self._blocks) * len(self._inputs))
        self._age = 0
        self._estimator: Estimator | None = None
        self.counts = Counter({"failed solves": 0})

    def step(self, sample: Sample) -> dict[str, float]:
        signals = self._read(sample)
        y, u, d = signals[self._y], signals[self._u], signals[self._d]
        if self._estimator is None:
            # An output that has no reading yet is taken to be at its set point.
            assumed = np.concatenate([signals[self._d.stop :], np.zeros(len(y))])[: len(y)]
            model, kalman = self._tuning.model, self._tuning.kalman
            self._estimator = Estimator(model, kalman, u, d, np.where(np.isfinite(y), y, assumed))
        state = self._estimator.update(u, d, y, self._pinned(sample.inputs))

        plan = self._solve(np.concatenate((state, signals[self._u.start :])))
        if plan is None:
            self.counts["failed solves"] += 1
            self._age += 1
        else:
            self._plan, self._age = plan, 0
        return self._follow_plan(sample.inputs)

    def _read(self, sample: Sample) -> Array:
        measured = sample.measured
        values = [measured[name] for name in self._outputs]
        values += [sample.inputs[name] for name, *_ in self._inputs]
        values += [measured[name] for name in self._disturbances]
        values += [limited(sample.setpoints[name], measured) for name, limited in self._setpoints]
        signals = (np.array(values) - self._offset) / self._scale
        if not math.isfinite(sum(values)):
            self.counts["samples with a missing reading"] += 1
            missing = ~np.isfinite(signals)
            signals[missing] = self._last[missing]
            signals[self._y][missing[self._y]] = math.nan
        self._last = signals
        return signals

    def _pinned(self, inputs: Mapping[str, float]) -> list[int]:
        """Which limit each input is at, or nothing if one is free."""
        sides = []
        for name, scale, low, high, _ in self._inputs:
            if low + AT_LIMIT * scale < inputs[name] < high - AT_LIMIT * scale:
                return []
            sides.append(1 if high - inputs[name] < inputs[name] - low else -1)
        return sides

    def _follow_plan(self, previous: Mapping[str, float]) -> dict[str, float]:
        age, m = self._age, len(self._inputs)
        for block, length in enumerate(self._blocks):
            if age < length:
                moves = self._plan[block * m : (block + 1) * m].tolist()
                # The limits again, since a solver meets them only within its tolerance.
                return {
                    name: min(max(previous[name] + min(max(move * scale / length, -most), most), low), high)
                    for (name, scale, low, high, most), move in zip(self._inputs, moves, strict=True)
                }
            age -= length
        return dict(previous)


def _describe(tuning: Tuning, loop: Loop) -> list[Exhibit]:
    problem, plant = tuning.problem, tuning.model.plant
    rows: list[list[str | float]] = [
        [labelled(name, signal.unit), "Qz", problem.output_weights[i] / plant.outputs.scale[i] ** 2, time]
        for i, ((name, signal), time) in enumerate(
            zip(loop.controlled.items(), tuning.response_times * loop.step, strict=False)
        )
    ]
    rows += [
        [labelled(name, signal.unit), "Qu", problem.move_weights[j] / plant.inputs.scale[j] ** 2, ""]
        for j, (name, signal) in enumerate(loop.manipulated.items())
    ]
    prediction = problem.prediction
    caption = (
        f"Horizon {prediction.instants[-1] * loop.step:g} s. Moves in blocks of "
        f"{', '.join(map(str, prediction.blocks))} samples. Integrating disturbances on "
        f"{', '.join(tuning.model.places)}."
    )
    exhibits: list[Exhibit] = [
        Table("MPC tuning", ["Signal", "Weight", "Value", "Response time [s]"], rows, caption),
        describe_margin(tuning.margin),
    ]
    if len(loop.controlled) > len(loop.manipulated):
        text = "There are more set points than inputs: the weighted errors are made least, not zero."
        exhibits.append(Note(text, warning=True))
    return exhibits
