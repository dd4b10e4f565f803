"""What a run does to the plant, worked out before it starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controllers.signals import Array
from cosim.engine.outlook import Timeline


@dataclass(frozen=True)
class Channel:
    """The way from a true value to a reading, or from a command to the plant: gain[k] * value + offset[k].

    Where `held`, the last value that came through stands.
    """

    gain: Array
    offset: Array
    held: np.ndarray

    def start(self) -> Callable[[int, float], float]:
        """For one run: what comes through at sample k."""
        gain, offset, held = self.gain.data, self.offset.data, self.held.data  # these give plain floats
        last = 0.0

        def passed(k: int, value: float) -> float:
            nonlocal last
            if not (k and held[k]):
                last = gain[k] * value + offset[k]
            return last

        return passed


@dataclass(frozen=True)
class Scenario:
    """All that happens to the plant from outside. Arrays have a row for each sample."""

    initial: Sequence[float]
    disturbances: Array
    setpoints: Array
    moves: Array | None = None
    """The manipulated inputs in open loop; in closed loop, added to the controller's."""
    sensors: Mapping[str, Channel] = field(default_factory=dict)
    actuators: Mapping[str, Channel] = field(default_factory=dict)
    parameter_changes: Mapping[int, Sequence[tuple[str, float]]] = field(default_factory=dict)
    timelines: Mapping[str, Timeline] = field(default_factory=dict)
    """What a controller may ask about, by the name that `Sample.ahead` takes."""

    @property
    def samples(self) -> int:
        return len(self.disturbances)


def stacked(columns: list[Array], samples: int) -> Array:
    return np.column_stack(columns) if columns else np.empty((samples, 0))
