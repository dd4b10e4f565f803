"""The plant's ports by the names of the loop's signals.

An FMU's worker process needs this and nothing of a study, whose imports would double its start-up.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from controllers import Loop
from fmu import Assembly, Port


@dataclass(frozen=True)
class Wiring:
    """How a study's signals attach to the plant, by their study names."""

    assembly: Assembly
    loop: Loop
    inputs: Mapping[str, Port]
    """The manipulated inputs, the measured disturbances, then the unmeasured ones."""
    outputs: Mapping[str, Port]
    """The outputs that are only recorded, then those with a sensor."""
    start: float = 0.0
    """The plant's own clock at the first row."""

    @property
    def disturbances(self) -> list[str]:
        return list(self.inputs)[len(self.loop.manipulated) :]

    @property
    def sensors(self) -> list[str]:
        """Signals that reach the controller from the plant, before soft sensors."""
        return [*(name for name in self.outputs if name in self.loop.signals), *self.loop.disturbances]

    @property
    def columns(self) -> list[str]:
        """Of the table that a run fills."""
        readings = dict.fromkeys([*self.sensors, *self.loop.soft_sensors])
        return [
            "time",
            *self.outputs,
            *self.inputs,
            *(f"{name}.measured" for name in readings),
            *(f"{name}.commanded" for name in self.loop.manipulated),
        ]
