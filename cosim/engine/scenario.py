"""What a run does to the plant, worked out before it starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controllers.signals import Array
from cosim.engine.faults import Channel
from cosim.engine.outlook import Timeline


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
