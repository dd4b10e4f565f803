"""Running a whole study."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from controllers import Controller, Note
from cosim.commands.results import Results
from cosim.engine.plugins import make_controller
from cosim.engine.rig import Rig, open_rig
from cosim.errors import InputError, did_you_mean
from cosim.files import check_inputs_survive, make_folder
from cosim.parallel import worker_pool
from cosim.progress import say, stage
from cosim.scoring.contest import Contest
from cosim.scoring.windows import find_windows
from cosim.study import Study, load_study
from cosim.study.keys import FileName
from cosim.study.references import check_controller_names, data_files
from fmu import Runner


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

    The controllers work side by side, with the same results on any number of cores. One that fails keeps its
    rows so far and does not stop the others. Ctrl-C ends the runs that are under way, and a second one the
    rest; it is raised again once the results are written.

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
        Your own controller objects by name, which run beside the study's, in this process.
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
    own = controllers or {}
    return run_controllers(study, choose_controllers(study, only, own), output, own=own)


def run_controllers(
    study: Study,
    chosen: Mapping[str, Controller],
    output: str | Path | None,
    designed_on: Study | None = None,
    own: Collection[str] = (),
    runner: Runner | None = None,
) -> Results:
    """`designed_on` has the plant that the controllers learn from, if not the one they then meet."""
    if output is not None:
        check_inputs_survive([Path(output) / f"{name}.csv" for name in chosen], data_files(study))
    with (
        worker_pool(len(chosen)),
        open_rig(study, runner=runner) as rig,
        open_rig(designed_on) if designed_on else nullcontext(rig) as design_rig,
    ):
        if output is not None:
            make_folder(Path(output))
        contest = Contest(rig, find_windows(rig), own)
        for warning in rig.warnings:
            say(warning, warning=True)
        contest.hold(chosen, design_rig)
        results = _results(rig, contest)
        if output is not None:
            with stage("Writing the results"):
                results.write(output)
    if contest.interrupted:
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


def _results(rig: Rig, contest: Contest) -> Results:
    notes = [*(Note(warning, warning=True) for warning in rig.warnings), *contest.notes]
    forecasts = {
        name: line for name, line in rig.scenario.timelines.items() if name in rig.study.disturbances
    }
    bands, loop = contest.windows.bands, rig.wiring.loop
    return Results(
        rig.study, contest.runs, notes, rig.plant, loop, rig.signals, bands, forecasts, contest.repeats
    )
