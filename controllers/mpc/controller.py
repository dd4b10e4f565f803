"""The `mpc` controller: its options, its design and its step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from controllers import identification
from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.identification import LinearModel
from controllers.identification.experiments.range_test import lag_growth
from controllers.mpc.plant import modelled_outputs, scale_plant
from controllers.mpc.problem import CondensedSolver, Plan
from controllers.mpc.run import Run
from controllers.mpc.tuning import Tuner, Tuning
from controllers.options import by_output, check_names
from controllers.signals import Loop, Sample
from controllers.tuning.margins import describe_margin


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
        self._lag_growth = 1.0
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
            self._lag_growth = lag_growth(bench)
        self._tuned = None
        return [*_describe(self.tuning(loop), loop), *exhibits]

    def tuning(self, loop: Loop) -> Tuning:
        """The problem and the filter for this loop, worked out once."""
        model = self.model or self._identified
        if model is None:
            raise SettingsError("MPC has no model: give it one, or call design(bench) before start(loop).")
        if self._tuned is None or self._tuned[0] != repr(loop):
            self._check_names(loop)
            plant = scale_plant(model, loop, self.feedforward)
            tuner = Tuner(plant, loop, model.step, self.horizon, self.moves, self._lag_growth)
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
