"""Identified local models as one hybrid model, in signals that are scaled alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError
from controllers.hybrid.basis import Family
from controllers.hybrid.mld import MixedLogical
from controllers.identification import LinearModel
from controllers.mpc.plant import Scaling, modelled_outputs
from controllers.signals import Array, Dataset, Loop

RISEN = 0.7
"""A response has risen at this share of its peak."""
WEAK = 0.2
"""The share of an output's strongest response below which another is too weak to set the horizon."""


@dataclass(frozen=True, eq=False)
class HybridPlant:
    """A unit is 1 % of an input's range, or of how far the inputs' ranges move an output.

    The inputs are the manipulated ones and then the measured disturbances. The controlled outputs come first.
    """

    family: Family
    inputs: Scaling
    outputs: Scaling
    direct: Array
    """For each region, the part of an input's effect that shows at once. `family` has the rest."""
    rise: int
    """Samples that the slowest strong response takes to rise, in the middle of the range."""

    @classmethod
    def of(cls, models: Sequence[LinearModel], loop: Loop, schedule: str) -> "HybridPlant":
        inputs, outputs, m = (
            (*loop.manipulated, *loop.disturbances),
            modelled_outputs(loop),
            len(loop.manipulated),
        )
        row = outputs.index(schedule)
        models = [model.select(inputs, outputs).resampled(loop.step) for model in models]
        models.sort(key=lambda model: model.y0[row])
        for model in models:
            if not model.stable:
                raise DesignError(
                    f'The model at {schedule} = {model.y0[row]:g} does not settle. Use type = "mpc" for a plant '
                    "that integrates or is unstable, or leave out this working point."
                )
        slowest = max(np.abs(model.poles).max(initial=0.5) for model in models)
        samples = min(int(4 / (1 - slowest)) + max(model.order for model in models), 20_000)
        responses = np.array([model.step_response(samples) for model in models])
        peaks = np.abs(responses).max(axis=1)
        typical = np.median(peaks, axis=0)

        u0, y0 = np.array([model.u0 for model in models]), np.array([model.y0 for model in models])
        spans = np.array([loop.signals[name].max - loop.signals[name].min for name in inputs])
        spans = _usable(spans, _usable(np.abs(u0).max(axis=0), 1.0))
        reach = _usable((typical * spans)[:, :m].max(axis=1), 1.0)
        strongest = (typical / reach[:, None]).max(axis=0)
        spans[m:] = 1 / _usable(strongest[m:], 1.0)
        u, y = (
            Scaling(inputs, u0.mean(axis=0), spans / 100),
            Scaling(tuple(outputs), y0.mean(axis=0), reach / 100),
        )

        strong = (typical * spans >= WEAK * reach[:, None]) & (np.arange(len(inputs)) < m)
        rises = (np.abs(responses) >= RISEN * peaks[:, None]).argmax(axis=1)[:, strong].max(axis=1, initial=1)
        scaled = [
            replace(
                model,
                B=model.B * u.scale,
                C=model.C / y.scale[:, None],
                D=np.empty(0),
                K=None,
                u0=(model.u0 - u.offset) / u.scale,
                y0=(model.y0 - y.offset) / y.scale,
            )
            for model in models
        ]
        direct = np.array([model.D * u.scale / y.scale[:, None] for model in models])
        return cls(Family.of(scaled, row), u, y, direct, int(np.median(rises)))

    def simulate(self, data: Dataset) -> Dataset:
        """The MLD model's outputs for the inputs of `data`, from rest at its first row. It reads no other output."""
        u = (data.matrix(self.inputs.names) - self.inputs.offset) / self.inputs.scale
        y = (data.matrix(self.outputs.names)[0] - self.outputs.offset) / self.outputs.scale
        pwa = self.family.affine()
        wide = np.full(pwa.order, 100 * max(np.abs(u).max(), np.abs(y).max(), 1.0))
        mld = MixedLogical.from_pwa(pwa, (-wide, wide), (u.min(axis=0), u.max(axis=0)))
        states = mld.simulate(u[:-1], self.family.at_rest(u[0], y))
        outputs = states @ mld.C.T * self.outputs.scale + self.outputs.offset
        return Dataset(data.step, dict(zip(self.outputs.names, outputs.T, strict=True)), data.units)


def _usable(values: Array, otherwise: Array | float) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, otherwise)
