"""What the benchmarks share.

A benchmark is a module named `bench_*.py` in this folder with a function `measure()` that yields `Figure`s.
It times ThermoLoop and its peer with `in_turns`, and calls `agree` on their answers.
"""

import math
import os
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ROUNDS_VARIABLE = "BENCHMARK_ROUNDS"


@dataclass(frozen=True)
class Figure:
    """One measured figure beside its target."""

    title: str
    value: float
    unit: str  # "x" for a ratio
    at_least: float = -math.inf
    at_most: float = math.inf
    detail: str = ""  # the raw measurements behind a ratio
    rounds: Sequence[float] = ()  # of which `value` is the median

    @classmethod
    def median(cls, title: str, rounds: ArrayLike, unit: str, **more: Any) -> "Figure":
        values = np.ravel(rounds).tolist()
        return cls(title, statistics.median(values), unit, rounds=values, **more)

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most


@dataclass(frozen=True)
class Timing:
    """One side's seconds in each round, and its last answer."""

    seconds: np.ndarray
    answer: Any

    def per(self, count: int) -> "Timing":
        return Timing(self.seconds / count, self.answer)

    def __str__(self) -> str:
        median = float(np.median(self.seconds))
        scale, unit = (1, "s") if median >= 0.1 else (1e3, "ms") if median >= 1e-3 else (1e6, "us")
        return f"{median * scale:.3g} {unit}"


def processor_seconds() -> float:
    """Of this process, and of the children that it has waited for."""
    return time.process_time() + sum(os.times()[2:4])


def in_turns(
    *sides: Callable[..., Any],
    rounds: int = 5,
    clock: Callable[[], float] = processor_seconds,
    prepare: Sequence[Callable[[], Any]] = (),
) -> list[Timing]:
    """Run each side once a round, so that all meet the same moods of the machine.

    With a `prepare` for each side, that is called first, untimed, and the side is given its result.
    """
    seconds: list[list[float]] = [[] for _ in sides]
    answers: list[Any] = [None] * len(sides)
    for _ in range(rounds):
        for index, side in enumerate(sides):
            arguments = [prepare[index]()] if prepare else []
            began = clock()
            answers[index] = side(*arguments)
            seconds[index].append(clock() - began)
    return [Timing(np.array(each), answer) for each, answer in zip(seconds, answers, strict=True)]


def long_rounds() -> int:
    """For a benchmark whose round takes minutes."""
    return int(os.environ.get(ROUNDS_VARIABLE) or 3)


def speed_up(title: str, ours: Timing, peer: Timing, at_least: float = -math.inf, remark: str = "") -> Figure:
    """How many times faster ours is."""
    detail = f"{ours} against {peer}{remark}"
    return Figure.median(title, peer.seconds / ours.seconds, "x", at_least=at_least, detail=detail)


def time_ratio(title: str, ours: Timing, peer: Timing, at_most: float = math.inf, remark: str = "") -> Figure:
    """Our time over the peer's."""
    detail = f"{ours} against {peer}{remark}"
    return Figure.median(title, ours.seconds / peer.seconds, "x", at_most=at_most, detail=detail)


def agree(what: str, ours: ArrayLike, peers: ArrayLike, tolerance: float) -> None:
    """Stop unless both answers are the same within an absolute tolerance: else their times say nothing."""
    gap = float(np.max(np.abs(np.asarray(ours, float) - np.asarray(peers, float))))
    if not gap <= tolerance:
        raise AssertionError(f"{what}: the answers differ by {gap:.3g}, more than {tolerance:.3g}")
