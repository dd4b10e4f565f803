"""`design`."""

from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import Compile, FMUArgument, OutputFolder, assignments, default_folder
from cosim.cli.studies import show_results
from cosim.cli.terminal import show


def design(
    fmu: FMUArgument,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MORE")] = None,
    manipulate: Annotated[
        list[str] | None, typer.Option(metavar="U=MIN:MAX", help="An input and its range; may be repeated.")
    ] = None,
    control: Annotated[
        list[str] | None, typer.Option(metavar="Y", help="An output to control; may be repeated.")
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter, or hold another input."),
    ] = None,
    output: OutputFolder = None,
    compile_sources: Compile = False,
) -> None:
    """Find an FMU's operating point, tune pi and mpc for it, test both, and write the study."""
    # `--control a b` reads as well as `--control a --control b`.
    inputs = [*(manipulate or ()), *(word for word in more or () if "=" in word)]
    outputs = [*(control or ()), *(word for word in more or () if "=" not in word)]
    output = output or default_folder(fmu.stem)
    results = cosim.design_controllers(
        fmu, _ranges(inputs), outputs, output, parameters=assignments(values), compile=compile_sources
    )
    show(f"Study:  {output / 'study.toml'}")
    show_results(results, output)


def _ranges(texts: list[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts:
        name, _, limits = text.rpartition("=")
        try:
            low, high = map(float, limits.split(":"))
        except ValueError:
            name = ""
        if not name.strip():
            raise cosim.InputError(
                f'--manipulate takes an input and its range, as in Q=0:5000, not "{text}".'
            )
        ranges[name.strip()] = low, high
    return ranges
