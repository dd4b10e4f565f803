"""The `mld-mpc` controller: its options and its design."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from controllers.base import Controller, Diagnostics
from controllers.bench import Bench
from controllers.errors import ExperimentError, SettingsError
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.hybrid.branching import BranchAndBound
from controllers.hybrid.local_models import (
    accuracy_table,
    comparison,
    identify_chosen,
    identify_stated,
    staircase,
)
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.problem import Plan, Situation
from controllers.hybrid.running import Run
from controllers.hybrid.tuning import Tuning, tune
from controllers.identification import LinearModel
from controllers.options import check_names
from controllers.signals import Loop, Sample
from controllers.tuning.margins import describe_margin

MOST_REGIONS = 12


@dataclass(kw_only=True)
class MLDMPC(Controller):
    """Minimises |y - y_r| by Q2, |u - u_r| by Q1 and the moves by R, on a model that changes with one output.

    This is eq. 7 of Yang et al. (2022); `Problem` states it in full. Limits on inputs and their rates are
    hard, and limits on outputs soft. If a solve fails, the inputs hold.
    """

    schedule: str | None = None
    """The controlled output whose value picks the region. Default: the first."""
    working_points: PositiveInt | dict[str, dict[str, float]] = 6
    """How many to choose, or for each by name the inputs that it holds or the outputs that it has."""
    models: Sequence[LinearModel] | None = None
    """Local models to use in place of identified ones."""
    horizon: PositiveFloat | None = None
    """Seconds, rounded to whole samples a step. Default: the slowest strong response's rise time."""
    steps: Annotated[int, Field(ge=1, le=100)] = 12
    """N. The region can change at each."""
    moves: list[PositiveInt] | None = None
    """The steps in each block of steady movement. Default: four blocks that grow and cover the horizon."""
    output_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    input_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    move_weights: dict[str, NonNegativeFloat] = field(default_factory=dict)
    """Q2, Q1 and R, per squared unit of each signal."""
    caution: PositiveFloat | None = None
    """Slows the filter and raises the default Q1 and R. Default: the least that keeps a safe margin."""
    follow_ramps: bool = True
    """Take a ramping set point to go on ramping. Otherwise y_r is constant, as in the paper."""
    norm: float | Literal["inf"] = 2
    """P: 1, 2 or infinity."""
    solver: Literal["daqp", "cvxpy"] | None = None
    """Default: branch and bound on DAQP for P = 2, else cvxpy with SCIP."""
    time_limit: PositiveFloat | None = None
    """Seconds until a solve gives its best plan so far. Default: the sample time, or at least 1 s."""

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

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        schedule = self._check_names(loop)
        if self.models is not None:
            return _describe(self.tuning(loop), loop)
        if isinstance(self.working_points, int):
            found, notes = identify_chosen(bench, schedule, self.working_points)
        else:
            found, notes = identify_stated(bench, self.working_points), []
        self._models = [local.model for local in found.values()]
        tuning = self.tuning(loop)
        for name, local in found.items():
            notes += [Note(f"{name}: {text}", warning=True) for text in local.warnings]
        checks = _staircase_check(bench, tuning.plant) if len(found) > 1 else []
        return [accuracy_table(found, loop, schedule), *notes, *_describe(tuning, loop), *checks]

    def tuning(self, loop: Loop) -> Tuning:
        """The hybrid model and the problem of eq. 7 for this loop."""
        if self._models is None:
            raise SettingsError(
                "MLDMPC has no models: give it some, or call design(bench) before start(loop)."
            )
        ends = sorted({0, 1, self.steps // 4, self.steps // 2, self.steps})
        return tune(
            HybridPlant.of(self._models, loop, self._check_names(loop)),
            loop,
            horizon=self.horizon,
            steps=self.steps,
            blocks=self.moves or np.diff(ends).tolist(),
            caution=self.caution,
            follow_ramps=self.follow_ramps,
            output_weights=self.output_weights,
            input_weights=self.input_weights,
            move_weights=self.move_weights,
        )

    def start(self, loop: Loop) -> None:
        tuning, time_limit = self.tuning(loop), self.time_limit or max(loop.step, 1.0)
        if self.solver == "cvxpy" or self.norm != 2:
            from controllers.hybrid.reference import solve_mixed_integer

            hasty = BranchAndBound(tuning.problem, time_limit=0.0)

            def solve(now: Situation) -> Plan | None:
                """SCIP may run out of time before it has any plan."""
                return solve_mixed_integer(tuning.problem, now, float(self.norm), time_limit) or hasty.solve(
                    now
                )

            self._run = Run(tuning, loop, solve)
        else:
            self._run = Run(tuning, loop, BranchAndBound(tuning.problem, time_limit=time_limit).solve)

    def step(self, sample: Sample) -> Mapping[str, float]:
        return self._run.step(sample)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(traces={"region": self._run.regions}, counts=self._run.counts)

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
        ("Q2", problem.Q2[: len(loop.controlled)], plant.outputs),
        ("Q1", problem.Q1, plant.inputs),
        ("R", problem.R, plant.inputs),
    ):
        for name, weight, scale in zip(scaling.names, weights, scaling.scale, strict=False):
            rows.append([labelled(name, loop.signals[name].unit), symbol, tuning.unit * weight / scale**2])
    row = problem.model.schedule
    borders = np.array(problem.model.borders) * plant.outputs.scale[row] + plant.outputs.offset[row]
    leads = ", ".join(
        f"{plant.outputs.names[output]} {samples * loop.step:g} s" for output, samples in plant.family.leads
    )
    caption = (
        f"{problem.horizon} steps of {tuning.stride * loop.step:g} s, with moves in blocks of "
        f"{', '.join(map(str, problem.blocks))} steps, and a caution of {tuning.caution:.3g}. "
        f"The states are these outputs so far ahead: {leads}."
    )
    if len(borders):
        caption += (
            f" The regions meet at {plant.outputs.names[row]} = {', '.join(f'{b:.4g}' for b in borders)}."
        )
    return [
        Table("Hybrid MPC tuning", ["Signal", "Weight", "Value"], rows, caption),
        describe_margin(tuning.margin),
    ]


def _staircase_check(bench: Bench, plant: HybridPlant) -> list[Exhibit]:
    """Experiment (b) of section 4.4: down through all the working points."""
    inputs = plant.family.u0[::-1] * plant.inputs.scale + plant.inputs.offset
    points = [dict(zip(plant.inputs.names, u, strict=True)) for u in inputs]
    hold = 4 * plant.rise
    holds = [3 * hold] + [hold] * (len(points) - 1)  # the plant may need time to settle at the first
    try:
        data = bench.run(sum(holds), staircase(points, holds)).rows(5 * hold // 2, None)
        return [comparison("The hybrid model through all working points", plant, data)]
    except (ExperimentError, SettingsError) as error:
        return [Note(f"The hybrid model could not be checked across its regions: {error}", warning=True)]
