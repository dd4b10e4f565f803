"""Offering work to the pool, and doing what others have offered. It is the same in every process."""

import pickle
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from cosim.parallel.pickling import pickled
from cosim.parallel.scheduler import Job, Outcome
from fmu.runtime.child import ChildTraceback, pickled_error

Item = TypeVar("Item")
T = TypeVar("T")


class CutShort(KeyboardInterrupt):
    """Raised by a job that Ctrl-C has ended, and that has a result all the same."""

    def __init__(self, result: object) -> None:
        super().__init__()
        self.result = result


@dataclass(frozen=True)
class Link:
    """The running code's way to the scheduler."""

    ask: Callable[..., Any]
    """Calls the `Scheduler` method of that name."""
    needed_by: tuple[str, ...] = ()
    waits: list[str] = field(default_factory=list)
    """The values that the process is waiting for."""


_link: ContextVar[Link | None] = ContextVar("link", default=None)
_in_turn = ContextVar("in_turn", default=False)


def current_link() -> Link | None:
    return _link.get()


def linked(link: Link | None) -> AbstractContextManager[None]:
    return _setting(_link, link)


def in_turn(wanted: bool = True) -> AbstractContextManager[None]:
    """Within, `side_by_side` keeps every job in this process."""
    return _setting(_in_turn, wanted or _in_turn.get())


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def is_waiting() -> bool:
    """Whether another process is computing what this one needs."""
    link = _link.get()
    return bool(link and link.waits)


def side_by_side(
    function: Callable[[Item], T], items: Iterable[Item], stays: Callable[[Item], bool] = lambda _: False
) -> list[T]:
    """`[function(item) for item in items]`, on as many cores as are free.

    A call may work on copies of `function` and its item, so it must hand back all that matters as its result.
    If several raise, the exception is that of the first item. Items for which `stays` holds are never copied,
    and neither is anything that cannot be pickled.
    """
    with Batch(function, items, stays) as batch:
        batch.finish()
    return [result for _, result in sorted(batch.results.items())]


def once(key: str, compute: Callable[[], T]) -> T:
    """`compute()`, or a copy of its result if any process of the pool has called it under this key."""
    link = _link.get()
    if link is None or key in link.needed_by:
        return compute()
    link.waits.append(key)
    try:
        while isinstance(answer := link.ask("await_value", key), Job):
            do(link, answer)
    finally:
        link.waits.pop()
    if answer:
        copied: T = pickle.loads(answer)
        return copied
    data = None
    try:
        with linked(replace(link, needed_by=(*link.needed_by, key))):
            value = compute()
        data = pickled(value)
        return value
    finally:
        link.ask("provide", key, data)


def do(link: Link, job: Job) -> None:
    """Do another process's job. If it cannot come here, or its result cannot go back, that one does it."""
    data = None
    try:
        with suppress(Exception):
            function, item = pickle.loads(job.function), pickle.loads(job.item)
            try:
                with linked(replace(link, needed_by=job.needed_by)), _setting(_in_turn, False):
                    data = pickled((function(item), None, ""))
            except CutShort as cut:
                data = pickled((cut.result, None, ""))
            except Exception as error:
                data = pickled((None, pickled_error(error), traceback.format_exc()))
    finally:
        link.ask("finish", job.batch, Outcome(job.position, data))


class Batch(Generic[Item, T]):
    """`side_by_side` for a caller that keeps the `results`, by position, when Ctrl-C ends the work."""

    def __init__(
        self,
        function: Callable[[Item], T],
        items: Iterable[Item],
        stays: Callable[[Item], bool] = lambda _: False,
    ) -> None:
        self.results: dict[int, T] = {}
        self._function, self._items, self._stays = function, list(items), stays
        self._errors: dict[int, BaseException] = {}
        self._name, self._offered = uuid.uuid4().hex, set[int]()
        link = _link.get()
        self._link = link and replace(link, needed_by=(*link.needed_by, self._name))

    def __enter__(self) -> Self:
        link = self._link
        movable = [position for position, item in enumerate(self._items) if not self._stays(item)]
        if len(movable) == len(self._items):
            del movable[:1]  # this process begins with it
        if link and movable and not _in_turn.get() and (function := pickled(self._function)):
            jobs = [
                Job(self._name, position, link.needed_by, function, data)
                for position in movable
                if (data := pickled(self._items[position]))
            ]
            self._offered = {job.position for job in jobs}
            if jobs:
                self._ask("offer", jobs)
        return self

    def __exit__(self, *_: object) -> None:
        if self._offered:
            self._ask("withdraw")

    def finish(self) -> None:
        elsewhere = set()
        for position in sorted(range(len(self._items)), key=self._offered.__contains__):
            if position in self._offered and not self._ask("take_back", position):
                elsewhere.add(position)
            elif self._matters(position):
                self._do_here(position)
        while any(map(self._matters, elsewhere)):
            outcome = self._next_outcome()
            elsewhere.remove(outcome.position)
            if not self._received(outcome) and self._matters(outcome.position):
                self._do_here(outcome.position)
        if self._errors:
            raise self._errors[min(self._errors)]

    def interrupt(self) -> None:
        """Pass Ctrl-C on to the jobs that run elsewhere, and collect what they have."""
        for _ in self._ask("interrupt") if self._offered else ():
            self._received(self._next_outcome())

    def _matters(self, position: int) -> bool:
        return all(position < failed for failed in self._errors)

    def _ask(self, method: str, *arguments: object) -> Any:
        assert self._link
        return self._link.ask(method, self._name, *arguments)

    def _do_here(self, position: int) -> None:
        try:
            with linked(self._link):
                self.results[position] = self._function(self._items[position])
        except CutShort as cut:
            self.results[position] = cut.result  # type: ignore[assignment]
            raise
        except Exception as error:
            self._errors[position] = error

    def _next_outcome(self) -> Outcome:
        assert self._link
        while isinstance(answer := self._ask("await_batch"), Job):
            do(self._link, answer)
        outcome: Outcome = answer
        return outcome

    def _received(self, outcome: Outcome) -> bool:
        try:
            result, error, trace = pickle.loads(outcome.pickled or b"")
            if error:
                self._errors[outcome.position] = pickle.loads(error)
                self._errors[outcome.position].__cause__ = ChildTraceback(f"\n{trace}")
            else:
                self.results[outcome.position] = result
        except Exception:
            return False
        return True
