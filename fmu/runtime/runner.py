"""Running a simulation where a crash or a hang of the FMU cannot take the caller with it."""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from fmu.errors import FMUError, SimulationError, WorkerLostError
from fmu.runtime import channel, journal
from fmu.runtime.platforms import how_it_ended

T = TypeVar("T")
Rows = NDArray[np.float64]

_POLL_SECONDS = 0.1
_START_SECONDS = 120.0  # for the worker's imports, which do not count as a hang of the FMU
# -P keeps the working directory off the import path; -u lets the FMU's last printf out before a crash.
_BOOT = (
    "import sys; sys.path.append(sys.argv[1]); from fmu.runtime import worker; worker.main(int(sys.argv[2]))"
)


class Runner:
    """Runs jobs that each open a `Plant` and fill an array row by row, time first.

    If `isolated`, they run in a worker process that is reused while it is healthy. A job that writes no new
    row for `timeout` seconds is stopped. The worker guards against accidents; it is no sandbox.
    """

    def __init__(self, isolated: bool, timeout: float = 60.0) -> None:
        if not timeout > 0:
            raise FMUError(f"The timeout must be a positive number of seconds, not {timeout}.")
        self.isolated, self.timeout = isolated, timeout
        self._worker: _Worker | None = None
        self._lock = threading.Lock()

    def run(self, job: Callable[[Rows], T], rows: Rows) -> T:
        """Return `job(rows)`. However it ends, what it wrote is in `rows`, which come filled with NaN."""
        if not self.isolated:
            return job(rows)
        with self._lock:
            if self._worker is not None and self._worker.process.poll() is not None:
                self.close()
            worker = self._worker = self._worker or _Worker()
            try:
                result: T = self._send(worker, job, rows)
            except BaseException:
                self.close()
                raise
            if worker.spent:
                self.close()
            return result

    def _send(self, worker: _Worker, job: Callable[[Rows], T], rows: Rows) -> Any:
        """A module that the worker cannot import, such as one loaded by path, is sent along."""
        while True:
            try:
                return worker.run(_pickle(job), rows, self.timeout)
            except _ModuleLacking as lacking:
                name = str(lacking)
                names = {other for other in sys.modules.copy() if f"{other}.".startswith(f"{name}.")}
                if names <= cloudpickle.list_registry_pickle_by_value():
                    raise FMUError(f'The worker process cannot import the module "{name}".') from None
                for other in names:
                    cloudpickle.register_pickle_by_value(sys.modules[other])

    def close(self) -> None:
        """End the worker. A later job starts another."""
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.dismiss()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.isolated, self.timeout)


