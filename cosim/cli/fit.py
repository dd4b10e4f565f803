"""`fit`."""

import re
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import (
    Compile,
    LogStep,
    OutputFolder,
    Sources,
    TimeColumn,
    assignments,
    default_folder,
    pairs,
)
from cosim.cli.terminal import show, show_table


def fit(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help="An .fmu file or a Modelica model.")],
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Its measured inputs and outputs.")],
    parameters: Annotated[
        list[str],
        typer.Option("--parameter", "-p", metavar="NAME[=MIN:MAX]", help="One to estimate; may be repeated."),
    ],
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="VARIABLE=COLUMN", help="Where the log has another name for it."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A parameter, a constant input or a first guess."),
    ] = None,
    warmup: Annotated[float, typer.Option(metavar="T", help="Seconds at the start that are not scored.")] = 0,
    validate: Annotated[
        list[Path] | None, typer.Option(metavar="LOG", help="Score on this log too; may be repeated.")
    ] = None,
    step: LogStep = None,
    time: TimeColumn = None,
    sources: Sources = None,
    output: OutputFolder = None,
    compile_sources: Compile = False,
) -> None:
    """Estimate a plant's parameters from a log, with confidence intervals."""
    output = output or default_folder(f"{log.stem}-fit")
    # Commas separate parameters, but for those of a subscript such as k[1,2].
    named = [part for text in parameters for part in re.split(r",(?![^\[]*\])", text) if part.strip()]
    found = cosim.fit_parameters(
        plant,
        log,
        dict(map(_with_bounds, named)),
        output,
        sources=sources or (),
        columns=pairs(columns, "--column"),
        fixed=assignments(fixed),
        step=step,
        time=time,
        warmup=warmup,
        validate=validate or (),
        compile=compile_sources,
    )
    for table in found.tables():
        show_table(table)
    show(f"Estimates: {output / 'fit.json'}\nReport:    {output / 'report.html'}")


def _with_bounds(text: str) -> tuple[str, tuple[float, float] | None]:
    name, equals, bounds = (part.strip() for part in text.partition("="))
    if not equals:
        return name, None
    try:
        lower, upper = bounds.split(":")
        return name, (float(lower or "-inf"), float(upper or "inf"))
    except ValueError:
        raise cosim.InputError(
            f'--parameter takes NAME or NAME=MIN:MAX, not "{text}". A first guess is given with --set.'
        ) from None
