"""`list`, `init` and `run`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli.arguments import (
    Compile,
    Only,
    OtherFMU,
    OutputFolder,
    Overrides,
    StudyArgument,
    assignments,
    default_folder,
)
from cosim.cli.terminal import RUN_FAILED, show, show_table
from cosim.progress import say

if TYPE_CHECKING:
    from cosim.scoring.results import ScoredStudy

LEFT_TO_THE_REPORT = (
    "Mean error",
    "Peak error",
    "Overshoot after a spell",
    "In violation [s]",
    "Integral of violation",
)
"""So that a table of errors fits a terminal."""


def list_shipped() -> None:
    """List the shipped studies, plants and controller types."""
    from controllers import Table
    from controllers.registry import CONTROLLERS
    from cosim.commands.shipped import list_plants

    show_table(Table("", ["Study", "What it shows"], list(cosim.list_studies().items())))
    show_table(Table("", ["Plant", "What it is"], list(list_plants().items())))
    show(f"Controller types: {', '.join(CONTROLLERS)}, fmu")


def init(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A shipped study's name.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the copy goes.")],
) -> None:
    """Copy a shipped study, its data and the Modelica library, to edit."""
    path = cosim.init_study(study, folder)
    show(f"Study:  {path}\nPlant:  {folder / 'modelica' / 'ThermoLoop' / 'package.mo'}")
    show(f'Edit either, then: thermoloop run "{path}"')


def run(
    study: StudyArgument,
    output: OutputFolder = None,
    fmu: OtherFMU = None,
    only: Only = None,
    overrides: Overrides = None,
    compile_sources: Compile = False,
    check_step: Annotated[
        bool, typer.Option("--check-step", help="Replay a run at half the step, and compare.")
    ] = False,
) -> None:
    """Design a study's controllers, close each loop, and write scores and a report."""
    flags = {"simulation.check_step": check_step, "plant.compile": compile_sources}
    changes = assignments(overrides) | {key: True for key, given in flags.items() if given}
    loaded = cosim.load_study(study, changes, fmu=fmu)
    output = output or default_folder(loaded.name)
    show_results(cosim.run_study(loaded, output, only=only or None), output)


def show_results(results: "ScoredStudy", folder: Path) -> None:
    """Print the scores, and exit with status 1 if a run failed."""
    from controllers import Table
    from cosim.report.score_tables import claims_table, output_tables, ranking_table

    for table in output_tables(results)[: len(results.loop.controlled)]:
        wide = LEFT_TO_THE_REPORT if "IAE" in table.columns else ()
        kept = [index for index, column in enumerate(table.columns) if column not in wide]
        show_table(
            Table(
                table.title, [table.columns[i] for i in kept], [[row[i] for i in kept] for row in table.rows]
            )
        )
    if results.priced and results.ranking:
        show_table(replace(ranking_table(results), title="Ranking by cost, among those that keep the limits"))
    elif results.ranking:
        show("Ranking: " + ", ".join(f"{name} ({merit:.2f})" for name, merit in results.ranking.items()))
    for note in results.ranking_notes:
        say(note.text, warning=True)
    for claim, verdict, *_ in claims_table(results.verdicts).rows:
        show(f"Claim {verdict}: {claim}")
    for failed in results.runs.values():
        if not failed.ok:
            show(f"{failed.name}: {failed.status}", "red", stderr=True)
    show(f"Report: {folder / 'report.html'}")
    if not results.ok:
        sys.exit(RUN_FAILED)
