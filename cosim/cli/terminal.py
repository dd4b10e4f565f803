"""What the commands print: progress and errors on standard error, results on standard output."""

import functools
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from cosim.progress import REFRESH_SECONDS, Display, Fraction, showing
from cosim.stopping import Terminated, stopping_on_sigterm

if TYPE_CHECKING:
    from controllers import Table

RUN_FAILED, BAD_INPUT_STATUS = 1, 2
ROOMY = 100
"""The columns of a terminal that has room for a table's padding."""
LONGEST_NAME = 24
"""A first column of names no longer than this stays whole in a narrow terminal."""
WORTH_A_LINE = 0.3
"""Seconds; quicker stages leave no trace."""


def plain(text: str, style: str = "") -> Text:
    """Users' text, with neither Rich's markup nor the terminal's control codes at work in it."""
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)


def show(text: str, style: str = "", *, stderr: bool = False) -> None:
    Console(stderr=stderr, soft_wrap=True).print(plain(text, style))


def show_table(table: "Table") -> None:
    from rich import box
    from rich.table import Table as RichTable

    from cosim.report.numbers import cell_text, is_number

    console = Console() if Console().is_terminal else Console(width=160)
    shown = RichTable(
        title=plain(table.title) if table.title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        padding=(0, int(console.width >= ROOMY)),
        show_edge=console.width >= ROOMY,
    )
    for index, column in enumerate(table.columns):
        numeric = any(is_number(row[index]) for row in table.rows)
        is_name = index == 0 and all(len(str(row[0])) <= LONGEST_NAME for row in table.rows)
        shown.add_column(
            plain(column), justify="right" if numeric else "left", overflow="fold", no_wrap=is_name
        )
    for row in table.rows:
        shown.add_row(*(plain(cell_text(value)) for value in row))
    console.print(shown)


class Terminal(Display):
    """Stages may be nested, and those of other processes come through threads of their own."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, soft_wrap=True)
        self._stages: dict[object, tuple[str, Fraction | None, float]] = {}
        self._nested = ContextVar("nested", default=False)
        self._live, self._lock = ExitStack(), threading.Lock()

    def say(self, text: str, warning: bool) -> None:
        self._console.print(plain(f"Warning: {text}", "yellow") if warning else plain(text))

    @contextmanager
    def stage(self, text: str, fraction: Fraction | None) -> Iterator[None]:
        began, outermost, token = perf_counter(), not self._nested.get(), self._nested.set(True)
        try:
            if self._console.is_terminal:
                with self._in_view(text, fraction, began):
                    yield
                if outermost and perf_counter() - began > WORTH_A_LINE:
                    self._console.print(plain(f"{text}: {perf_counter() - began:.1f} s", "dim"))
            else:
                if outermost:
                    self.say(f"{text} ...", warning=False)
                yield
        finally:
            self._nested.reset(token)

    @contextmanager
    def _in_view(self, text: str, fraction: Fraction | None, began: float) -> Iterator[None]:
        from rich.live import Live

        key = object()
        with self._lock:
            self._stages[key] = (text, fraction, began)
            if len(self._stages) == 1:
                rate = 1 / REFRESH_SECONDS
                self._live.enter_context(
                    Live(
                        console=self._console,
                        get_renderable=self._status,
                        refresh_per_second=rate,
                        transient=True,
                    )
                )
        try:
            yield
        finally:
            with self._lock:
                del self._stages[key]
                if not self._stages:
                    self._live.close()

    def _status(self) -> Text:
        lines = [
            f"{text} ... {f'{fraction():.0%}, ' if fraction else ''}{perf_counter() - began:.0f} s"
            for text, fraction, began in self._stages.copy().values()
        ]
        return plain("\n".join(lines), "cyan")


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Run a command with progress on, and turn what it raises into one message and an exit status."""

    @functools.wraps(command)
    def reported(**arguments: Any) -> None:
        from controllers import DesignError
        from cosim.errors import BAD_INPUT
        from fmu.errors import SimulationError

        for stream in (sys.stdout, sys.stderr):
            # A name that the terminal's code page lacks is no reason to fail.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            with stopping_on_sigterm(RUN_FAILED), showing(Terminal()):
                return command(**arguments)
        except BrokenPipeError:
            raise
        except (*BAD_INPUT, OSError) as error:
            message, status = f"Error: {error}", BAD_INPUT_STATUS
        except (SimulationError, DesignError) as error:
            message, status = f"Failed: {error}", RUN_FAILED
        except KeyboardInterrupt as interrupt:
            message, status = f"Interrupted. {interrupt}", RUN_FAILED
        except Terminated:
            message, status = "Terminated. Earlier results are as they were.", RUN_FAILED
        show(message, "red", stderr=True)
        sys.exit(status)

    return reported
