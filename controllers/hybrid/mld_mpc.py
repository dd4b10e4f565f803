"""The `mld-mpc` controller: its options and its design."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from controllers.base import Bench, Controller, Diagnostics
from controllers.errors import ExperimentError, SettingsError
from controllers.events import CUT_SHORT, also_as
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.hybrid.branching import BranchAndBound, HybridPlan, Situation
from controllers.hybrid.estimator import SwitchedFilter
from controllers.hybrid.local_models import (
    accuracy_table,
    comparison,
    identify_chosen,
    identify_stated,
)
from controllers.hybrid.optimizer import HybridOptimizer
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.tuning import Tuning, tune
from controllers.identification import LinearModel
from controllers.identification.experiments.step_test import StepTest
from controllers.optimization.reader import SampleReader
from controllers.options import check_names
from controllers.receding_horizon import KEPT_PREDICTIONS, RecedingHorizon
from controllers.signals import Loop, Sample, design_key
from controllers.tuning.margins import describe_margin

MOST_REGIONS = 12
"""Twice the paper's. Each takes an identification, and multiplies the sequences to search."""


@dataclass(kw_only=True)
class MLDMPC(Controller):
    """Minimises |y - y_r| by Q2, |u - u_r| by Q1 and the moves by R, on a model that changes with one output.

    This is eq. 7 of Yang et al. (2022); `Problem` states it in full. Limits on inputs and their rates are
    hard, and limits on outputs soft. If a solve fails, the last plan is carried on.

    Parameters
    ----------
    schedule
        The controlled output whose value picks the region. Default: the first.
    working_points
        How many to choose, or for each by name the inputs that it holds or the outputs that it has.
    models
        Local models to use in place of identified ones.
    horizon
        Seconds, rounded to whole samples a step. Default: the slowest strong response's rise time.
    steps
        N. The region can change at each.
    moves
        The steps in each block of steady movement. Default: four blocks that grow and cover the horizon.
    output_weights
        Q2 by output, per squared unit.
    input_weights
        Q1 by input, on its distance from the steady-state target.
    move_weights
        R by input, on its move in one step.
    caution
        Slows the filter and raises the default Q1 and R. Default: the least that keeps a safe margin.
    follow_ramps
        Take a ramping set point to go on ramping. Otherwise y_r is constant, as in the paper.
    norm
        Of the terms of the cost: 1, 2 or "inf".
    solver
        "daqp" for branch and bound, which is the default for a `norm` of 2, or "cvxpy" for SCIP.
    time_limit
        Seconds until a solve gives its best plan so far. Default: the sample time, or at least 1 s.
    predictions
        The most to keep for `diagnostics`, evenly spread over the run.

    Examples
    --------
    >>> from controllers import controller_class
    >>> controller = controller_class("mld-mpc")(schedule="power", working_points=4)
    """

    schedule: str | None = None
    working_points: PositiveInt | dict[str, dict[str, float]] = 6
    models: Sequence[LinearModel] | None = None
    horizon: PositiveFloat | None = None
    steps: Annotated[int, Field(ge=1, le=100)] = 12
    moves: list[PositiveInt] | None = None
    output_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    input_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    move_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    caution: PositiveFloat | None = None
    follow_ramps: bool = True
    norm: float | Literal["inf"] = 2
    solver: Literal["daqp", "cvxpy"] | None = None
    time_limit: PositiveFloat | None = None
    predictions: NonNegativeInt = KEPT_PREDICTIONS

    def __post_init__(self) -> None:
        if float(self.norm) not in (1, 2, math.inf):
            raise SettingsError(f'norm: {self.norm} is not 1, 2 or "inf".')
        if self.norm != 2 and self.solver == "daqp":
            raise SettingsError(f'norm: {self.norm} makes a linear program, which needs solver = "cvxpy".')
        if self.moves is not None and not 0 < sum(self.moves) <= self.steps:
            raise SettingsError(
                f"moves: the blocks cover {sum(self.moves)} steps; they may cover 1 to {self.steps}."
            )
        points = self.working_points if self.models is None else self.models
        if not 0 < (count := points if isinstance(points, int) else len(points)) <= MOST_REGIONS:
            raise SettingsError(f"working_points: there are {count}; give from 1 to {MOST_REGIONS}.")
        self._models = self.models
        self._tuned: tuple[str, Tuning] | None = None

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        schedule = self._check_names(loop)
        if self.models is not None:
            return _describe(self.tuning(loop), loop)
        if isinstance(self.working_points, int):
            found, notes = identify_chosen(bench, schedule, self.working_points)
        else:
            found, notes = identify_stated(bench, self.working_points), []
        self._models, self._tuned = [local.model for local in found.values()], None
        tuning = self.tuning(loop)
        for name, local in found.items():
            notes += [Note(f"{name}: {text}", warning=True) for text in local.warnings]
        checks = _staircase_check(bench, tuning.plant) if len(found) > 1 else []
        return [accuracy_table(found, loop, schedule), *notes, *_describe(tuning, loop), *checks]

    def tuning(self, loop: Loop) -> Tuning:
        """The hybrid model and the problem of eq. 7 for this loop, worked out once."""
        if self._models is None:
            raise SettingsError(
                "MLDMPC has no models: give it some, or call design(bench) before start(loop)."
            )
        key = design_key(loop)
        if self._tuned is None or self._tuned[0] != key:
            ends = sorted({0, 1, self.steps // 4, self.steps // 2, self.steps})
            if loop.priced:  # a tariff may call for a move at any step
                ends = list(range(self.steps + 1))
            tuning = tune(
                HybridPlant.of(self._models, loop, self._check_names(loop)),
                loop,
                horizon=self.horizon,
                steps=self.steps,
                blocks=self.moves or np.diff(ends).tolist(),
                caution=self.caution,
                output_weights=self.output_weights,
                input_weights=self.input_weights,
                move_weights=self.move_weights,
            )
            self._tuned = key, tuning
        return self._tuned[1]

    def start(self, loop: Loop) -> None:
        tuning, time_limit = self.tuning(loop), self.time_limit or max(loop.step, 1.0)
        problem, prediction = tuning.problem, tuning.prediction
        by_daqp = self.solver != "cvxpy" and self.norm == 2
        branching = BranchAndBound(problem, prediction, time_limit if by_daqp else 0.0)

        def by_scip(now: Situation) -> HybridPlan | None:
            """SCIP may run out of time before it has any plan."""
            from controllers.hybrid.statement import solve_mixed_integer

            found = solve_mixed_integer(problem, prediction, now, float(self.norm), time_limit)
            return found or branching.solve(now)

        reader = SampleReader(loop, tuning.plant.scales(len(loop.manipulated)), problem)
        search = branching.solve if by_daqp else by_scip
        self._optimizer = HybridOptimizer(tuning, loop, reader, search, self.follow_ramps)
        self._run = RecedingHorizon(
            loop,
            reader,
            prediction,
            SwitchedFilter(tuning.plant, tuning.noises),
            self._optimizer,
            predictions=self.predictions,
            paces=tuning.paces,
        )

    def step(self, sample: Sample) -> Mapping[str, float]:
        return self._run.step(sample)

    def diagnostics(self) -> Diagnostics:
        own, optimizer = self._run.diagnostics(), self._optimizer
        counts = also_as("samples with a missing reading", own.counts)
        counts |= {CUT_SHORT: optimizer.cut_short, "plans that change region": optimizer.switching}
        return replace(own, traces={"region": optimizer.regions}, counts=counts)

    def _check_names(self, loop: Loop) -> str:
        """Returns the scheduling output."""
        schedule = self.schedule or next(iter(loop.controlled))
        check_names("schedule", [schedule], loop.controlled, "a controlled output")
        check_names("output_weights", self.output_weights, loop.controlled, "a controlled output")
        check_names("input_weights", self.input_weights, loop.manipulated, "a manipulated input")
        check_names("move_weights", self.move_weights, loop.manipulated, "a manipulated input")
        if not isinstance(self.working_points, int):
            settable = [*loop.manipulated, *loop.disturbances, *loop.controlled]
            for name, point in self.working_points.items():
                check_names(f"working_points.{name}", point, settable, "an input or a controlled output")
                for key, value in point.items():
                    signal = loop.signals[key]
                    if key in loop.manipulated and not signal.min <= value <= signal.max:
                        raise SettingsError(
                            f"working_points.{name}.{key}: {value:g} is outside the input's range, "
                            f"{signal.min:g} to {signal.max:g}."
                        )
        return schedule


def _describe(tuning: Tuning, loop: Loop) -> list[Exhibit]:
    plant, problem = tuning.plant, tuning.problem
    rows: list[list[str | float]] = []
    for symbol, weights, scaling in (
        ("Q2", problem.output_weights[: len(loop.controlled)], plant.outputs),
        ("Q1", (problem.target_rows**2).sum(axis=0), plant.inputs),
        ("R", problem.move_weights, plant.inputs),
    ):
        for name, weight, scale in zip(scaling.names, weights, scaling.scale, strict=False):
            rows.append([labelled(name, loop.signals[name].unit), symbol, tuning.unit * weight / scale**2])
    row = tuning.prediction.model.schedule
    borders = np.array(tuning.prediction.model.borders) * plant.outputs.scale[row] + plant.outputs.offset[row]
    leads = ", ".join(
        f"{plant.outputs.names[output]} {samples * loop.step:g} s" for output, samples in plant.family.leads
    )
    caption = (
        f"{len(problem.horizon.instants)} steps of {problem.horizon.step:g} s, with moves in blocks of "
        f"{', '.join(map(str, problem.horizon.blocks))} steps, and a caution of {tuning.caution:.3g}. "
        f"The states are these outputs so far ahead: {leads}."
    )
    if len(borders):
        caption += (
            f" The regions meet at {plant.outputs.names[row]} = {', '.join(f'{b:.4g}' for b in borders)}."
        )
    staged = [
        Note(f'It plans as if "{name}" had no levels, and takes the nearest. `mpc` plans with them.', True)
        for name, signal in loop.manipulated.items()
        if signal.levels
    ]
    table = Table("Hybrid MPC tuning", ["Signal", "Weight", "Value"], rows, caption)
    return [table, describe_margin(tuning.margin), *staged]


def _staircase_check(bench: Bench, plant: HybridPlant) -> list[Exhibit]:
    """Experiment (b) of section 4.4: down through all the working points."""
    points, hold = plant.family.u0[::-1], 4 * plant.rise
    test = StepTest(bench, {}, plant.outputs.names, bench.loop.step)
    holds = [3 * hold] + [hold] * (len(points) - 1)  # the plant may need time to settle at the first
    try:
        data = test.staircase(plant.inputs.unscaled(points), holds).rows(5 * hold // 2, None)
        return [comparison("The hybrid model through all working points", plant, data)]
    except (ExperimentError, SettingsError) as error:
        return [Note(f"The hybrid model could not be checked across its regions: {error}", warning=True)]
