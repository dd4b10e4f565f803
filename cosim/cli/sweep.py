"""`sweep` and `rerun`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.cli.arguments import (
    Only,
    OtherFMU,
    OutputFolder,
    Overrides,
    StudyArgument,
    assignments,
    default_folder,
    pairs,
)
from cosim.cli.studies import show_results
from cosim.cli.terminal import RUN_FAILED, show, show_table


class Models(StrEnum):
    nominal = "nominal"
    identify = "identify"


def sweep(
    study: StudyArgument,
    output: OutputFolder = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Try each value; may be repeated.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Draws from [sweep.random], each with its own noise.")
    ] = None,
    models: Annotated[
        Models | None, typer.Option(help="Keep the nominal plant's model (default), or identify anew.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An existing Dask scheduler.")
    ] = None,
    fmu: OtherFMU = None,
    only: Only = None,
    overrides: Overrides = None,
) -> None:
    """Run a study over a grid of values, or over random samples. Run it again to resume."""
    from cosim.commands.sweep.report import sweep_ranking

    loaded = cosim.load_study(
        study, assignments(overrides) | ({"sweep.models": models.value} if models else {}), fmu=fmu
    )
    output = output or default_folder(f"{loaded.name}-sweep")
    grid: dict[str, list[Any]] = {}
    for option in vary or ():  # one by one, so that a key given twice keeps all its values
        for key, text in pairs([option], "--vary").items():
            grid.setdefault(key, []).extend(_values(text))
    rows = cosim.sweep_study(
        loaded, output, vary=grid, samples=samples, workers=workers, scheduler=scheduler, only=only or None
    )
    show_table(sweep_ranking(loaded, rows))
    show(f"Report: {output / 'report.html'}")
    if failed := [row for row in rows if row["status"] != "ok"]:
        first = failed[0]
        show(
            f"{len(failed)} of {len(rows)} failed, first in run {first['run']}: {first['status']}",
            "red",
            stderr=True,
        )
        sys.exit(RUN_FAILED)


def _values(text: str) -> list[Any]:
    from cosim.study.overrides import parse_value

    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [parse_value(part.strip()) for part in text.split(",")]


def rerun(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep's folder.")],
    run: Annotated[int, typer.Argument(metavar="RUN", help="A number from the run column of runs.csv.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: DIR/run-RUN.")
    ] = None,
    only: Only = None,
) -> None:
    """Repeat one run of a sweep, with its plots and tables."""
    output = output or folder / f"run-{run}"
    show_results(cosim.rerun_case(folder, run, output, only=only or None), output)
