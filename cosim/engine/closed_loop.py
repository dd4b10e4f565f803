"""One controller on one rig: designing it, and closing the loop with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

import controllers
from controllers import Bench, Controller, Dataset, DesignError, Diagnostics, Note
from controllers.exhibits import Exhibit
from controllers.signals import Array
from cosim.engine.deadline import Hung, call_with_deadline
from cosim.engine.failures import ControllerError, describe_failure
from cosim.engine.master import MasterLog
from cosim.engine.own_model.hindsight import kinship
from cosim.engine.rig import Rig
from cosim.engine.simulator import filled
from cosim.errors import BAD_INPUT, at
from cosim.parallel import in_turn
from cosim.progress import stage
from fmu import SimulationError

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = "interrupted"


@dataclass
class ControllerRun:
    """What came of one controller. A run that failed has its rows so far."""

    name: str
    status: str = "ok"
    columns: dict[str, Array] = field(default_factory=dict)
    """As in its CSV file."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Compute time of the `design`, and of the `mean_step` and the `longest_step`."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    exhibits: list[Exhibit] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def table(self) -> dict[str, Array]:
        """The content of its CSV file: the columns, then the controller's inner signals."""
        return self.columns | {
            f"controller.{name}": np.asarray(values)
            for name, values in self.diagnostics.traces.items()
            if len(values) == len(self.columns["time"])
        }

    def to_frame(self) -> "pd.DataFrame":
        """The run as a pandas table.

        Returns
        -------
        A row for each sample, indexed by `time` in seconds, with the other columns of the run's CSV file.

        Examples
        --------
        >>> import cosim
        >>> results = cosim.run_study("solar-pnmpc", only="pi", overrides={"simulation.stop": 1800})
        >>> results.runs["pi"].to_frame().columns[:2].tolist()
        ['T_out', 'T_out.setpoint']
        """
        import pandas as pd

        return pd.DataFrame(self.table or {"time": np.empty(0)}).set_index("time")


def design(rig: Rig, name: str, controller: Controller) -> ControllerRun:
    """Bad options raise; any other failure is this controller's alone."""
    run, began, bench = ControllerRun(name), perf_counter(), rig.bench_for(name)
    with stage(f"Designing {name}"), at(rig.study.place(f"controllers.{name}")):
        try:
            exhibits = _design_in_time(rig, controller, bench) or ()
            run.exhibits += [*kinship(controller, rig.plant.assembly), *exhibits]
        except BAD_INPUT:
            raise
        except Hung:
            run.status = (
                f"failed in design: it hung, with no progress for {rig.study.plant.timeout:g} s, "
                "and was stopped. If it is only slow, raise plant.timeout"
            )
        except DesignError as error:
            run.status = f"failed in design: {error}"
        except (Exception, SystemExit) as error:
            run.status = describe_failure("failed in design", error)
    run.seconds["design"] = perf_counter() - began
    return run


def _design_in_time(rig: Rig, controller: Controller, bench: Bench) -> Sequence[Exhibit] | None:
    """The shipped designs end on budgets of steps. A user's may hang, and gets the plant's timeout."""
    if str(type(controller).design.__module__).startswith(f"{controllers.__name__}."):
        return controller.design(bench)
    with in_turn():  # where the deadline can watch it
        return call_with_deadline(partial(controller.design, bench), rig.study.plant.timeout, rig.progress)


def close_loop(rig: Rig, run: ControllerRun, controller: Controller, remark: str = "") -> Sequence[str]:
    """Fill in `run`, and return the plant's warnings. `remark` follows its name in the progress display."""
    scenario = rig.scenario_for(run.name)
    rows, log = rig.empty_rows(scenario.samples), MasterLog()
    rig.renew_warnings()
    try:
        with (
            stage(f"Running {run.name}{remark}", lambda: filled(rows) / len(rows)),
            at(rig.study.place(f"controllers.{run.name}")),
        ):
            log = rig.run(scenario, controller, rows, rig.wiring_for(run.name))
    except SimulationError as error:
        run.status = f"plant failed: {error}"
    except ControllerError as error:
        run.status = f"controller failed {error}"
    except KeyboardInterrupt:
        run.status = INTERRUPTED
    run.columns = result_columns(rig, rows[: filled(rows)])
    run.diagnostics = log.diagnostics
    if run.ok:
        run.seconds |= {"mean_step": log.mean_step_seconds, "longest_step": log.longest_step_seconds}
    return log.warnings


def result_columns(rig: Rig, rows: Array) -> dict[str, Array]:
    loop = rig.wiring.loop
    raw = dict(zip(rig.wiring.columns, np.ascontiguousarray(rows.T), strict=True))
    raw |= {
        f"{name}.setpoint": rig.scenario.setpoints[: len(rows), i]
        for i, (name, signal) in enumerate(loop.controlled.items())
        if not signal.zone
    }
    raw |= {
        name: line.values[: len(rows)] for name, line in rig.scenario.timelines.items() if name not in raw
    }
    columns = {"time": raw["time"]}
    for name in dict.fromkeys([*loop.controlled, *rig.wiring.inputs, *loop.measured, *rig.wiring.outputs]):
        columns[name] = raw[name] if name in raw else raw[f"{name}.measured"]  # a soft sensor has no truth
        suffixes = [".setpoint", ".min", ".max", ".target", ".price", ".measured"]
        suffixes += [".commanded"] if name in rig.scenario.actuators else []
        columns |= {name + suffix: raw[name + suffix] for suffix in suffixes if name + suffix in raw}
    return columns


def review(rig: Rig, run: ControllerRun, controller: Controller) -> Sequence[Exhibit]:
    """What the controller makes of its finished run. Its failure to say so must not cost the results."""
    units = {name: signal.unit for name, signal in rig.signals.items()}
    try:
        hindsight = controller.review(Dataset(rig.wiring.loop.step, run.columns, units), run.diagnostics)
    except Exception as error:
        hindsight = [Note(describe_failure("Its review failed", error), warning=True)]
    return [*run.diagnostics.exhibits, *hindsight]
