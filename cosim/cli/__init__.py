"""The `thermoloop` command. Exit status: 0 done, 1 a run failed, 2 bad input.

Commands import what they need when they are called, so that `--help` is instant.
"""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from cosim.threads import ONE_THREAD

COMMANDS = {
    "list": "studies:list_shipped",
    "init": "studies:init",
    "run": "studies:run",
    "sweep": "sweep:sweep",
    "rerun": "sweep:rerun",
    "identify": "identify:identify",
    "design": "design:design",
    "export": "export:export",
    "fit": "fit:fit",
    "build": "fmus:build",
    "inspect": "fmus:inspect",
    "simulate": "fmus:simulate",
}


def main(arguments: Sequence[str] | None = None) -> None:
    for variable, threads in ONE_THREAD.items():
        os.environ.setdefault(variable, threads)
    _application()(args=arguments, prog_name="thermoloop")


def _application() -> typer.Typer:
    from cosim.cli.terminal import reporting

    application = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    application.callback()(_options)
    for name, home in COMMANDS.items():
        module, function = home.split(":")
        command = getattr(import_module(f"cosim.cli.{module}"), function)
        application.command(name, short_help=command.__doc__)(reporting(command))
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"thermoloop {version('thermoloop')}")
        sys.exit(0)


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """From a Modelica plant or any FMU to an identified model and a scored closed loop.

    Start with: thermoloop run solar-clouds
    """
