"""A bench that counts the plant's steps, so that no decision need depend on the clock."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from controllers import Bench, Controller, Dataset, DesignError, ExperimentError, Loop
from cosim.progress import stage

T = TypeVar("T")

DEFAULT_STEPS = 1_000_000
FIXED_STEP_FACTOR = 20
"""An FMU with a fixed step gets this many times the default, since its steps are many and cheap."""


class BudgetError(DesignError):
    """The next run would take more steps than are left."""


@dataclass
class Budget:
    steps: int
    grid: float | None = None
    """The FMU's fixed step, if it has one: a longer step counts as several."""
    spent: int = 0

    def cost(self, samples: int, step: float) -> int:
        return samples * max(round(step / (self.grid or step)), 1)

    def samples_left(self, step: float) -> int:
        return (self.steps - self.spent) // self.cost(1, step)

    def spend(self, samples: int, step: float) -> None:
        if samples > self.samples_left(step):
            raise BudgetError(
                f"The budget of {self.steps:,} steps ran out before there was a design to test. "
                "Raise --budget."
            )
        self.spent += self.cost(samples, step)

    def stage(self, text: str) -> AbstractContextManager[None]:
        return stage(f"{text} ({self.spent:,} of {self.steps:,} steps used)", lambda: self.spent / self.steps)


@dataclass
class MeteredBench:
    """It stores nothing between commands: with a warm cache, the same budget would buy another design."""

    bench: Bench
    budget: Budget
    loop: Loop
    identification: Mapping[str, Any] = field(default_factory=dict)
    longest_run: float = math.inf
    """Seconds. A longer one fails, which ends a search for ever slower responses."""

    def baseline(self) -> None:
        return None

    def run(
        self,
        samples: int,
        signals: Mapping[str, ArrayLike] | None = None,
        *,
        step: float | None = None,
        controller: Controller | None = None,
        dither: Mapping[str, ArrayLike] | None = None,
        noise: bool = False,
    ) -> Dataset:
        if samples * (step or self.loop.step) > self.longest_run:
            raise ExperimentError("The run would last far longer than the plant remembers.")
        self.budget.spend(samples, step or self.loop.step)
        return self.bench.run(samples, signals, step=step, controller=controller, dither=dither, noise=noise)

    def remember(self, key: str, compute: Callable[[], Any]) -> Any:
        return compute()

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        return compute()