def _pickle(job: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise FMUError(
            f"The simulation cannot be sent to a worker process: {error}. "
            "Let the controller open files, locks and connections when it starts, not before."
        ) from error


class _ModuleLacking(Exception):
    """The worker cannot import the module of this name, which the job refers to."""


class _WorkerTraceback(Exception):
    """Shows, as the cause of an exception, where in the worker it was raised."""


class _Worker:
    def __init__(self) -> None:
        self.spent = False
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (nameless, and closed by `dismiss`)
        descriptor = self._file.fileno()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _BOOT, str(Path(__file__).parents[2]), str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=() if sys.platform == "win32" else (descriptor,),
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.dismiss = weakref.finalize(self, _dismiss, self.process, self._file, os.getpid())
        self._messages: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._log: deque[str] = deque(maxlen=10 * journal.LOG_LINES)
        self._log_complete = threading.Event()
        threading.Thread(target=_collect, args=(self.process.stdout, self._messages), daemon=True).start()
        log = (self.process.stderr, self._log, self._log_complete)
        threading.Thread(target=_collect_log, args=log, daemon=True).start()

    def run(self, job: bytes, rows: Rows, timeout: float) -> Any:
        tag, size = f"thermoloop-{uuid.uuid4().hex}", channel.STATUS_BYTES + 8 * rows.size
        if sys.platform != "win32" and os.fstat(self._file.fileno()).st_size < size:
            self._file.truncate(size)
        memory = channel.shared_memory(self._file.fileno(), tag, size)
        self._status = np.ndarray(channel.STATUS_VALUES, float, memory)
        shared = np.ndarray(rows.shape, float, memory, channel.STATUS_BYTES)
        self._status[0], shared[:] = 0.0, rows
        self._plant: tuple[str, list[str]] = ("the worker process", [])
        self._log.clear()
        self._log_complete.clear()
        try:
            with suppress(OSError):  # a worker that has died is reported below, with its log
                assert self.process.stdin is not None
                surroundings = (str(Path.cwd()), dict(os.environ), sys.path)
                channel.send(self.process.stdin, job, rows.shape, tag, surroundings)
            kind, value, *details, self.spent = self._await(shared, rows, timeout)
        except BaseException:
            self.dismiss()  # before the last copy, so that nothing is written after it
            raise
        finally:
            rows[:] = shared
        self._log_complete.wait(2.0)
        if kind == "returned":
            journal.log.lines.clear()
            journal.log.lines.extend(journal.cleaned(self._log.copy()))
            return pickle.loads(value)
        if kind == "lacks":
            raise _ModuleLacking(value)
        error = pickle.loads(value)
        if type(error) is SimulationError:  # some FMUs print their reasons instead of logging them
            error.args = (journal.with_log(str(error), self._log.copy()),)
        raise error from _WorkerTraceback(f"\n{details[0]}")

    def _await(self, shared: Rows, rows: Rows, timeout: float) -> tuple[Any, ...]:
        """Relay prints and rows until the job ends. Raises SimulationError if it crashes or hangs."""
        filled, plant_time, polled = 0, 0.0, time.monotonic()
        idle = -_START_SECONDS
        while True:
            try:
                kind, *content = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                # A tool started by the FMU can hold the pipe open after the worker's death.
                kind = "gone" if self.process.poll() is not None and idle > 1 else "quiet"
            if kind in ("returned", "raised", "lacks"):
                return (kind, *content)
            if kind == "gone":
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(2.0)
                self.dismiss()
                raise self._failure(f"crashed ({how_it_ended(self.process.returncode)})")
            if kind == "print":
                print(content[1], end="", file=getattr(sys, content[0]))
            elif kind == "plant":
                self._plant, idle = (content[0], content[1]), 0.0
            elif kind == "started":
                idle = 0.0
            now = time.monotonic()
            if now - polled < _POLL_SECONDS:
                continue
            idle, polled = idle + min(now - polled, 1.0), now  # time spent suspended is not the FMU's
            count = int(np.count_nonzero(~np.isnan(shared[:, :1])))
            if (count, self._status[0]) != (filled, plant_time):
                rows[max(filled - 1, 0) : count] = shared[max(filled - 1, 0) : count]
                filled, plant_time, idle = count, self._status[0], min(idle, 0.0)
            elif idle > timeout:
                self.dismiss()
                raise self._failure(
                    f"hung: the run made no progress for {timeout:g} s and was stopped. "
                    "If it is only slow, raise the timeout"
                )

    def _failure(self, what: str) -> WorkerLostError:
        self._log_complete.wait(2.0)
        plant, names = self._plant
        inputs = zip(names, self._status[1:], strict=False)
        return WorkerLostError(journal.explain(f"{plant} {what}", self._status[0], inputs, self._log.copy()))


def _collect(pipe: IO[bytes], messages: queue.SimpleQueue[tuple[Any, ...]]) -> None:
    with pipe:
        while pipe.readline() not in (channel.GREETING, b""):  # start-up scripts may print
            pass
        while (message := channel.receive(pipe)) is not None:
            messages.put(message)
    messages.put(("gone",))


def _collect_log(pipe: IO[bytes], log: deque[str], complete: threading.Event) -> None:
    with pipe:
        while line := pipe.readline(4096):
            if line.startswith(channel.LOG_MARK):
                complete.set()
            else:
                log.append(line.decode(errors="replace"))
    complete.set()


def _dismiss(process: subprocess.Popen[bytes], file: IO[bytes], owner: int) -> None:
    if os.getpid() != owner:  # a forked child must leave its parent's worker alone
        return
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)  # its own session, with any tool that the FMU started
    process.kill()
    process.wait()
    file.close()
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()
