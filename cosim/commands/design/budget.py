"""A bench that counts the plant's steps, so that no decision need depend on the clock."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from controllers import Bench, Controller, Dataset, DesignError, ExperimentError, Loop
from cosim.progress import stage
from fmu import Member

Item = TypeVar("Item")
T = TypeVar("T")

DEFAULT_STEPS = 1_000_000
VARIABLE_STEPS = 600_000_000
"""A large FMU's default, in steps times variables: ten minutes, at a building's microsecond for each."""
FIXED_STEPS = 20_000_000
"""The default for an FMU with a fixed step, whose steps are many and cheap: about a quarter of an hour."""
INNER_STEPS = 200
"""So many steps of a fixed-step solver inside an FMU cost as much as one call of it."""
FIXED_STEP_TOOLS = ("20-sim",)
"""Their FMUs take any step, and make it of steps of their default experiment's size."""


class BudgetError(DesignError):
    """The next run would take more steps than are left."""


@dataclass
class Budget:
    steps: int
    stride: float = math.inf
    """The most seconds that count as one step. It is finite for an FMU that costs by the time simulated."""
    spent: int = 0
    reserved: int = 0
    """For work that comes later, or goes on beside this."""

    @classmethod
    def of(cls, member: Member, steps: int | None) -> "Budget":
        description, stride = member.archive.description, math.inf
        if side := description.interfaces.get("co-simulation"):
            known = any(tool in description.tool for tool in FIXED_STEP_TOOLS)
            own = member.grid()[0] or (known and description.experiment.get("stepSize")) or math.inf
            stride = own * (INNER_STEPS if side.variable_step else 1)
        usual = min(DEFAULT_STEPS, VARIABLE_STEPS // len(description.variables))
        return cls(int(steps or (FIXED_STEPS if math.isfinite(stride) else usual)), stride)

    @property
    def left(self) -> int:
        return self.steps - self.reserved - self.spent

    @property
    def seconds_left(self) -> float:
        """Of plant time. Infinite, unless the FMU costs by that."""
        return max(self.left, 1) * self.stride

    def cost(self, samples: int, step: float) -> int:
        return round(samples * max(step / self.stride, 1))

    def samples_left(self, step: float) -> int:
        return int(self.left / max(step / self.stride, 1))

    def spend(self, samples: int, step: float) -> None:
        if samples > self.samples_left(step):
            raise BudgetError(
                f"The budget of {self.steps:,} steps ran out before there was a design to test. "
                "Raise --budget."
            )
        self.spent += self.cost(samples, step)

    def refund(self, samples: int, step: float) -> None:
        self.spent -= self.cost(samples, step)

    @contextmanager
    def limited_to(self, steps: float) -> Iterator[None]:
        before, self.reserved = self.reserved, self.steps - self.spent - int(steps)
        try:
            yield
        finally:
            self.reserved = before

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
        """A run that its controller ends early costs only the steps that it took."""
        step = step or self.loop.step
        if samples * step > self.longest_run:
            raise ExperimentError("The run would last far longer than the plant remembers.")
        self.budget.spend(samples, step)
        data = self.bench.run(samples, signals, step=step, controller=controller, dither=dither, noise=noise)
        self.budget.refund(samples - len(data), step)
        return data

    def side_by_side(self, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """Each call gets an equal share of the budget and is seen through, so their order cannot matter."""
        budget, before, items = self.budget, self.budget.spent, list(items)
        share = budget.left / max(len(items), 1)

        def metered(item: Item) -> tuple[Any, DesignError | None, int]:
            budget.spent = before  # in another process this is a copy
            with budget.limited_to(share):
                try:
                    return function(item), None, budget.spent - before
                except DesignError as error:
                    return None, error, budget.spent - before

        outcomes = self.bench.side_by_side(metered, items)
        budget.spent = before + sum(spent for _, _, spent in outcomes)
        if error := next((error for _, error, _ in outcomes if error), None):
            raise error
        return [result for result, _, _ in outcomes]

    def remember(self, key: str, compute: Callable[[], Any]) -> Any:
        return compute()

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        return compute()
