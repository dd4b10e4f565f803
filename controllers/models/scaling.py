"""The signals of a predictive controller, each scaled to about one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controllers.signals import Array, Loop


@dataclass(frozen=True)
class Scaling:
    """Named signals, each of which is `offset + scale * (its scaled value)`."""

    names: tuple[str, ...]
    offset: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, part: slice) -> "Scaling":
        return Scaling(self.names[part], self.offset[part], self.scale[part])

    def scaled(self, values: Array) -> Array:
        return (values - self.offset) / self.scale

    def unscaled(self, values: Array) -> dict[str, Array]:
        """By name, from a column for each signal."""
        return dict(zip(self.names, (self.offset + self.scale * values).T, strict=True))

    def weights(self, defaults: Array, given: Mapping[str, float]) -> Array:
        """Scaled weights for the first signals: `defaults`, but for those `given` in their own units."""
        weights = defaults.copy()
        for name, weight in given.items():
            i = self.names.index(name)
            weights[i] = weight * self.scale[i] ** 2
        return weights


@dataclass(frozen=True)
class Scales:
    """u, d and y: the loop's manipulated inputs, its measured disturbances, and its `modelled_outputs`."""

    inputs: Scaling
    disturbances: Scaling
    outputs: Scaling


def modelled_outputs(loop: Loop) -> list[str]:
    """The controlled outputs, then the other measured outputs that a soft limit or a price involves."""
    references = {other for signal in loop.signals.values() for other in signal.max_above}
    others = [
        name
        for name, signal in loop.measured.items()
        if signal.max_above
        or signal.priced
        or name in references
        or math.isfinite(signal.min)
        or math.isfinite(signal.max)
    ]
    return [*loop.controlled, *others]
