"""What the benchmarks share.

A benchmark is a module named `bench_*.py` in this folder with a function `measure()` that yields `Figure`s.
It runs ThermoLoop and its peer in the same process, and calls `agree` on their answers.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """One measured figure beside its target."""

    title: str
    value: float
    unit: str  # "x" for a ratio
    at_least: float = -math.inf
    at_most: float = math.inf
    detail: str = ""  # the raw measurements behind a ratio

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most


def best_of(repeats: int, job: Callable[[], T]) -> tuple[float, T]:
    """The shortest wall time of `job` in seconds, and its last answer."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - began)
    return min(seconds), answer


def agree(what: str, ours: ArrayLike, peers: ArrayLike, tolerance: float) -> None:
    """Stop unless both answers are the same within an absolute tolerance: else their times say nothing."""
    gap = float(np.max(np.abs(np.asarray(ours, float) - np.asarray(peers, float))))
    if not gap <= tolerance:
        raise AssertionError(f"{what}: the answers differ by {gap:.3g}, more than {tolerance:.3g}")
