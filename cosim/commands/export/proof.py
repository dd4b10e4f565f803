"""Running a study with the exported binary in the loop, and the Python controller beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllers import Controller, DesignError, Diagnostics, Loop, Sample
from controllers.export.source import AGREEMENT, Source, span
from controllers.signals import Array
from cosim.engine.closed_loop import INTERRUPTED, ControllerRun, close_loop
from cosim.engine.fmu_controller import FMUController
from cosim.engine.rig import Rig
from fmu import Member

VECTOR_SAMPLES = 2000
"""The test vector is the start of the run, up to so many samples."""
GAP = "difference"


@dataclass(frozen=True)
class Proof:
    samples: int
    difference: float
    """The largest, as a share of that input's range."""
    test_vector: Array


class SideBySide(Controller):
    """The exported controller drives the plant, and the original is asked what it would have done."""

    def __init__(self, exported: FMUController, original: Controller, inputs: Mapping[str, float]) -> None:
        """`inputs` are all those of the exported controller, with their start values."""
        self._exported, self._original, self._inputs = exported, original, dict(inputs)

    def start(self, loop: Loop) -> None:
        self._exported.start(loop)
        self._original.start(loop)
        self._spans = {name: span(signal) for name, signal in loop.manipulated.items()}
        self._gaps: dict[str, list[float]] = {name: [] for name in self._spans}
        self._vector: list[float] = []
        self._left = VECTOR_SAMPLES

    def step(self, sample: Sample) -> Mapping[str, float]:
        moves, expected = self._exported.step(sample), self._original.step(sample)
        for name, gaps in self._gaps.items():
            gaps.append(abs(moves[name] - expected[name]) / self._spans[name])
        if self._left:
            self._left -= 1
            inputs = (self._inputs | self._exported.inputs).values()
            self._vector += [sample.time, *inputs, *(expected[name] for name in self._spans)]
        return moves

    def diagnostics(self) -> Diagnostics:
        """They are the one way back from a worker process."""
        self._exported.diagnostics()
        return Diagnostics(
            traces={f"{GAP} {name}": gaps for name, gaps in self._gaps.items()} | {"": self._vector}
        )


def prove(rig: Rig, name: str, original: Controller, source: Source, fmu: Path) -> Proof:
    """Raises DesignError unless the whole run finishes with every move in agreement."""
    inputs, moves = (
        {key: each.start for key, each, _ in source.ports.elements()},
        list(source.loop.manipulated),
    )
    run = ControllerRun(name)
    close_loop(rig, run, SideBySide(FMUController(Member(fmu)), original, inputs), " as exported")
    if run.status == INTERRUPTED:
        raise KeyboardInterrupt
    if not run.ok:
        raise DesignError(f"The export of {name} is not proven, so nothing was written: {run.status}")
    traces = run.diagnostics.traces
    gaps = np.array([traces[f"{GAP} {u}"] for u in moves]).T
    if len(wrong := np.argwhere(~(gaps <= AGREEMENT))):
        k, j = wrong[0]
        raise DesignError(
            f"At t = {rig.time[k]:g} s the exported {name} differs from Python's by {gaps[k, j]:.2g} of the "
            f'range of "{moves[j]}", and {AGREEMENT:g} is allowed. Nothing was written.'
        )
    return Proof(len(gaps), float(gaps.max()), np.reshape(traces[""], (-1, 1 + len(inputs) + len(moves))))
