"""Stretches of a run that are scored apart."""

from dataclasses import dataclass

import numpy as np

from controllers import Band, ExperimentError
from controllers.signals import Array
from cosim.engine.rig import Rig
from cosim.engine.time_series import during
from cosim.parallel import side_by_side
from cosim.progress import stage

LEVELS = 9
"""Values of the disturbance at which the plant's reach is measured."""
SETTLING_SAMPLES = (250, 1000, 4000)


@dataclass(frozen=True)
class Windows:
    masks: dict[str, np.ndarray]
    shortfall: dict[str, Array]
    """By output: +1 where its set point is above reach, -1 where below, else 0."""
    bands: list[Band]

    def first(self, samples: int) -> "Windows":
        """For a run that stops sooner."""
        masks = {name: mask[:samples] for name, mask in self.masks.items()}
        return Windows(masks, {name: each[:samples] for name, each in self.shortfall.items()}, self.bands)


def find_windows(rig: Rig) -> Windows:
    windows = Windows({}, {}, [])
    for name, keys in rig.study.windows.items():
        mask = during(rig.time, keys.start, keys.stop)
        if keys.unreachable and keys.by:
            shortfall = windows.shortfall[keys.unreachable] = mask * _shortfall(
                rig, keys.unreachable, keys.by
            )
            windows.masks[name], windows.masks[f"not-{name}"] = shortfall != 0, mask & (shortfall == 0)
        else:
            windows.masks[name] = mask
        if bool(keys.by) if keys.shade is None else keys.shade:
            windows.bands.extend(bands(name, rig.time, windows.masks[name]))
    for fault in rig.study.faults:
        label = f"{fault.target}: {fault.kind or 'changed'}"
        windows.bands.extend(bands(label, rig.time, during(rig.time, fault.start, fault.stop)))
    return windows


def bands(label: str, time: Array, mask: np.ndarray) -> list[Band]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [Band(label, float(time[first]), float(time[min(end, len(time) - 1)])) for first, end in edges]


def _shortfall(rig: Rig, output: str, cause: str) -> Array:
    """Compare the set point with the steady states at the inputs' limits, which no controller gets past."""
    history = dict(zip(rig.wiring.disturbances, rig.scenario.disturbances.T, strict=True))
    usual = {name: float(np.median(values)) for name, values in history.items()}
    levels = np.unique(np.linspace(history[cause].min(), history[cause].max(), LEVELS))

    def reach() -> list[list[float]]:
        return side_by_side(
            lambda corner: [_settled(rig, output, usual | corner | {cause: level}) for level in levels],
            _corners(rig),
        )

    with stage(f"Measuring the reach of {output}"):
        ends = np.array(rig.bench.remember(f"reach {output} {cause} {usual} {levels.tolist()}", reach))
    curves = [
        np.interp(history[cause], levels[known], end[known])
        for end in ends
        if (known := np.isfinite(end)).any()
    ]
    if len(curves) < 2:
        rig.warnings.append(
            f"The reach of {output} could not be measured: the inputs need limits that the plant survives."
        )
        return np.zeros(len(rig.time))
    setpoint = rig.scenario.setpoints[:, list(rig.wiring.loop.controlled).index(output)]
    return 1.0 * (setpoint > np.max(curves, axis=0)) - (setpoint < np.min(curves, axis=0))


def _corners(rig: Rig) -> list[dict[str, float]]:
    corners: list[dict[str, float]] = [{}]
    for name, signal in rig.wiring.loop.manipulated.items():
        ends = [end for end in (signal.min, signal.max) if np.isfinite(end)]
        corners = [corner | {name: end} for corner in corners for end in ends]
    return corners


def _settled(rig: Rig, output: str, inputs: dict[str, float]) -> float:
    for samples in SETTLING_SAMPLES:
        try:
            values = rig.bench.experiment(rig.bench.loop, samples, inputs, None, {}, noise=False)[output]
        except ExperimentError:  # full sun on the least flow may be more than the plant model allows
            return np.nan
        if np.ptp(values[-samples // 4 :]) <= 0.01 * np.ptp(values) + 1e-5 * abs(values[-1]):
            break
    return float(values[-1])
