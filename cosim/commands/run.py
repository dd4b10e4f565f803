"""Running a whole study."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from controllers import Controller, Note
from cosim.commands.results import Results
from cosim.engine.closed_loop import INTERRUPTED, ControllerRun, close_loop, design, review
from cosim.engine.plugins import make_controller
from cosim.engine.rig import Rig, open_rig
from cosim.engine.step_check import check_step
from cosim.errors import InputError, did_you_mean
from cosim.files import check_inputs_survive, make_folder
from cosim.progress import say, stage
from cosim.scoring.repeats import seeds_of, with_other_seeds
from cosim.scoring.scored_run import ScoredRun, score
from cosim.scoring.windows import find_windows
from cosim.study import Study, load_study
from cosim.study.references import check_controller_names, data_files
from cosim.study.schema import FileName

CHECKS_INTERRUPTED = Note("The step check or the runs with other seeds were interrupted.", warning=True)


def run_study(
    study: str | Path | Study,
    output: str | Path | None = None,
    *,
    only: Iterable[str] | None = None,
    controllers: Mapping[str, Controller] | None = None,
    overrides: Mapping[str, Any] | None = None,
    fmu: str | Path | None = None,
) -> Results:
    """Design each controller, close its loop, score it, and write the results to `output` if that is given.

    A controller that fails keeps its rows so far and does not stop the others. Ctrl-C ends the current run,
    and a second one the rest; it is raised again once the results are written.

    Parameters
    ----------
    study
        A shipped study's name, a study file, a folder that has one, a folder of results to repeat,
        or a study that is already loaded.
    output
        The folder for the report, the summary and each controller's CSV file.
    only
        The names of those of the study's controllers that should run. By default all do.
    controllers
        Your own controller objects by name, which run beside the study's.
    overrides
        New values by dotted key, such as `{"simulation.stop": 600}`.
    fmu
        An FMU file to take the place of the study's plant.

    Returns
    -------
    Results
        `.ranking` has the controllers, best first, and `.runs[NAME]` each one's status, signals and scores.

    Examples
    --------
    >>> results = run_study("solar-pnmpc", only=["pi"], overrides={"simulation.stop": 1800})
    >>> results.ok, results.ranking
    (True, {'pi': 1.0})
    """
    study = load_study(study, overrides, fmu=fmu)
    return run_controllers(study, choose_controllers(study, only, controllers or {}), output)


def run_controllers(
    study: Study,
    chosen: Mapping[str, Controller],
    output: str | Path | None,
    designed_on: Study | None = None,
) -> Results:
    """`designed_on` has the plant that the controllers learn from, if not the one they then meet."""
    if output is not None:
        check_inputs_survive([Path(output) / f"{name}.csv" for name in chosen], data_files(study))
    with open_rig(study) as rig, open_rig(designed_on) if designed_on else nullcontext(rig) as design_rig:
        if output is not None:
            make_folder(Path(output))
        results = _run_all(rig, design_rig, chosen)
    if output is not None:
        with stage("Writing the results"):
            results.write(output)
    if CHECKS_INTERRUPTED in results.notes or any(run.status == INTERRUPTED for run in results.runs.values()):
        raise KeyboardInterrupt(f"The results so far are in {output}." if output is not None else "")
    return results


def choose_controllers(
    study: Study, only: Iterable[str] | None, own: Mapping[str, Controller]
) -> dict[str, Controller]:
    for table in ("manipulated", "controlled"):
        if not getattr(study, table):
            raise InputError(f"{study.place(table)}: a closed loop needs at least one [{table}.NAME] table.")
    names = list(study.controllers if only is None else [only] if isinstance(only, str) else only)
    for name in names:
        if name not in study.controllers and name not in own:
            raise InputError(
                f'{study.place("controllers")}: there is no "{name}".{did_you_mean(name, study.controllers)}'
            )
    for name, controller in own.items():
        try:
            TypeAdapter(FileName).validate_python(name)
        except ValidationError as error:
            raise InputError(f'Controller "{name}": {error.errors()[0]["ctx"]["error"]}.') from None
        if not isinstance(controller, Controller):
            raise InputError(
                f'Controller "{name}" must be an instance of a class derived from cosim.Controller.'
            )
    chosen = {name: make_controller(study, name) for name in names if name not in own} | dict(own)
    if not chosen:
        raise InputError(
            f'{study.place("controllers")}: there are none. Add [controllers.pi] with type = "pi".'
        )
    check_controller_names(study, chosen)
    return chosen


def _run_all(rig: Rig, design_rig: Rig, controllers: Mapping[str, Controller]) -> Results:
    windows = find_windows(rig)
    for warning in rig.warnings:
        say(warning, warning=True)
    runs = {name: design(design_rig, name, controller) for name, controller in controllers.items()}
    notes = [Note(warning, warning=True) for warning in rig.warnings]
    waiting = [run for run in runs.values() if run.ok]
    if any(member.archive.from_openmodelica for member in rig.plant.assembly.members.values()):
        rig.runner.close()  # it gives each warning once in a process, and an experiment may have had it
    # Copied before they run, so that a run with another seed starts from the very same design.
    unused = {
        run.name: copy.deepcopy(controllers[run.name]) for run in waiting if seeds_of(rig.study, run.name) > 1
    }
    repeats: list[dict[str, ScoredRun]] = []
    interrupted = False
    try:
        while waiting:
            run = waiting[0]
            for warning in close_loop(rig, run, controllers[run.name]):
                notes.append(Note(f"Under {run.name} the plant warns: {warning}", warning=True))
                say(notes[-1].text, warning=True)
            waiting.pop(0)
            if run.ok:
                run.exhibits.extend(review(rig, run, controllers[run.name]))
            elif run.status == INTERRUPTED and waiting:
                if interrupted:
                    raise KeyboardInterrupt
                interrupted = True
                say(
                    f"Stopped {run.name} and kept its rows. Press Ctrl-C again to skip the rest.",
                    warning=True,
                )
        if rig.study.simulation.check_step:
            notes.extend(_checked_step(rig, runs))
        finished = {name: unused[name] for name in unused if runs[name].ok and not interrupted}
        for seed, repeat in enumerate(
            with_other_seeds(rig, finished, windows), rig.study.simulation.seed + 1
        ):
            repeats.append(repeat)
            failed = [run for run in repeat.values() if not run.ok]
            notes += [Note(f"{run.name} with seed {seed}: {run.status}", warning=True) for run in failed]
    except KeyboardInterrupt:
        for run in waiting:
            run.status = INTERRUPTED
        if not waiting:
            notes.append(CHECKS_INTERRUPTED)
    scored = {name: score(rig, run, windows) for name, run in runs.items()}
    forecasts = {
        name: line for name, line in rig.scenario.timelines.items() if name in rig.study.disturbances
    }
    return Results(
        rig.study, scored, notes, rig.plant, rig.wiring.loop, rig.signals, windows.bands, forecasts, repeats
    )


def _checked_step(rig: Rig, runs: Mapping[str, ControllerRun]) -> list[Note]:
    for run in runs.values():
        if run.ok:
            note = check_step(rig, rig.scenario_for(run.name), run.columns)
            say(note.text, warning=note.warning)
            return [note]
    return []
