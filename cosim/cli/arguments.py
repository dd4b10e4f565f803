"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A shipped study's name, a study file or its folder.")
]
FMUArgument = Annotated[Path, typer.Argument(metavar="FMU", help="The .fmu file.")]
OutputFolder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: a folder under results/.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a study key, as in simulation.stop=600."),
]
Only = Annotated[
    list[str] | None, typer.Option(metavar="CONTROLLER", help="Run this controller; may be repeated.")
]
OtherFMU = Annotated[
    Path | None, typer.Option("--fmu", metavar="FMU", help="Put this FMU in the plant's place.")
]
Compile = Annotated[bool, typer.Option("--compile", help="Compile an FMU that has only sources.")]
LogStep = Annotated[
    float | None,
    typer.Option("--step", metavar="H", help="Seconds between rows without times, or to resample to."),
]
TimeColumn = Annotated[
    str | None,
    typer.Option("--time", metavar="COLUMN", help='The time column, if need be with its unit: "1 [h]".'),
]
Sources = Annotated[
    list[Path] | None,
    typer.Option("--source", metavar="FILE_OR_DIR", help="Modelica file or package folder; may be repeated."),
]


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    """Repeated NAME=TEXT options."""
    from cosim.errors import InputError

    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f'{option} takes NAME=VALUE, not "{text}".')
        found[name.strip()] = value.strip()
    return found


def assignments(texts: list[str] | None, option: str = "--set") -> dict[str, Any]:
    """Repeated NAME=VALUE options, each value read as in a study file."""
    from cosim.study.overrides import parse_value

    return {name: parse_value(text) for name, text in pairs(texts, option).items()}


def default_folder(name: str) -> Path:
    return Path("results") / name
