"""The processes that work beside a command's own, for as long as it lasts."""

import contextvars
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

from cosim.errors import InputError
from cosim.parallel.scheduler import PoolClosed, Scheduler
from cosim.parallel.sharing import Link, current_link, linked
from cosim.progress import say, stage
from cosim.threads import ONE_THREAD
from fmu.runtime import child

CORES_VARIABLE = "THERMOLOOP_CORES"
MOST_CORES = 8
"""By default. Each process takes about 150 MB, and a study seldom has work for more."""
PATIENCE_SECONDS = 0.5
"""A command that is over by then starts no process: one needs about a second for its imports."""
_WORKING_MODULES = ("controllers.", "cosim.engine.", "cosim.scoring.", "scipy.")


@contextmanager
def worker_pool(jobs: int = 1) -> Iterator[None]:
    """Let `side_by_side` use other cores. If the number of `jobs` to come is known, they are ready sooner.

    The caller never waits for a process to start, and does itself whatever no other has begun.
    """
    if current_link():
        yield
        return
    count = cores()
    with _one_thread():
        if count == 1:
            yield
            return
        pool = _Pool(count - 1, jobs - 1)
        try:
            with linked(Link(pool.asker(0))):
                yield
        finally:
            pool.close()


def cores() -> int:
    if chosen := os.environ.get(CORES_VARIABLE):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f'{CORES_VARIABLE} is "{chosen}", and must be a whole number from 1 up.')
        return int(chosen)
    if multiprocessing.parent_process():  # the user's own pool, or Dask's, fills the cores already
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, MOST_CORES)


def _one_thread() -> AbstractContextManager[object]:
    """For a script that has loaded NumPy with a thread for each core."""
    if ONE_THREAD.items() <= os.environ.items():
        return nullcontext()
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limits


class _Pool:
    def __init__(self, size: int, expected: int) -> None:
        self._workers: dict[int, _Worker] = {}
        self._scheduler = Scheduler(lambda who: self._workers[who].tell("interrupt"))
        self._closed, self._lock = threading.Event(), threading.Lock()
        self._threads: list[threading.Thread] = []
        self._start(contextvars.copy_context(), self._grow, size, expected)

    def asker(self, who: int) -> Callable[..., Any]:
        return lambda method, *arguments: getattr(self._scheduler, method)(who, *arguments)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        self._scheduler.close()
        for worker in self._workers.values():
            child.kill(worker.process)
        for thread in self._threads:
            thread.join(1.0)  # for their last words, unless a tool that an FMU started holds the pipe

    def _start(self, context: contextvars.Context, work: Callable[..., None], *arguments: int) -> None:
        self._threads.append(threading.Thread(target=context.run, args=(work, *arguments), daemon=True))
        self._threads[-1].start()

    def _grow(self, size: int, expected: int) -> None:
        self._closed.wait(PATIENCE_SECONDS)
        with suppress(PoolClosed, OSError):  # where no process can be started, the caller does it all
            for who in range(1, size + 1):
                if who > expected:
                    self._scheduler.await_backlog(who)
                with self._lock:
                    if self._closed.is_set():
                        return
                    self._workers[who] = _Worker()
                    self._start(contextvars.copy_context(), self._serve, who)

    def _serve(self, who: int) -> None:
        try:
            with suppress(PoolClosed):
                self._workers[who].serve(self.asker(who))
        finally:
            self._scheduler.lose(who)


class _Worker:
    """Our end of `cosim.parallel.worker`."""

    def __init__(self) -> None:
        self.process = child.launch("cosim.parallel.worker", env=os.environ | ONE_THREAD)
        self._lock = threading.Lock()
        self._stages: list[ExitStack] = []
        self._fraction = 0.0

    def tell(self, *message: object) -> None:
        assert self.process.stdin is not None
        with self._lock, suppress(OSError, ValueError):  # its death shows in `serve`
            child.send(self.process.stdin, *message)

    def serve(self, ask: Callable[..., Any]) -> None:
        try:
            for kind, *content in child.messages(self.process):
                if kind == "ask":
                    self.tell("answer", ask(*content))
                elif kind == "prepare":
                    self.tell("answer", _preparations())
                else:
                    self._show(kind, *content)
        finally:
            while self._stages:
                self._stages.pop().close()

    def _show(self, kind: str, *content: Any) -> None:
        match kind:
            case "print":
                print(content[1], end="", file=getattr(sys, content[0]))
            case "warn":
                warnings.showwarning(*content)
            case "say":
                say(content[0], warning=content[1])
            case "begin":
                self._fraction = 0.0
                self._stages.append(ExitStack())
                self._stages[-1].enter_context(
                    stage(content[0], (lambda: self._fraction) if content[1] else None)
                )
            case "advance":
                self._fraction = content[0]
            case "end":
                self._stages.pop().close()


def _preparations() -> tuple[object, ...]:
    """The import path, the modules that jobs will want, and the filters for Python's own warnings."""
    modules = [name for name in sys.modules.copy() if name.startswith(_WORKING_MODULES) and "._" not in name]
    return sys.path, modules, [each for each in warnings.filters if each[2].__module__ == "builtins"]
