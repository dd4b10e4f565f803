"""Telling the user what is going on. Silent unless a display is installed, as the command line does."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fmu.export import Build

Fraction = Callable[[], float]
REFRESH_SECONDS = 0.25


class Display:
    def say(self, text: str, warning: bool) -> None:
        pass

    def stage(self, text: str, fraction: Fraction | None) -> AbstractContextManager[None]:
        return nullcontext()


_SILENT = Display()
_display = ContextVar("display", default=_SILENT)


@contextmanager
def showing(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def say(text: str, *, warning: bool = False) -> None:
    _display.get().say(text, warning)


def stage(text: str, fraction: Fraction | None = None) -> AbstractContextManager[None]:
    """A piece of long work. The display polls `fraction`, so the work itself pays nothing for it."""
    return _display.get().stage(text, fraction)


def describe_build(model: str, build: "Build") -> str:
    how = "taken from the cache" if build.cached else "built"
    return f"{model}: {how}, {build.compiler} compiler. {build.note}".rstrip()
