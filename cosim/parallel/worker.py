"""A process of the pool. It does jobs as the scheduler hands them out, and has no display of its own."""

import _thread
import importlib
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from cosim.parallel.sharing import Link, do
from cosim.progress import REFRESH_SECONDS, Display, Fraction, showing
from fmu.runtime import child


def main() -> NoReturn:
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits "ignore"
    send = child.connect(lambda message: answers.put(message[1]) if message[0] == "answer" else _interrupt())

    def ask(*request: object) -> Any:
        send("ask", *request)
        return answers.get()

    send("prepare")
    path, modules, filters = answers.get()
    child.adopt_path(path)
    for name in modules:  # before the first job, which the parent could meanwhile have done itself
        with suppress(ImportError):
            importlib.import_module(name)
    warnings.filters[:] = filters  # type: ignore[index]

    def forward(message: Warning | str, kind: type[Warning], file: str, line: int, *_: object) -> None:
        built_in = next(base for base in kind.__mro__ if base.__module__ == "builtins")
        send("warn", str(message), built_in, file, line)

    warnings.showwarning = forward  # type: ignore[assignment]
    link = Link(ask)
    with showing(_Forwarding(send)), suppress(KeyboardInterrupt):
        while True:
            do(link, ask("take"))
    sys.exit()  # an interrupt outside a run may have left a question unanswered


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # which ends a sleep too
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


class _Forwarding(Display):
    def __init__(self, send: child.Send) -> None:
        self._send = send

    def say(self, text: str, warning: bool) -> None:
        self._send("say", text, warning)

    @contextmanager
    def stage(self, text: str, fraction: Fraction | None) -> Iterator[None]:
        over = threading.Event()

        def report() -> None:
            while fraction and not over.wait(REFRESH_SECONDS):
                self._send("advance", fraction())

        self._send("begin", text, fraction is not None)
        threading.Thread(target=report, daemon=True).start()
        try:
            yield
        finally:
            over.set()
            self._send("end")
