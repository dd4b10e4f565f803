"""What a real plant does to a loop and a model does not, put between a controller and the FMU."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controllers import Controller, Loop, Sample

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
    """The controller is not told: it takes its own last move for the one that the plant got."""

    controller: Controller
    stress: Stress
    load_from: int

    def start(self, loop: Loop) -> None:
        self.controller.start(loop)
        self._random = np.random.default_rng(0)
        self._moves: deque[dict[str, float]] = deque(maxlen=self.stress.delay + 1)
        self._samples = 0

    def step(self, sample: Sample) -> Mapping[str, float]:
        stress, measured = self.stress, sample.measured
        for y, setpoint in sample.setpoints.items():
            measured[y] = setpoint + stress.gain * (measured[y] - setpoint)
        for name, size in stress.noise.items():
            measured[name] += size * self._random.standard_normal()
        if not self._moves:
            self._moves.extend([sample.inputs] * (stress.delay + 1))
        sample.inputs = dict(self._moves[-1])
        self._moves.append({**self._moves[-1], **self.controller.step(sample)})
        self._samples += 1
        load = stress.load if self._samples > self.load_from else {}
        return {u: move + load.get(u, 0.0) for u, move in self._moves[0].items()}
