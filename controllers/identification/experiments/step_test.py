"""The open-loop step test, of which every other open-loop experiment is made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.base import Bench
from controllers.errors import ExperimentError
from controllers.signals import Array, Dataset
from controllers.tuning.settling import BAND, has_settled

MOST_PLANT_STEPS = 50_000
"""In one run that is divided into shorter steps."""


@dataclass(frozen=True)
class StepTest:
    """Moves of the inputs about one operating point, each on a fresh plant.

    A response is the difference between a run with the move and a run without it, so the plant need not
    start at rest, nor ever come to it. Arrays have a row for each sample and a column for each output.
    """

    bench: Bench
    point: Mapping[str, float]
    """The inputs. Those left out stay at their nominal values."""
    outputs: Sequence[str]
    step: float
    """Seconds between samples."""
    lead: int = 0
    """Samples at the operating point before a move."""
    longest_step: float = math.inf
    """Some FMUs are right only at short steps, so the plant takes none longer than this between samples."""
    plant_steps: int = 0
    """It takes shorter ones still, down to the loop's step, as far as a run stays within this many."""
    _free_runs: dict[int, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    def run(
        self, samples: int, inputs: Mapping[str, ArrayLike] | None = None, noise: bool = False
    ) -> Dataset:
        """A run from the very start, in which `inputs` take the place of the point's."""
        count = self._steps_per_sample(samples)
        held = {
            u: np.repeat(np.broadcast_to(values, samples), count)
            for u, values in {**self.point, **(inputs or {})}.items()
        }
        data = self.bench.run(samples * count, held, step=self.step / count, noise=noise)
        loop = self.bench.loop
        names = (*loop.manipulated, *loop.disturbances, *self.outputs)
        return require_finite(Dataset(self.step, {name: data[name][::count] for name in names}, data.units))

    def free_response(self, samples: int) -> Array:
        """The outputs with the inputs held, through the lead and `samples` more."""
        if samples not in self._free_runs:
            self._free_runs[samples] = self.run(self.lead + samples).matrix(self.outputs)
        return self._free_runs[samples]

    def response(self, moves: Mapping[str, ArrayLike], samples: int) -> Array:
        """The change of the outputs when inputs leave the point by `moves`: a step's size, or a sequence."""
        return self._responses([moves], samples)[0]

    def responses(self, sizes: Mapping[str, float], shape: Array) -> Array:
        """Samples by outputs by inputs: each input in turn follows `shape` times its size.

        An input with no room above moves the other way, and its response is scaled to match.
        """
        moves = {}
        for u, size in sizes.items():
            signal = self.bench.loop.signals[u]
            above, below = signal.max - self.point[u], self.point[u] - signal.min
            moves[u] = min(size, above) if above >= min(size, below) else -min(size, below)
        moved = [u for u in sizes if moves[u]]
        found = dict(
            zip(moved, self._responses([{u: moves[u] * shape} for u in moved], len(shape)), strict=True)
        )
        still = np.zeros((len(shape), len(self.outputs)))
        return np.stack(
            [found[u] * size / moves[u] if moves[u] else still for u, size in sizes.items()], axis=-1
        )

    def _responses(self, tests: Sequence[Mapping[str, ArrayLike]], samples: int) -> list[Array]:
        def outputs(moves: Mapping[str, ArrayLike]) -> Array:
            inputs = {
                u: self.point[u] + np.r_[np.zeros(self.lead), np.broadcast_to(move, samples)]
                for u, move in moves.items()
            }
            return self.run(self.lead + samples, inputs).matrix(self.outputs)

        if samples in self._free_runs:
            runs = self.bench.side_by_side(outputs, tests)
        else:
            self._free_runs[samples], *runs = self.bench.side_by_side(outputs, [{}, *tests])
        return [(run - self._free_runs[samples])[self.lead :] for run in runs]

    def settled_response(
        self, moves: Mapping[str, float], samples: int, longest: float
    ) -> tuple[Array, float] | None:
        """A step response that has settled and its sample time, which is tripled until one does.

        The lead grows with it. None if a response of `longest` seconds has not settled, or is zero.
        """
        test = self
        while True:
            response = test.response(moves, samples)
            if response[-1].all() and has_settled(response - response[-1], BAND * np.abs(response[-1])):
                return response, test.step
            if samples * test.step >= longest:
                return None
            test = replace(test, step=3 * test.step)

    def steady_state(self, inputs: Mapping[str, float], samples: int) -> Array:
        """The outputs after `samples` with the `inputs` held from the start."""
        final: Array = self.run(samples, inputs).matrix(self.outputs)[-1]
        return final

    def staircase(self, levels: Mapping[str, ArrayLike], holds: ArrayLike, noise: bool = False) -> Dataset:
        """A run in which inputs take their `levels` in turn, each for its number of samples in `holds`."""
        counts = np.asarray(holds, int)
        inputs = {u: np.repeat(values, counts) for u, values in levels.items()}
        return self.run(int(counts.sum()), inputs, noise)

    def _steps_per_sample(self, samples: int) -> int:
        ratio = round(self.step / self.bench.loop.step)
        choices = [n for n in range(1, min(MOST_PLANT_STEPS // samples, ratio) + 1) if ratio % n == 0]
        sound = [n for n in choices or [1] if self.step / n <= self.longest_step * (1 + 1e-9)]
        if not sound:
            raise ExperimentError(
                f"The plant fails at steps over {self.longest_step:g} s, and is too slow to be tested at "
                "those."
            )
        return max(n for n in sound if n == sound[0] or n * samples <= self.plant_steps)


def require_finite(data: Dataset) -> Dataset:
    for name, values in data.signals.items():
        if not (np.abs(values) < 1e100).all():
            raise ExperimentError(f"{name} ran away, or gave no reading, during an experiment on the plant.")
    return data
