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
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from fmu.errors import FMUError, SimulationError, WorkerCrashedError, WorkerKilledError, WorkerLostError
from fmu.runtime import child, fmu_log
from fmu.runtime.platforms import how_it_ended
from fmu.runtime.worker import LOG_MARK, STATUS_BYTES, STATUS_VALUES, shared_memory

T = TypeVar("T")
Array = NDArray[np.float64]

MAX_ATTEMPTS = 3  # a job that is killed so often probably takes more memory than there is
_KILLING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGKILL", "SIGTERM", "SIGHUP")]
_POLL_SECONDS = 0.1
_START_SECONDS = 120.0  # for the worker's imports, which do not count as a hang of the FMU
_runners: weakref.WeakValueDictionary[str, Runner] = weakref.WeakValueDictionary()


class Runner:
    """Runs simulations, in a worker process if a crash or a hang of the FMU must not end the caller.

    The worker is reused while it is healthy. It guards against accidents, and is no sandbox. A job whose
    worker is killed from outside is tried again, twice at most. If an FMU fails only in a worker that has
    been used before, each job gets a new one from then on.

    Parameters
    ----------
    isolated : bool
        Whether to use a worker. The job is then pickled, and gives results back only through its rows
        and its return value.
    timeout : float, default 60
        The seconds for which an isolated job may go without a step or a new row before it is stopped.

    Examples
    --------
    >>> import numpy as np
    >>> from fmu import Assembly, Plant, Port, Runner
    >>> from fmu.export import build_fmu
    >>> field = Assembly.of(build_fmu("ThermoLoop.Solar.LumpedField").path)
    >>> def job(rows):
    ...     with Plant(field, [], [Port("T_out")], step=15.0, initial=[]) as plant:
    ...         for row in rows:
    ...             row[:] = plant.time, *plant.read()
    ...             plant.advance()
    >>> rows = np.full((3, 2), np.nan)
    >>> with Runner(isolated=not field.trusted) as runner:
    ...     runner.run(job, rows)
    >>> rows[:, 0].tolist()
    [0.0, 15.0, 30.0]
    """

    def __init__(self, isolated: bool, timeout: float = 60.0) -> None:
        if not timeout > 0:
            raise FMUError(f"The timeout must be a positive number of seconds, not {timeout}.")
        self.isolated, self.timeout = isolated, timeout
        self.has_warned = False  # whether an FMU has, in the present worker
        self.jobs_killed = 0  # those given up because every attempt was killed from outside
        self._worker: _Worker | None = None
        self._reuses_workers = True
        self._lock = threading.Lock()
        self._name = uuid.uuid4().hex
        _runners[self._name] = self

    def run(self, job: Callable[[Array], T], rows: Array) -> T:
        """Run one simulation.

        Parameters
        ----------
        job : callable
            It is given `rows`, opens a `Plant` and fills them in order, each with its time first.
        rows : 2-D array
            Filled with NaN. However the job ends, what it wrote is here afterwards.

        Returns
        -------
        What the job returns. What it raises is raised here; a crash or a hang is a `SimulationError`.
        """
        if not self.isolated:
            return job(rows)
        with self._lock:
            kills, reuse_suspected = 0, False
            while True:
                if self._worker is not None and self._worker.process.poll() is not None:
                    self.close()
                used = self._worker is not None
                worker = self._worker = self._worker or _Worker()
                try:
                    result: T = self._send(worker, job, rows)
                except BaseException as error:
                    self.close()
                    if isinstance(error, WorkerKilledError):
                        kills += 1
                        if kills == MAX_ATTEMPTS:
                            self.jobs_killed += 1
                            raise
                    elif used and worker.may_blame_reuse(error):
                        reuse_suspected = True
                    else:
                        raise
                    rows[:] = np.nan
                    continue
                self._reuses_workers &= not reuse_suspected
                self.has_warned |= bool(fmu_log.warnings())
                if worker.spent or not self._reuses_workers:
                    self.close()
                return result

    def _send(self, worker: _Worker, job: Callable[[Array], T], rows: Array) -> Any:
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
        worker, self._worker, self.has_warned = self._worker, None, False
        if worker is not None:
            worker.dismiss()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _counterpart, (self._name, self.isolated, self.timeout)


def _counterpart(name: str, isolated: bool, timeout: float) -> Runner:
    """All copies of a runner in one process are one, so that each job sent there need not start a worker."""
    return _runners.get(name) or _latest_copy(name, isolated, timeout)


@lru_cache(maxsize=1)
def _latest_copy(name: str, isolated: bool, timeout: float) -> Runner:
    runner = _runners[name] = Runner(isolated, timeout)
    runner._name = name
    return runner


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


