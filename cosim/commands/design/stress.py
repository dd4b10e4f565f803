"""What a real plant does to a loop and a model does not, put between a controller and the FMU."""

from collections import deque
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from controllers import Controller, Loop, Sample
from cosim.commands.design.sequence import LevelSequence
from cosim.engine.master import EndOfExperiment

GAIN = 1.5
"""The loop gain is raised by half, as wear, fouling or another load may do."""
DELAY = 0.5
"""Of the loop's own dead time, and at least one sample."""
NOISE = 0.01
"""The sensor's standard deviation, as a share of the output's smallest step."""
LOAD = 0.1
"""Of an input's range, or half of the room that the input has left."""
JITTER = 0.1
"""The most that noise may shake an input: its standard deviation, as a share of its range."""


@dataclass(frozen=True)
class Stress:
    gain: float = 1.0
    delay: int = 0
    """Samples."""
    noise: Mapping[str, float] = field(default_factory=dict)
    load: Mapping[str, float] = field(default_factory=dict)
    """Added to the inputs after the first hold."""


@dataclass
class Stressed(Controller):
    """Leads a controller through a sequence of levels, under a stress that it is not told of.

    The controller takes its own last move for the one that the plant got. To the bench, the measured
    disturbances of its `loop` are further moves, since only this knows when their steps are due.
    """

    controller: Controller
    loop: Loop
    sequence: LevelSequence
    stress: Stress

    def start(self, loop: Loop) -> None:
        self.controller.start(self.loop)
        self._sequence = deepcopy(self.sequence)
        self._random = np.random.default_rng(0)
        self._moves: deque[dict[str, float]] = deque(maxlen=self.stress.delay + 1)
        self._rows: dict[str, list[float]] = {
            name: [] for name in (*self.loop.controlled, *self.loop.manipulated)
        }
        self._samples = 0

    def step(self, sample: Sample) -> Mapping[str, float]:
        loop, stress, sequence = self.loop, self.stress, self._sequence
        if self._samples == sequence.due:
            sequence.look(self._rows)
            if sequence.over:
                raise EndOfExperiment
        self._samples += 1
        level = sequence.level
        setpoints, disturbances = (
            {name: level[name] for name in each} for each in (loop.controlled, loop.disturbances)
        )
        readings = {y: aim + stress.gain * (sample.measured[y] - aim) for y, aim in setpoints.items()}
        readings |= disturbances
        for name, size in stress.noise.items():
            readings[name] += size * self._random.standard_normal()
        if not self._moves:
            self._moves.extend([{u: sample.inputs[u] for u in loop.manipulated}] * (stress.delay + 1))
        answer = self.controller.step(Sample(sample.time, readings, setpoints, dict(self._moves[-1])))
        self._moves.append({**self._moves[-1], **answer})
        load = stress.load if sequence.judged else {}
        moves = {u: move + load.get(u, 0.0) for u, move in self._moves[0].items()}
        for name, column in self._rows.items():
            column.append(moves[name] if name in moves else sample.measured[name])
        return moves | disturbances
