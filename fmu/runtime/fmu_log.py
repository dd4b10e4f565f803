"""What explains a failure: the time, the inputs and the FMU's own log.

In a worker process these are also put where they outlive a crash; see `worker`.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_double
from typing import Any

from fmu.runtime.openmodelica_log import reworded

LOG_LINES = 20
LOG_HEADING = "The FMU's log:"
_STATUS = ("", "warning: ", "discard: ", "error: ", "fatal: ")


class _Log(threading.local):
    def __init__(self) -> None:
        self.lines: deque[str] = deque(maxlen=LOG_LINES)


log = _Log()


class Recorder:
    """Keeps nothing beyond the process. A worker replaces it with one that does."""

    def opened(self, plant: str, inputs: Sequence[str]) -> Any:
        """The array of doubles in which a new plant keeps its time, followed by its inputs."""
        return (c_double * (1 + len(inputs)))()

    def logged(self, line: str) -> None:
        """The FMU wrote to its log."""


recorder = Recorder()


@contextmanager
def aside() -> Iterator[None]:
    """An FMU that is opened within leaves the running plant its log and its record."""
    global recorder
    kept, lines, recorder = recorder, list(log.lines), Recorder()
    try:
        yield
    finally:
        recorder = kept
        log.lines.extendleft(reversed(lines))


def note(status: int, message: bytes | None) -> None:
    """Take a message from an FMU's logging callback."""
    label = _STATUS[status] if 0 <= status < len(_STATUS) else ""
    for line in (label + (message or b"").decode(errors="replace")).splitlines():
        log.lines.append(line)
        recorder.logged(line)


def explain(what: str, time: float, inputs: Iterable[tuple[str, float]], lines: Iterable[str]) -> str:
    """The message of a SimulationError."""
    held = ", ".join(f"{name} = {value:.6g}" for name, value in inputs)
    return with_log(f"At t = {time:.10g} s, {what}." + (f" Inputs: {held}." if held else ""), lines)


def with_log(message: str, lines: Iterable[str]) -> str:
    """Add the last lines of a log that the message does not yet hold."""
    new = [line for line in cleaned(lines) if f"\n  {line}" not in message][-LOG_LINES:]
    if new and LOG_HEADING not in message:
        message += f"\n{LOG_HEADING}"
    return message + "".join(f"\n  {line}" for line in new)


def warnings() -> list[str]:
    """The first few that the FMUs gave in this thread's latest run."""
    label = _STATUS[1]
    return [line.removeprefix(label) for line in cleaned(log.lines) if line.startswith(label)][:3]


def cleaned(lines: Iterable[str]) -> list[str]:
    """Each line once, without terminal control codes."""
    text = reworded("\n".join(line.rstrip() for line in lines))
    return list(filter(None, dict.fromkeys(printable(line[:500]) for line in text.split("\n"))))


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text).strip()