class _Worker:
    def __init__(self) -> None:
        self.spent = False
        self._status = np.zeros(1)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (nameless, and closed by `dismiss`)
        descriptor = self._file.fileno()
        inherited = () if sys.platform == "win32" else (descriptor,)
        self.process = child.launch(
            "fmu.runtime.worker", descriptor, stderr=subprocess.PIPE, pass_fds=inherited
        )
        self.dismiss = weakref.finalize(self, _dismiss, self.process, self._file, os.getpid())
        self._messages: queue.SimpleQueue[child.Message] = queue.SimpleQueue()
        self._log: deque[str] = deque(maxlen=10 * fmu_log.LOG_LINES)
        self._log_complete = threading.Event()
        threading.Thread(target=_collect, args=(self.process, self._messages), daemon=True).start()
        log = (self.process.stderr, self._log, self._log_complete)
        threading.Thread(target=_collect_log, args=log, daemon=True).start()

    def run(self, job: bytes, rows: Array, timeout: float) -> Any:
        tag, size = f"thermoloop-{uuid.uuid4().hex}", STATUS_BYTES + 8 * rows.size
        if sys.platform != "win32" and os.fstat(self._file.fileno()).st_size < size:
            self._file.truncate(size)
        memory = shared_memory(self._file.fileno(), tag, size)
        self._status = np.ndarray(STATUS_VALUES, float, memory)
        shared = np.ndarray(rows.shape, float, memory, STATUS_BYTES)
        self._status[0], shared[:] = 0.0, rows
        self._plant: tuple[str, list[str]] = ("the worker process", [])
        self._log.clear()
        self._log_complete.clear()
        try:
            with suppress(OSError):  # a worker that has died is reported below, with its log
                assert self.process.stdin is not None
                surroundings = (str(Path.cwd()), dict(os.environ), sys.path)
                child.send(self.process.stdin, job, rows.shape, tag, surroundings)
            kind, value, *details, self.spent = self._await(shared, rows, timeout)
        except BaseException:
            self.dismiss()  # before the last copy, so that nothing is written after it
            raise
        finally:
            rows[:] = shared
        self._log_complete.wait(2.0)
        if kind == "returned":
            fmu_log.log.lines.clear()
            fmu_log.log.lines.extend(fmu_log.cleaned(self._log.copy()))
            return pickle.loads(value)
        if kind == "lacks":
            raise _ModuleLacking(value)
        error = pickle.loads(value)
        if type(error) is SimulationError:  # some FMUs print their reasons instead of logging them
            error.args = (fmu_log.with_log(str(error), self._log.copy()),)
        raise error from child.ChildTraceback(f"\n{details[0]}")

    def may_blame_reuse(self, error: BaseException) -> bool:
        """What an earlier instance left behind shows as a crash, or as a failure to start."""
        at_start = isinstance(error, SimulationError) and self._status[0] == 0
        return at_start or isinstance(error, WorkerCrashedError)

    def _await(self, shared: Array, rows: Array, timeout: float) -> tuple[Any, ...]:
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
                killed = -(self.process.returncode or 0) in _KILLING_SIGNALS
                self.dismiss()
                ending = how_it_ended(self.process.returncode)
                if killed:
                    raise self._failure(
                        WorkerKilledError, f"was killed from outside ({ending}), perhaps for want of memory"
                    )
                raise self._failure(WorkerCrashedError, f"crashed ({ending})")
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
                    WorkerLostError,
                    f"hung: the run made no progress for {timeout:g} s and was stopped. "
                    "If it is only slow, raise the timeout",
                )

    def _failure(self, kind: type[WorkerLostError], what: str) -> WorkerLostError:
        self._log_complete.wait(2.0)
        plant, names = self._plant
        inputs = zip(names, self._status[1:], strict=False)
        return kind(fmu_log.explain(f"{plant} {what}", self._status[0], inputs, self._log.copy()))


def _collect(process: subprocess.Popen[bytes], messages: queue.SimpleQueue[child.Message]) -> None:
    for message in child.messages(process):
        messages.put(message)
    messages.put(("gone",))


def _collect_log(pipe: IO[bytes], log: deque[str], complete: threading.Event) -> None:
    with pipe:
        while line := pipe.readline(4096):
            if line.startswith(LOG_MARK):
                complete.set()
            else:
                log.append(line.decode(errors="replace"))
    complete.set()


def _dismiss(process: subprocess.Popen[bytes], file: IO[bytes], owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's worker alone
        child.kill(process)
        file.close()
