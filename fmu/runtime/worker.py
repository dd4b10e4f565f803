"""The process in which a `Runner` runs jobs.

Requests come on standard input and replies leave on standard output. Both are moved out of the FMU's reach,
and whatever it prints joins its log on standard error, which the runner collects.
"""

from __future__ import annotations

import io
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from ctypes import c_double
from mmap import mmap
from typing import IO, Any, NoReturn

import cloudpickle
import numpy as np

from fmu.errors import RepeatableError
from fmu.runtime import channel, fmu_log, library

MAX_INSTANCES = 400  # far from the 1,021 at which OpenModelica's FMUs crash

Reply = Callable[..., None]


class _SharedRecorder(fmu_log.Recorder):
    def __init__(self, memory: mmap, reply: Reply) -> None:
        self._memory, self._reply = memory, reply

    def opened(self, plant: str, inputs: Sequence[str]) -> Any:
        fits = len(inputs) < channel.STATUS_VALUES
        self._reply("plant", plant, list(inputs) if fits else [])
        return (
            (c_double * (1 + len(inputs))).from_buffer(self._memory)
            if fits
            else super().opened(plant, inputs)
        )

    def logged(self, line: str) -> None:
        os.write(2, f"{line}\n".encode(errors="replace"))


class _Forwarded(io.TextIOBase):
    """Python's own output, which the runner prints."""

    encoding = "utf-8"

    def __init__(self, stream: str, reply: Reply) -> None:
        self._stream, self._reply = stream, reply

    def write(self, text: str) -> int:
        self._reply("print", self._stream, text)
        return len(text)


def main(descriptor: int) -> NoReturn:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    lock = threading.Lock()

    def reply(*message: Any) -> None:
        with lock:
            channel.send(replies, *message)

    sys.stdout, sys.stderr = _Forwarded("stdout", reply), _Forwarded("stderr", reply)
    jobs: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    threading.Thread(target=_watch_parent, args=(os.getppid(),), daemon=True).start()
    replies.write(b"\n" + channel.GREETING)
    replies.flush()
    while True:
        job, shape, tag, surroundings = jobs.get()
        memory = channel.shared_memory(descriptor, tag, channel.STATUS_BYTES + 8 * shape[0] * shape[1])
        fmu_log.recorder = _SharedRecorder(memory, reply)
        function = None
        try:
            _adopt(*surroundings)
            function = pickle.loads(job)
            reply("started")
            rows = np.ndarray(shape, float, memory, channel.STATUS_BYTES)
            outcome: tuple[Any, ...] = ("returned", cloudpickle.dumps(_result(function, job, rows)))
        except BaseException as error:
            if function is None and isinstance(error, ModuleNotFoundError):
                outcome = ("lacks", error.name)
            else:
                outcome = ("raised", _pickled(error), traceback.format_exc())
        del function  # which closes the files that a controller left open
        os.write(2, b"\n" + channel.LOG_MARK + b"\n")
        reply(*outcome, library.usage["all"] >= MAX_INSTANCES or library.usage["lingering"] > 0)


def _result(function: Callable[[np.ndarray], object], job: bytes, rows: np.ndarray) -> object:
    """A repeat starts from the pickled job, since the first attempt may have changed `function`."""
    while True:
        try:
            return function(rows)
        except RepeatableError:
            rows[:] = np.nan
            function = pickle.loads(job)


def _adopt(folder: str, environment: dict[str, str], path: list[str]) -> None:
    """Work where the parent does. Its import path comes last, so a user's files shadow no package."""
    os.chdir(folder)
    if environment != os.environ:
        os.environ.clear()
        os.environ.update(environment)
    sys.path += [entry for entry in path if entry not in sys.path]


def _pickled(error: BaseException) -> bytes:
    """The exception, as much of it as survives pickling."""
    for candidate in (error, _Rebuilt(error, error.args, vars(error)), _Rebuilt(error, (str(error),), {})):
        with suppress(Exception):
            data: bytes = cloudpickle.dumps(candidate)
            if str(pickle.loads(data)) == str(error):
                return data
    return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))


class _Rebuilt:
    """Unpickles as an exception without calling its constructor, whose arguments may not be its `args`."""

    def __init__(self, error: BaseException, arguments: tuple[Any, ...], attributes: dict[str, Any]) -> None:
        self._recipe = (type(error).__new__, (type(error), *arguments), attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def _listen(requests: IO[bytes], jobs: queue.SimpleQueue[tuple[Any, ...]]) -> None:
    while (request := channel.receive(requests)) is not None:
        jobs.put(request)
    _die()


def _watch_parent(parent: int) -> None:
    """The pipe stays open after the parent's death if it had forked."""
    while os.getppid() == parent:
        time.sleep(0.5)
    _die()


def _die() -> None:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # with any tool that the FMU started
    os._exit(0)
