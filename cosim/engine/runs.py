"""One controller on one rig: designing it, closing the loop, and scoring what came of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from controllers import Controller, Dataset, DesignError, Diagnostics, Note
from controllers.exhibits import Exhibit
from controllers.signals import Array
from cosim.engine.master import ControllerError, Outcome, describe_failure
from cosim.engine.rig import Rig
from cosim.engine.time_series import during
from cosim.errors import BAD_INPUT, at
from cosim.progress import stage
from cosim.scoring.scores import Scores, input_scores, limit_scores, output_scores
from cosim.scoring.windows import Windows
from fmu import SimulationError

INTERRUPTED = "interrupted"


@dataclass
class Run:
    """One controller's result. A run that failed has its rows so far, and no scores."""

    name: str
    status: str = "ok"
    columns: dict[str, Array] = field(default_factory=dict)
    """As in its CSV file."""
    scores: dict[str, Scores] = field(default_factory=dict)
    """By controlled output."""
    inputs: dict[str, Scores] = field(default_factory=dict)
    """Travel, and the share of time on a limit, by manipulated input."""
    limits: dict[str, Scores] = field(default_factory=dict)
    """Violations by outputs that have limits and no set point."""
    windows: dict[str, dict[str, Scores]] = field(default_factory=dict)
    """Scores by window and signal."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Compute time of the `design`, and of the `mean_step` and the `longest_step`."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    exhibits: list[Exhibit] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return self.status == "ok"


def design(rig: Rig, name: str, controller: Controller) -> Run:
    """Bad options raise; any other failure is this controller's alone."""
    run, began, bench = Run(name), perf_counter(), rig.bench
    with stage(f"Designing {name}"), at(rig.study.place(f"controllers.{name}")):
        try:
            run.exhibits.extend(controller.design(bench) or ())
        except BAD_INPUT:
            raise
        except DesignError as error:
            run.status = f"failed in design: {error}"
        except (Exception, SystemExit) as error:
            run.status = describe_failure("failed in design", error)
    run.seconds["design"] = perf_counter() - began
    return run


def close_loop(rig: Rig, run: Run, controller: Controller, windows: Windows) -> Sequence[str]:
    """Fill in `run`, and return the plant's warnings."""
    scenario = rig.scenario_for(run.name)
    rows, outcome = rig.empty_rows(scenario.samples), Outcome()
    try:
        with (
            stage(f"Running {run.name}", lambda: filled(rows) / len(rows)),
            at(rig.study.place(f"controllers.{run.name}")),
        ):
            outcome = rig.run(scenario, controller, rows)
    except SimulationError as error:
        run.status = f"plant failed: {error}"
    except ControllerError as error:
        run.status = f"controller failed {error}"
    except KeyboardInterrupt:
        run.status = INTERRUPTED
    run.columns = result_columns(rig, rows[: filled(rows)])
    run.diagnostics = outcome.diagnostics
    if run.ok:
        run.seconds |= {"mean_step": outcome.mean_step_seconds, "longest_step": outcome.longest_step_seconds}
        _score(rig, run, windows)
    return outcome.warnings


def filled(rows: Array) -> int:
    return int(np.count_nonzero(~np.isnan(rows[:, 0])))


def result_columns(rig: Rig, rows: Array) -> dict[str, Array]:
    loop = rig.wiring.loop
    raw = dict(zip(rig.wiring.columns, np.ascontiguousarray(rows.T), strict=True))
    raw |= {
        f"{name}.setpoint": rig.scenario.setpoints[: len(rows), i] for i, name in enumerate(loop.controlled)
    }
    columns = {"time": raw["time"]}
    for name in dict.fromkeys([*loop.controlled, *rig.wiring.inputs, *loop.measured, *rig.wiring.outputs]):
        columns[name] = raw[name] if name in raw else raw[f"{name}.measured"]  # a soft sensor has no truth
        suffixes = [".setpoint", ".measured", *([".commanded"] if name in rig.scenario.actuators else [])]
        columns |= {name + suffix: raw[name + suffix] for suffix in suffixes if name + suffix in raw}
    return columns


def _score(rig: Rig, run: Run, windows: Windows) -> None:
    loop, warmup = rig.wiring.loop, rig.study.simulation.warmup
    scored = during(rig.time, warmup, rig.time[-1])

    def outputs(mask: np.ndarray, since: float) -> dict[str, Scores]:
        return {
            name: output_scores(signal, run.columns, mask, since, windows.shortfall.get(name))
            for name, signal in loop.controlled.items()
        }

    def inputs(mask: np.ndarray) -> dict[str, Scores]:
        return {name: input_scores(signal, run.columns, mask) for name, signal in loop.manipulated.items()}

    run.scores, run.inputs = outputs(scored, warmup), inputs(scored)
    run.limits = {
        name: limit_scores(signal, run.columns, scored)
        for name, signal in loop.measured.items()
        if signal.max_above or np.isfinite([signal.min, signal.max]).any()
    }
    for name, mask in windows.masks.items():
        if (inside := mask & scored).any():
            run.windows[name] = outputs(inside, float(rig.time[inside][0])) | inputs(inside)


def review(rig: Rig, run: Run, controller: Controller) -> Sequence[Exhibit]:
    """What the controller makes of its finished run. Its failure to say so must not cost the results."""
    units = {name: signal.unit for name, signal in rig.signals.items()}
    try:
        hindsight = controller.review(Dataset(rig.wiring.loop.step, run.columns, units), run.diagnostics)
    except Exception as error:
        hindsight = [Note(describe_failure("Its review failed", error), warning=True)]
    return [*run.diagnostics.exhibits, *hindsight]
