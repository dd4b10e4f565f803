"""`design`."""

from typing import Annotated

import typer

import cosim
from cosim.cli.arguments import Compile, FMUArgument, OutputFolder, assignments, default_folder, pairs
from cosim.cli.studies import show_results
from cosim.cli.terminal import show, show_table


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
    step: Annotated[float | None, typer.Option(metavar="H", help="The sample time in seconds.")] = None,
    start: Annotated[float | None, typer.Option(metavar="T0", help="The FMU's clock at the start.")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="U=VALUE", help="The operating point; may be repeated.")
    ] = None,
    disturb: Annotated[
        list[str] | None,
        typer.Option(metavar="D=MIN:MAX", help="A measured disturbance to feed forward; may be repeated."),
    ] = None,
    noise: Annotated[
        list[str] | None, typer.Option(metavar="Y=SD", help="A sensor's noise; may be repeated.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="STEPS", help="The most steps that the plant may take in all.")
    ] = None,
    output: OutputFolder = None,
    compile_sources: Compile = False,
) -> None:
    """Find an FMU's operating point, tune pi and mpc for it, stress both, and write the study."""
    from controllers import Table

    # `--control a b` reads as well as `--control a --control b`.
    inputs = [*(manipulate or ()), *(word for word in more or () if "=" in word)]
    outputs = [*(control or ()), *(word for word in more or () if "=" not in word)]
    output = output or default_folder(fmu.stem)
    results = cosim.design_controllers(
        fmu,
        _ranges(inputs, "--manipulate"),
        outputs,
        output,
        parameters=assignments(values),
        compile=compile_sources,
        step=step,
        start=start,
        at=_numbers(at, "--at"),
        disturb=_ranges(disturb or [], "--disturb"),
        noise=_numbers(noise, "--noise"),
        budget=budget,
    )
    tests = results.tests[0]
    assert isinstance(tests, Table)
    show_table(Table("Stress tests", tests.columns[:-1], [row[:-1] for row in tests.rows]))
    show(f"Study:  {output / 'study.toml'}")
    show_results(results, output)


def _numbers(texts: list[str] | None, option: str) -> dict[str, float]:
    numbers = {}
    for name, text in pairs(texts, option).items():
        try:
            numbers[name] = float(text)
        except ValueError:
            raise cosim.InputError(f'{option} takes a number for {name}, not "{text}".') from None
    return numbers


def _ranges(texts: list[str], option: str) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts:
        name, _, limits = text.rpartition("=")
        try:
            low, high = map(float, limits.split(":"))
        except ValueError:
            name = ""
        if not name.strip():
            raise cosim.InputError(f'{option} takes an input and its range, as in Q=0:5000, not "{text}".')
        ranges[name.strip()] = low, high
    return ranges
