"""`build`, `inspect` and `simulate`."""

import json
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import Compile, FMUArgument, Sources, TimeColumn, assignments, default_folder
from cosim.cli.terminal import show, show_table
from cosim.progress import describe_build, say, stage

OPTIONS_BY_KEY = {
    r"(?:simulation|plant)\.(step|stop|start|timeout)": r"--\1: ",
    r"plant\.parameters\.([^:]+)": r"--set \1: ",
    r"disturbances\.([^:]+)\.(?:value|points[.\d]*)": r"--set \1: ",
    r"recorded\.[^:]+": "--record: ",
    r"simulation|plant(?:\.fmu)?|disturbances\.[^:]+": "",  # the message itself names the file or the figures
}


class Compiler(StrEnum):
    auto = "auto"
    builtin = "builtin"
    openmodelica = "openmodelica"


def build(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A Modelica class, such as ThermoLoop.Solar.Field.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FMU", help="Default: the class's name.")
    ] = None,
    sources: Sources = None,
    compiler: Annotated[
        Compiler, typer.Option(help="auto tries the built-in one, then OpenModelica.")
    ] = Compiler.auto,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A structural parameter, such as a cell count."),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="PLATFORM", help="Cross-compile with ziglang.")
    ] = None,
) -> None:
    """Compile a Modelica model to an FMU."""
    output = output or Path(f"{Path(model).name.removesuffix('.mo').rpartition('.')[2]}.fmu")
    values = assignments(parameters) if parameters else {}
    with stage(f"Building {model}"):
        built = cosim.build_fmu(
            model, output, sources=sources or (), compiler=compiler.value, parameters=values, target=target
        )
    if built.parameters:
        say(
            f"Not compiled in, so set them when you run the FMU: {', '.join(built.parameters)}.", warning=True
        )
    show(describe_build(str(output), built))


def inspect(
    fmu: FMUArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="List the inner variables too.")] = False,
    compile_sources: Compile = False,
) -> None:
    """Show an FMU's variables and capabilities, and whether it loads here."""
    from controllers import Table
    from cosim.files import strict

    found = cosim.inspect_fmu(fmu, compile=compile_sources)
    if as_json:
        print(json.dumps(strict(found.to_dict()), indent=2))
        return
    show(f"{found.model}: {found.description}".removesuffix(": "), "bold")
    show(f"FMI {found.fmi_version} by {found.tool or 'an unnamed tool'}; {found.states} continuous states")
    show(f"Binaries: {', '.join(found.platforms) or 'none'}; {'with' if found.sources else 'no'} sources")
    for interface, flags in found.capabilities.items():
        show(f"{interface}: {', '.join(flags) or 'no optional capabilities'}")
    if found.fixed_step:
        show(f"Fixed step: {found.fixed_step:g} s")
    roles = ["input", "output", "parameter"]
    listed = [variable for role in roles for variable in found.variables if variable.causality == role]
    inner = [variable for variable in found.variables if variable.causality not in roles]
    rows = [
        [
            v.name,
            v.causality,
            v.unit,
            *("" if x is None else x for x in (v.start, v.minimum, v.maximum)),
            v.description,
        ]
        for v in (listed + inner if everything else listed)
    ]
    show_table(Table("", ["Variable", "Role", "Unit", "Start", "Min", "Max", "Description"], rows))
    if inner and not everything:
        show(f"--all lists {len(inner)} inner variables too.")
    for warning in found.warnings:
        show(f"Warning: {warning}", "yellow")
    for problem in found.problems:
        show(f"Problem: {problem}", "red")
    if found.loads:
        show(f"Loads here, and runs as {found.interface}.", "green")


def simulate(
    fmu: FMUArgument,
    step: Annotated[float, typer.Option(metavar="SECONDS", help="Time between rows.")],
    stop: Annotated[float, typer.Option(metavar="SECONDS", help="Time of the last row.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="CSV", help="Default: under results/.")
    ] = None,
    inputs: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE", help="Time, and a column for each input that varies."),
    ] = None,
    values: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter or a constant input.")
    ] = None,
    record: Annotated[
        list[str] | None, typer.Option(metavar="VARIABLE", help="Write this inner variable too.")
    ] = None,
    interpolate: Annotated[
        bool, typer.Option("--interpolate", help="Interpolate the file's rows; default: hold.")
    ] = False,
    check_step: Annotated[
        bool, typer.Option("--check-step", help="Run again at half the step, and compare.")
    ] = False,
    compile_sources: Compile = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long one step may take.")] = 60.0,
    start: Annotated[
        float, typer.Option(metavar="SECONDS", help="The FMU's own clock at the first row.")
    ] = 0.0,
    time: TimeColumn = None,
) -> None:
    """Run an FMU in open loop."""
    output = output or default_folder(f"{fmu.stem}.csv")
    try:
        columns = cosim.simulate_fmu(
            fmu,
            step,
            stop,
            output,
            inputs=inputs,
            values=assignments(values),
            record=record or (),
            interpolate=interpolate,
            check_step=check_step,
            compile=compile_sources,
            timeout=timeout,
            start=start,
            time=time,
        )
    except cosim.InputError as error:
        raise cosim.InputError(_by_option(str(error))) from error
    show(f"{output}: {len(columns['time'])} rows of {', '.join(columns)}")


def _by_option(message: str) -> str:
    """`simulate` runs a study that the user never saw, so a message names the option and not the key."""
    for key, option in OPTIONS_BY_KEY.items():
        if found := re.match(f"(?:{key}): ", message):
            return found.expand(option) + message[found.end() :]
    return message
