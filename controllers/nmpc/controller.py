"""The `nmpc` controller: its options, its design and its step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from pydantic import Field

from controllers.base import Bench, Controller, Diagnostics
from controllers.errors import SettingsError
from controllers.estimation.extended_kalman import ExtendedKalmanFilter
from controllers.estimation.moving_horizon import MovingHorizonEstimator
from controllers.events import FAILED_ESTIMATES
from controllers.exhibits import Exhibit
from controllers.models.nonlinear import NonlinearModel, NonlinearPrediction
from controllers.mpc.options import TuningOptions, describe
from controllers.nmpc.design import Design, design
from controllers.nmpc.estimates import EstimateLog, review_estimates
from controllers.optimization.nonlinear import GaussNewton
from controllers.optimization.reader import SampleReader
from controllers.receding_horizon import RecedingHorizon
from controllers.signals import Dataset, Loop, Sample, Signal, design_key

MOST_ITERATIONS, LONGEST_WINDOW, MOST_NAMES = 1000, 200, 100
WINDOW = 10
"""Samples. The estimator's prior holds what came before them."""
ACCURACY = 0.05
"""The integrator's relative tolerance, over the optimiser's."""


@dataclass(kw_only=True)
class NMPC(Controller, TuningOptions):
    """Minimises the cost of `mpc` on a nonlinear model, whose states and parameters it estimates.

    Every option but the model has a default, which follows from the model's linearisation at the set
    points. If a solve fails, the last plan is carried on, and after its end the inputs hold.

    Parameters
    ----------
    model
        The controller's own model, such as a `cosim.ModelicaModel`.
    estimate
        Parameters of the model, or inputs that nothing measures. A table gives each one's bounds.
    estimator
        "ekf" for the extended Kalman filter, or "mhe" for moving-horizon estimation.
    window
        Samples that "mhe" looks back on.
    limits
        Soft limits on variables of the model that have no sensor, as `{name: {"min": low, "max": high}}`.
    iterations
        The most Gauss-Newton steps in a sample.
    tolerance
        They end once the plan changes by less than this share of the inputs' ranges.
    response_time, horizon, moves, output_weights, move_weights, predictions
        As for `MPC`.

    Examples
    --------
    >>> import cosim
    >>> model = cosim.ModelicaModel("ThermoLoop.Solar.Field", parameters={"n": 8, "eta": 0.5})
    >>> mine = {"mine": NMPC(model=model, estimate=["eta"])}
    >>> short = {"simulation.stop": 1800, "windows": {}}
    >>> results = cosim.run_study("solar-clouds", only=[], controllers=mine, overrides=short)
    >>> round(float(results.runs["mine"].diagnostics.traces["eta"][-1]), 2)
    0.43
    """

    model: NonlinearModel
    estimate: list[str] | dict[str, tuple[float, float]] = field(default_factory=list)
    estimator: Literal["ekf", "mhe"] = "ekf"
    window: Annotated[int, Field(ge=1, le=LONGEST_WINDOW)] | None = None
    limits: dict[str, dict[Literal["min", "max"], float]] = field(default_factory=dict)
    iterations: Annotated[int, Field(ge=1, le=MOST_ITERATIONS)] = 10
    tolerance: Annotated[float, Field(ge=1e-6, le=1)] = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window and self.estimator != "mhe":
            raise SettingsError('window: it belongs to estimator = "mhe".')
        for option, names in (("estimate", self.estimate), ("limits", self.limits)):
            if len(names) > MOST_NAMES:
                raise SettingsError(f"{option}: {len(names)} names are over the limit of {MOST_NAMES}.")
        for name, limit in self.limits.items():
            if not limit or not limit.get("min", -math.inf) < limit.get("max", math.inf):
                raise SettingsError(f"limits.{name}: give a min, a max, or a min that is below the max.")
        self._designed: tuple[str, Design] | None = None

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        self._designed = None
        found = self._design_for(bench.loop)
        dynamics = found.model.dynamics
        inputs = zip(bench.loop.manipulated, found.point.inputs, strict=False)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in inputs)
        remark = f"Tuned on the model's linearisation at {where}."
        return [*dynamics.notes, *found.notes, *describe(found.tuning, bench.loop, remark)]

    def start(self, loop: Loop) -> None:
        found = self._design_for(loop)
        model, problem = found.model, found.tuning.problem
        arguments = model, found.uncertainty, found.point.x
        if self.estimator == "mhe":
            # An unstable mode would swamp a longer window.
            window = self.window or math.ceil(min(WINDOW, 2 * found.tuning.runaway))
            self._estimator: ExtendedKalmanFilter = MovingHorizonEstimator(*arguments, window)
        else:
            self._estimator = ExtendedKalmanFilter(*arguments)
        self._prediction = NonlinearPrediction(model, problem.horizon)
        reader = SampleReader(found.loop, model.scales, problem)
        optimizer = GaussNewton(
            problem,
            self._prediction,
            reader,
            iterations=self.iterations,
            tolerance=self.tolerance,
            usual=found.usual_effects,
            fewest=found.fewest_instants,
        )
        self._log = EstimateLog(model, found.point.outputs)
        self._run = RecedingHorizon(
            found.loop, reader, self._prediction, self._estimator, optimizer, predictions=self.predictions
        )

    def step(self, sample: Sample) -> Mapping[str, float]:
        self._estimator.now = self._prediction.now = sample.time
        if self.limits:
            sample = replace(sample, measured={**sample.measured, **self._log.hidden})
        moves = self._run.step(sample)
        self._log.add(self._estimator.state, self._estimator.step)
        return moves

    def diagnostics(self) -> Diagnostics:
        own = self._run.diagnostics()
        counts = {**own.counts, FAILED_ESTIMATES: self._estimator.failures}
        return replace(own, counts=counts, traces=self._log.traces())

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        if self._designed is None:
            return []
        return review_estimates(self._designed[1].model, self._designed[1].loop, run, diagnostics.traces)

    def _design_for(self, loop: Loop) -> Design:
        key = design_key(loop)
        if self._designed is None or self._designed[0] != key:
            self._check(loop)
            dynamics = self.model.bind(loop, list(dict.fromkeys(self.estimate)), list(self.limits))
            limits = [
                Signal(
                    name=x.name, unit=x.unit, min=limit.get("min", -math.inf), max=limit.get("max", math.inf)
                )
                for x, limit in zip(dynamics.hidden, self.limits.values(), strict=False)
            ]
            bounds = self.estimate if isinstance(self.estimate, Mapping) else {}
            self._designed = key, design(dynamics, loop, self, limits, bounds, ACCURACY * self.tolerance)
        return self._designed[1]

    def _check(self, loop: Loop) -> None:
        self.check_names(loop)
        for name, signal in loop.manipulated.items():
            if signal.levels:
                raise SettingsError(f'"{name}" has levels, which nmpc does not plan. Use type = "mpc".')
        for name in self.limits:
            if name in loop.signals:
                raise SettingsError(
                    f'limits: "{name}" is a signal of the study. Give min and max in its table.'
                )
        for name in self.estimate:
            if name in loop.signals:
                raise SettingsError(f'estimate: "{name}" is known to the controller already.')
