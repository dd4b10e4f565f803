"""`export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import Compile, OtherFMU, Overrides, StudyArgument, assignments
from cosim.cli.terminal import show


class Format(StrEnum):
    fmu = "fmu"
    c = "c"


def export(
    study: StudyArgument,
    controller: Annotated[
        str, typer.Option(metavar="NAME", help="One of its controllers, of type pi or mpc.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FMU|DIR", help="Default: the controller's name."),
    ] = None,
    format: Annotated[
        Format, typer.Option(help="c gives C99 with an example and a test vector.")
    ] = Format.fmu,
    target: Annotated[
        str | None, typer.Option(metavar="PLATFORM", help="Cross-compile for this one too, with ziglang.")
    ] = None,
    fmu: OtherFMU = None,
    overrides: Overrides = None,
    compile_sources: Compile = False,
) -> None:
    """Write a study's controller as an FMU or as C, and prove it against Python."""
    changes = assignments(overrides) | ({"plant.compile": True} if compile_sources else {})
    output = output or Path(f"{controller}.fmu" if format is Format.fmu else controller)
    done = cosim.export_controller(
        study, controller, output, format=format.value, target=target, overrides=changes, fmu=fmu
    )
    show(
        f"On {done.samples:,} samples, its moves and Python's differ by {done.difference:.1g} of their range."
    )
    show(f"Inputs:  {', '.join(done.inputs)}\nOutputs: {', '.join(done.outputs)}\nWritten: {done.path}")
