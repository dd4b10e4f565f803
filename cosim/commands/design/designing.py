"""`design_controllers`: survey, plan, try, run and write."""

import itertools
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controllers import DesignError, Note
from controllers.identification import Survey, survey_plant
from cosim.commands.design.draft import Draft, tidy
from cosim.commands.design.planning import Plan, make_plan
from cosim.commands.design.settling import judge_steps, settling_table
from cosim.commands.design.trials import settle
from cosim.commands.run import run_study
from cosim.engine.rig import open_rig
from cosim.errors import InputError
from cosim.files import make_folder, publishing
from cosim.progress import say, stage
from cosim.scoring.results import Results
from fmu import Assembly

OTHER_PLACES = (0.3, 0.7, 0.12, 0.88)
"""Shares of the inputs' ranges to try, if the plant fails or hardly answers at the first operating point."""
PATIENCE = 60.0
"""Seconds, after which no other place is tried."""


def design_controllers(
    fmu: str | Path,
    manipulate: Mapping[str, tuple[float, float]],
    control: Iterable[str],
    output: str | Path | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    compile: bool = False,
) -> Results:
    """Tune `pi` and `mpc` for an FMU, and test them on set-point steps that the plant can reach.

    `manipulate` gives each input's lowest and highest value. `parameters` sets parameters, and other inputs.
    `output` receives what `run_study` writes, and the `study.toml` that repeats it. A controller that does
    not settle says so in its status; a plant that cannot be controlled raises `DesignError`.
    """
    outputs = [control] if isinstance(control, str) else list(control)
    draft, grid = _first_draft(Path(fmu).absolute(), manipulate, outputs, parameters or {}, compile)
    if output is not None:
        make_folder(Path(output))
    plan, survey = _explore(draft, grid)
    for warning in plan.warnings:
        say(warning, warning=True)
    point = ", ".join(
        f"{name} = {value:.6g}" for name, value in {**plan.draft.initial, **plan.draft.levels[0]}.items()
    )
    say(f"Operating point: {point}. Sample time: {plan.draft.step:g} s.")
    with open_rig(plan.draft.study()) as rig:
        draft = settle(plan, rig.bench, survey.settling)

    results = run_study(draft.study())
    results.notes += [Note(warning, warning=True) for warning in plan.warnings]
    _add_verdicts(results, draft)
    if output is not None:
        with stage("Writing the results"), publishing(Path(output), ["pi.csv", "mpc.csv"]) as staging:
            results.write_files(staging)
            _write_study(draft.text(), Path(output), staging)
    return results


def _first_draft(
    fmu: Path,
    manipulate: Mapping[str, tuple[float, float]],
    outputs: list[str],
    values: Mapping[str, Any],
    compile: bool,
) -> tuple[Draft, float | None]:
    """The arguments, checked against the FMU; and its fixed step, if it has one."""
    if not fmu.is_file():
        raise InputError(f"There is no file {fmu}.")
    assembly = Assembly.of(fmu)
    inputs = [variable.name for variable in assembly.variables("input")]
    if not manipulate:
        raise InputError(f"Name an input to manipulate, with its range. {fmu.name} has: {_listed(inputs)}.")
    offered = [variable.name for variable in assembly.variables("output")]
    outputs = list(dict.fromkeys(name for text in outputs for name in _between_commas(text, offered)))
    if not outputs:
        raise InputError(f"Name an output to control. {fmu.name} has: {_listed(offered)}.")
    for name in outputs:
        assembly.variable(name, "output")
        if name in manipulate:
            raise InputError(f'"{name}" is both manipulated and controlled. Control an output that it moves.')

    ranges, initial = {}, {}
    for name, (low, high) in manipulate.items():
        variable = assembly.variable(name, "input")
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            raise InputError(f'The range of "{name}" needs a finite MIN below its MAX, not {low:g}:{high:g}.')
        if variable.type == "Boolean":
            raise InputError(f'"{name}" is a switch, and pi and mpc need an input that can take any value.')
        if name in values:
            raise InputError(f'"{name}" is both manipulated and set. Leave one out.')
        # The maker's start value is likely a good place to work, if it leaves room to move both ways.
        start = variable.start if isinstance(variable.start, int | float) else math.nan
        roomy = abs(start - (low + high) / 2) <= 0.35 * (high - low)
        ranges[name], initial[name] = (
            (float(low), float(high)),
            float(start) if roomy else tidy((low + high) / 2),
        )

    member = assembly.members["plant"]
    description = member.archive.description
    grid = member.grid()[0] if "co-simulation" in description.interfaces else None
    parameters = {name: value for name, value in values.items() if name not in inputs}
    draft = Draft(
        fmu=fmu,
        plant=({"parameters": parameters} if parameters else {}) | ({"compile": True} if compile else {}),
        ranges=ranges,
        held={name: value for name, value in values.items() if name in inputs},
        step=grid or description.experiment.get("stepSize", 1.0),
        initial=initial,
        levels=(dict.fromkeys(outputs, 0.0),),
    )
    return draft, grid


