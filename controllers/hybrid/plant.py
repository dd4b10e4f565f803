"""Identified local models as one hybrid model, in signals that are scaled alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError, SettingsError
from controllers.hybrid.basis import Family, Lead
from controllers.hybrid.mld import MixedLogical
from controllers.identification import LinearModel
from controllers.models.scaling import Scales, Scaling, modelled_outputs
from controllers.signals import Array, Dataset, Loop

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
    variation: float
    """The most that the local models' step responses differ, as a share of the output's strongest."""

    @classmethod
    def of(
        cls, models: Sequence[LinearModel], loop: Loop, schedule: str, leads: Sequence[Lead] | None = None
    ) -> "HybridPlant":
        inputs, outputs = (*loop.manipulated, *loop.disturbances), modelled_outputs(loop)
        m, row = len(loop.manipulated), outputs.index(schedule)
        models = [model.select(inputs, outputs).resampled(loop.step) for model in models]
        models.sort(key=lambda model: model.y0[row])
        _check(models, row)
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
        u = Scaling(inputs, u0.mean(axis=0), spans / 100)
        y = Scaling(tuple(outputs), y0.mean(axis=0), reach / 100)

        strong = (typical * spans >= WEAK * reach[:, None]) & (np.arange(len(inputs)) < m)
        rise = int(np.median(_rises(responses)[:, strong].max(axis=1, initial=1)))
        variation = float((np.ptp(responses, axis=0) * spans / reach[:, None]).max())
        scaled = [
            replace(
                model,
                B=model.B * u.scale,
                C=model.C / y.scale[:, None],
                D=np.empty(0),
                K=None,
                u0=u.scaled(model.u0),
                y0=y.scaled(model.y0),
            )
            for model in models
        ]
        direct = np.array([model.D * u.scale / y.scale[:, None] for model in models])
        return cls(Family.of(scaled, row, leads), u, y, direct, rise, variation)

    def scales(self, manipulated: int) -> Scales:
        return Scales(self.inputs[:manipulated], self.inputs[manipulated:], self.outputs)

    def simulate(self, data: Dataset) -> Dataset:
        """The MLD model's free run on the inputs of `data`, from rest at its first row."""
        u = self.inputs.scaled(data.matrix(self.inputs.names))
        y = self.outputs.scaled(data.matrix(self.outputs.names)[0])
        pwa = self.family.affine()
        wide = np.full(pwa.order, 100 * max(np.abs(u).max(), np.abs(y).max(), 1.0))
        mld = MixedLogical.from_pwa(pwa, (-wide, wide), (u.min(axis=0), u.max(axis=0)))
        states = mld.simulate(u[:-1], self.family.at_rest(u[0], y))
        return Dataset(data.step, self.outputs.unscaled(states @ mld.C.T), data.units)


def _check(models: Sequence[LinearModel], row: int) -> None:
    schedule, levels = models[0].outputs[row], [model.y0[row] for model in models]
    for i, (model, level) in enumerate(zip(models, levels, strict=True)):
        if not model.stable:
            raise DesignError(
                f'The model at {schedule} = {level:g} does not settle. Use type = "mpc" for a plant that '
                "integrates or is unstable, or leave out this working point."
            )
        if i and math.isclose(level, levels[i - 1], rel_tol=1e-6):
            raise SettingsError(
                f"working_points: two of them have {schedule} = {level:g}, so it cannot tell them apart. "
                "Leave one out, or name another output in schedule."
            )


def _rises(responses: Array) -> Array:
    """Samples to 63 % of the peak, plus twice those to 10 % for a dead time or an inverse start."""
    highest, lowest, end = responses.max(axis=1), responses.min(axis=1), responses[:, -1]
    fades = np.abs(end) < WEAK * np.maximum(highest, -lowest)
    forward = responses * np.sign(np.where(fades, highest + lowest, end))[:, None]
    begun, risen = (
        (forward >= share * forward.max(axis=1, keepdims=True)).argmax(axis=1) for share in (0.1, 0.63)
    )
    return risen + 2 * begun


def _usable(values: Array, otherwise: Array | float) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, otherwise)
