"""Ending a user's code when it hangs in our own process."""

import contextvars
import ctypes
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
POLL_SECONDS = 0.1


class Hung(BaseException):
    """Raised inside the code that hangs. Like `KeyboardInterrupt`, it passes an `except Exception`."""


def call_with_deadline(work: Callable[[], T], timeout: float, progress: Callable[[], object]) -> T:
    """`work()`, or `Hung` once `progress()` has stayed the same for `timeout` seconds."""
    stalled = _Stall(timeout, progress)
    if (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getitimer(signal.ITIMER_REAL) == (0.0, 0.0)  # else the calling program needs the alarm
    ):
        return _under_an_alarm(work, stalled)
    return _in_a_thread(work, stalled)


class _Stall:
    def __init__(self, timeout: float, progress: Callable[[], object]) -> None:
        self._timeout, self._progress = timeout, progress
        self._seen, self._idle, self._asked = progress(), 0.0, time.monotonic()

    def __call__(self) -> bool:
        now, seen = time.monotonic(), self._progress()
        waited = min(now - self._asked, 1.0)  # the time that a process spends suspended is not a hang
        self._idle = self._idle + waited if seen == self._seen else 0.0
        self._seen, self._asked = seen, now
        return self._idle > self._timeout


def _under_an_alarm(work: Callable[[], T], stalled: _Stall) -> T:
    """The work stays in the main thread, and a signal ends even a sleep or a blocked read."""

    def check(*_: object) -> None:
        if stalled():
            raise Hung

    handler = signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, POLL_SECONDS, POLL_SECONDS)
    try:
        return work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


def _in_a_thread(work: Callable[[], T], stalled: _Stall) -> T:
    """Where there are no signals. A thread that is blocked outside Python ends when it comes back."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    thread.start()
    try:
        while not wait([outcome], POLL_SECONDS).done:
            if stalled():
                raise Hung
    except BaseException:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Hung))
        raise
    return outcome.result()