def _between_commas(text: str, offered: list[str]) -> list[str]:
    """A comma separates outputs, unless it is part of a name such as T[1,2]."""
    parts = [part.strip() for part in text.split(",")]
    return parts if text not in offered and parts[0] in offered else [text]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (", and more" if len(names) > 12 else "") if names else "none"


def _explore(draft: Draft, grid: float | None) -> tuple[Plan, Survey]:
    """The first place to work at which the plant runs, and answers evenly to moves either way."""
    found: list[tuple[Plan, Survey]] = []
    failures: list[DesignError] = []
    with open_rig(draft.study()) as rig, stage("Finding an operating point and the time scales"):
        bench = rig.bench
        # There are no set points yet to bring the plant to.
        aimless = {
            y: replace(each, initial=math.nan, nominal=math.nan) for y, each in bench.loop.controlled.items()
        }
        bench.loop = replace(bench.loop, controlled=aimless)
        began = time.monotonic()
        for share in (None, *OTHER_PLACES):
            at = {u: low + share * (high - low) for u, (low, high) in draft.ranges.items()} if share else None
            try:
                survey = survey_plant(bench, at)
                found.append((make_plan(draft, survey, bench, grid), survey))
            except DesignError as error:
                failures.append(error)
            if (found and found[-1][0].even) or time.monotonic() - began > PATIENCE:
                break
    if not found:
        raise failures[0]
    return found[-1] if found[-1][0].even else found[0]


def _add_verdicts(results: Results, draft: Draft) -> None:
    for run in results.runs.values():
        if not run.ok:
            continue
        steps = judge_steps(draft, run.columns)
        run.exhibits.insert(0, settling_table(steps, draft.step))
        if unsettled := [step for step in steps[1:] if not step.settled]:
            first = unsettled[0]
            run.status = (
                f"did not settle on {len(unsettled)} of {len(steps) - 1} steps: after {first.description} "
                f"at {first.start * draft.step:g} s it {first.trouble}"
            )
            continue
        slowest = max(step.settling for step in steps[1:]) * draft.step
        verdict = f"{run.name} settles on all {len(steps) - 1} set-point steps, within {slowest:g} s."
        results.notes.append(Note(verdict))
        say(verdict)


def _write_study(text: str, folder: Path, staging: Path) -> None:
    """Another study.toml may hold the user's work, so it is kept under a new name."""
    content, path = text.encode(), folder / "study.toml"
    if path.is_file() and (earlier := path.read_bytes()) != content:
        name = next(name for n in itertools.count(1) if not (folder / (name := f"study.{n}.toml")).exists())
        (staging / name).write_bytes(earlier)
        say(f"The study.toml that was in {folder} is kept as {name}.")
    (staging / "study.toml").write_bytes(content)
