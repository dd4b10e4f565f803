"""Which process does which job. The scheduler lives in the command's process, and sees only pickles.

A process offers a batch of jobs and does them itself from the front, while idle ones take them from the
back. One that has to wait, for its batch or for a value that another computes, meanwhile takes only jobs that
this batch or value depends on. So waiting never deadlocks (Wagner and Calder's leapfrogging, 1993).
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

T = TypeVar("T")
POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


class Job(NamedTuple):
    batch: str
    position: int
    needed_by: tuple[str, ...]
    """Its batch, and every batch and value that waits for that."""
    function: bytes
    item: bytes


class Outcome(NamedTuple):
    position: int
    pickled: bytes | None
    """None if the job could not be done elsewhere, and is back with the process that offered it."""


class PoolClosed(BaseException):
    """Ends the threads that still wait when the command is over."""


@dataclass
class _Batch:
    owner: int
    offered: dict[int, Job]
    taken: dict[int, int] = field(default_factory=dict)
    """The process that is at work on each."""
    outcomes: list[Outcome] = field(default_factory=list)


class Scheduler:
    """Each method's `who` is the number of the process that calls it. The command's own is 0."""

    def __init__(self, interrupt: Callable[[int], None]) -> None:
        self._interrupt = interrupt
        self._changed = threading.Condition()
        self._batches: dict[str, _Batch] = {}
        self._computing: dict[str, int] = {}
        self._values: dict[str, bytes] = {}
        self._closed = False

    def offer(self, who: int, batch: str, jobs: Sequence[Job]) -> None:
        with self._changed:
            self._batches[batch] = _Batch(who, {job.position: job for job in jobs})
            self._changed.notify_all()

    def take_back(self, who: int, batch: str, position: int) -> bool:
        """Whether nobody had begun the job. Now nobody will."""
        with self._changed:
            return self._batches[batch].offered.pop(position, None) is not None

    def interrupt(self, who: int, batch: str) -> list[int]:
        """Pass Ctrl-C on to the jobs that run, and drop the rest. Returns those whose outcome is to come."""
        with self._changed:
            found = self._batches[batch]
            found.offered.clear()
            for process in found.taken.values():
                self._interrupt(process)
            return [*found.taken, *(outcome.position for outcome in found.outcomes)]

    def withdraw(self, who: int, batch: str) -> None:
        with self._changed:
            self._batches.pop(batch, None)

    def take(self, who: int) -> Job:
        return self._when(lambda: self._job_for(who, None))

    def finish(self, who: int, batch: str, outcome: Outcome) -> None:
        with self._changed:
            if found := self._batches.get(batch):
                del found.taken[outcome.position]
                found.outcomes.append(outcome)
                self._changed.notify_all()

    def await_batch(self, who: int, batch: str) -> Outcome | Job:
        """The next outcome, or a job to do until there is one."""
        outcomes = self._batches[batch].outcomes
        return self._when(lambda: outcomes.pop(0) if outcomes else self._job_for(who, batch))

    def await_value(self, who: int, key: str) -> bytes | Job:
        """The value, or a job to do until it is there. No bytes mean that `who` is to compute it."""

        def answer() -> bytes | Job | None:
            if key in self._values:
                return self._values[key]
            if key in self._computing:
                return self._job_for(who, key)
            self._computing[key] = who
            return b""

        return self._when(answer)

    def provide(self, who: int, key: str, value: bytes | None) -> None:
        """With no value, the next process that wants it tries for itself."""
        with self._changed:
            del self._computing[key]
            if value is not None:
                self._values[key] = value
            self._changed.notify_all()

    def lose(self, who: int) -> None:
        """That process has died. What it was doing falls to the others."""
        with self._changed:
            self._batches = {name: batch for name, batch in self._batches.items() if batch.owner != who}
            for name, batch in self._batches.items():
                for position in [position for position, process in batch.taken.items() if process == who]:
                    self.finish(who, name, Outcome(position, None))
            for key in [key for key, process in self._computing.items() if process == who]:
                self.provide(who, key, None)

    def await_backlog(self, jobs: int) -> None:
        """Until at least so many jobs wait for a process."""
        self._when(lambda: sum(len(batch.offered) for batch in self._batches.values()) >= jobs or None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _job_for(self, who: int, needed_by: str | None) -> Job | None:
        for batch in self._batches.values():
            job = next(reversed(batch.offered.values()), None)
            if job and (needed_by is None or needed_by in job.needed_by):
                batch.taken[job.position] = who
                return batch.offered.pop(job.position)
        return None

    def _when(self, answer: Callable[[], T | None]) -> T:
        with self._changed:
            while not self._closed:
                if (found := answer()) is not None:
                    return found
                self._changed.wait(POLL_SECONDS)
        raise PoolClosed
