"""SIGTERM ends a command at once, and nothing that it has half done replaces earlier results."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 5.0  # to end workers and remove drafts
_terminated = threading.Event()


class Terminated(BaseException):
    """Not a KeyboardInterrupt, after which a command keeps its rows and may go on."""


@contextmanager
def stopping_on_sigterm(status: int) -> Iterator[None]:
    """A library or a user's controller may swallow the exception, so the process also has a deadline."""
    deadline = threading.Timer(GRACE_SECONDS, os._exit, [status])
    deadline.daemon = True

    def stop(*_: object) -> None:
        if not _terminated.is_set():
            _terminated.set()
            deadline.start()
        raise Terminated

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        deadline.cancel()
        _terminated.clear()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For the moment in which new results take the place of old ones."""
    if _terminated.is_set():
        raise Terminated
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        signal.SIGINT: signal.signal(signal.SIGINT, signal.SIG_IGN),
        signal.SIGTERM: signal.signal(signal.SIGTERM, lambda number, _: received.append(number)),
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(signal.SIGTERM)
