"""The `mpc` controller: its options, its design and its step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from controllers import identification
from controllers.base import Bench, Controller, Diagnostics
from controllers.errors import SettingsError
from controllers.estimation.offset_free import OffsetFreeFilter
from controllers.events import CUT_SHORT, also_as
from controllers.exhibits import Exhibit
from controllers.identification.experiments.range_test import lag_growth
from controllers.models.linear import LinearModel
from controllers.models.scaling import modelled_outputs
from controllers.models.state_space import scale_model
from controllers.mpc.options import TuningOptions, describe
from controllers.mpc.plan import Plan, solver_with_constraints
from controllers.mpc.tuning import Tuning
from controllers.optimization.levels import staged_inputs
from controllers.optimization.linear import LinearOptimizer
from controllers.optimization.reader import SampleReader
from controllers.receding_horizon import RecedingHorizon
from controllers.signals import Loop, Sample, design_key


@dataclass(kw_only=True)
class MPC(Controller, TuningOptions):
    """Minimises the sum of |y - r|^2 weighted by Qz and |du|^2 weighted by Qu over a horizon.

    This is eq. 9 of Sarkar et al. 2017, with the loop's previews, zones, targets, prices and levels added.
    Limits on inputs and their rates are hard; limits on outputs are soft. Every option has a default that
    follows from the model. If a solve fails, the last plan is carried on, and after its end the inputs hold.

    Parameters
    ----------
    model
        The plant's model. Without one, `design` identifies it.
    response_time
        Seconds, for all outputs or by name. It sets the weights and the filter. The default is the shortest
        that keeps a safe margin.
    horizon
        Seconds for which the outputs are predicted.
    moves
        How many blocks of growing length each input moves in, or their lengths in samples.
    output_weights, move_weights
        Qz and Qu by name, per squared unit of each signal.
    feedforward
        Whether measured disturbances and their forecasts enter the prediction.
    solver
        "daqp", or "cvxpy" for the same problem from its readable statement.
    predictions
        The most predictions to keep for `diagnostics`, evenly spread over the run.

    Examples
    --------
    >>> from controllers import Loop, Sample, Signal
    >>> from controllers.identification import LinearModel
    >>> room = LinearModel(step=60, inputs=["heat"], outputs=["T"], A=[[0.9]], B=[[1]], C=[[0.5]], y0=[18])
    >>> heat, T = Signal(name="heat", min=0.0, max=2.0), Signal(name="T")
    >>> controller = MPC(model=room)
    >>> controller.start(Loop(step=60.0, manipulated={"heat": heat}, controlled={"T": T}))
    >>> controller.step(Sample(0.0, measured={"T": 18.0}, setpoints={"T": 30.0}, inputs={"heat": 0.0}))
    {'heat': 2.0}
    """

    model: LinearModel | None = None
    feedforward: bool = True
    solver: Literal["daqp", "cvxpy"] = "daqp"

    def __post_init__(self) -> None:
        super().__post_init__()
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
        self.check_names(loop)
        if self.model is None:
            found = identify_for(bench, modelled_outputs(loop))
            self._identified, exhibits = found.model, list(found.exhibits)
            self._lag_growth = lag_growth(bench)
        self._tuned = None
        tuning = self.tuning(loop)
        remark = f"Integrating disturbances on {', '.join(tuning.model.places)}."
        return [*describe(tuning, loop, remark), *exhibits]

    def tuning(self, loop: Loop) -> Tuning:
        """The problem and the filter for this loop, worked out once."""
        model = self.model or self._identified
        if model is None:
            raise SettingsError("MPC has no model: give it one, or call design(bench) before start(loop).")
        key = design_key(loop)
        if self._tuned is None or self._tuned[0] != key:
            self.check_names(loop)
            plant = scale_model(model, loop, self.feedforward)
            self._tuned = key, self.tune(plant, loop, model.step, self._lag_growth)
        return self._tuned[1]

    def response_times(self, loop: Loop) -> dict[str, float]:
        """In seconds, as given or as tuned."""
        return dict(
            zip(loop.controlled, (self.tuning(loop).response_times * loop.step).tolist(), strict=False)
        )

    def start(self, loop: Loop) -> None:
        tuning = self.tuning(loop)
        problem, scales = tuning.problem, tuning.model.scales
        staged = staged_inputs(loop, scales.inputs)
        if staged and self.solver == "cvxpy":
            raise SettingsError('solver: an input with levels needs solver = "daqp".')
        # An input that is meant to rest on a limit winds nothing up there.
        saturates = not staged and not any(signal.zone for signal in loop.controlled.values())
        recovery = ((tuning.delays + 2 * tuning.response_times) * loop.step).tolist()
        reader = SampleReader(loop, scales, problem, recovery if saturates else None)
        self._estimator = estimator = OffsetFreeFilter(
            tuning.model, tuning.kalman, problem.input_limits.pinned if saturates else None
        )
        solver = solver_with_constraints(tuning, self.constraints) if self.solver == "cvxpy" else None
        self._optimizer = LinearOptimizer(problem, tuning.prediction, reader, staged, solver)
        self._run = RecedingHorizon(
            loop, reader, tuning.prediction, estimator, self._optimizer, predictions=self.predictions
        )

    def parts(self) -> tuple[SampleReader, OffsetFreeFilter, LinearOptimizer]:
        """What `start` has put together."""
        return self._run.reader, self._estimator, self._optimizer

    def step(self, sample: Sample) -> Mapping[str, float]:
        return self._run.step(sample)

    def diagnostics(self) -> Diagnostics:
        own, search = self._run.diagnostics(), self._optimizer.search
        counts = also_as("samples with a missing reading", own.counts)
        return replace(own, counts=counts | ({CUT_SHORT: search.cut_short} if search else {}))


def identify_for(bench: Bench, outputs: Sequence[str]) -> identification.Identification:
    """A plan that rides a limit or switches an input leans on the plant's quickest response."""
    fine = any(signal.zone or signal.levels for signal in bench.loop.signals.values())
    return identification.identify_plant(bench, outputs=outputs, fine=fine or None)
