"""`identify`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import (
    Compile,
    LogStep,
    OtherFMU,
    OutputFolder,
    Overrides,
    TimeColumn,
    assignments,
    default_folder,
)
from cosim.cli.terminal import show, show_table


def identify(
    source: Annotated[
        str, typer.Argument(metavar="LOG_OR_STUDY", help="A log, with --inputs and --outputs; or a study.")
    ],
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The log's input columns, by name or number.")
    ] = None,
    outputs: Annotated[list[str] | None, typer.Option(metavar="Y,Z", help="Its output columns.")] = None,
    validate: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="Validate on this log. Default: the second half of the first."),
    ] = None,
    step: LogStep = None,
    time: TimeColumn = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="The number of states. Default: chosen.")
    ] = None,
    setpoints: Annotated[
        list[str] | None,
        typer.Option(metavar="R,S", help="The columns with the outputs' set points. Default: found by name."),
    ] = None,
    open_loop: Annotated[
        bool, typer.Option("--open-loop", help="The inputs did not react to the outputs: skip that test.")
    ] = False,
    output: OutputFolder = None,
    fmu: OtherFMU = None,
    overrides: Overrides = None,
    compile_sources: Compile = False,
) -> None:
    """Make a validated linear model from a log, or from experiments on a study's plant."""
    from cosim.errors import InputError

    path = Path(source)
    is_log = bool(inputs or outputs) or (
        path.is_file() and path.suffix.lower() not in (".toml", ".fmu", ".mo")
    )
    for_logs = {
        "--validate": validate,
        "--step": step,
        "--time": time,
        "--setpoints": setpoints,
        "--open-loop": open_loop or None,
    }
    for_studies = {"--fmu": fmu, "--set": overrides or None, "--compile": compile_sources or None}
    for option, value in (for_studies if is_log else for_logs).items():
        if value is not None:
            raise InputError(
                f"{option} is for a {'study' if is_log else 'log, with --inputs and --outputs'}."
            )

    if is_log:
        if path.suffix.lower() == ".toml":
            raise InputError(
                f"{source} is a study, which names its own signals. Leave out --inputs and --outputs."
            )
        if not (inputs and outputs):
            from cosim.tables import read_table

            columns = ", ".join(read_table(path, time=time).names[:40])
            raise InputError(
                f"A log needs both --inputs and --outputs. The columns of {source} are: {columns}."
            )
        output = output or default_folder(f"{path.stem}-model")
        found = cosim.identify_log(
            path,
            inputs,
            outputs,
            output,
            validate=validate,
            step=step,
            time=time,
            order=order,
            setpoints=setpoints,
            open_loop=open_loop,
        )
    else:
        flags = {"identification.order": order, "plant.compile": compile_sources or None}
        changes = assignments(overrides) | {key: value for key, value in flags.items() if value is not None}
        study = cosim.load_study(source, changes, fmu=fmu)
        output = output or default_folder(f"{study.name}-model")
        found = cosim.identify_study(study, output)

    show(found.summary)
    show_table(found.scores)
    if found.usable:
        show_table(found.gains)
    show(f"Model:  {output / 'model.json'}\nReport: {output / 'report.html'}")
