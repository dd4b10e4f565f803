"""The study that `design` works on, and its text."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from cosim.study import Study
from cosim.study.loading import command_study
from cosim.study.schema import FORMAT

CONTROLLERS = ("pi", "mpc")

NOTES = {
    "plant": "Paths are relative to this file.",
    "plant.step": "its solver fails at longer steps",
    "simulation": "Seconds. The step follows the quickest response that matters.",
    "simulation.warmup": "reaching the operating point: recorded, not scored",
    "manipulated": "`initial` is the operating point. Add `rate` (per second) for a slow actuator.",
    "controlled": "(time, value) pairs, each held until both controllers have settled.\n"
    "Add `min` and `max` for soft limits, and `noise` for the sensor's standard deviation.",
    "disturbances": "Inputs held constant. Set measured = true to let the controllers see one.",
    "controllers": "Each identifies the plant and tunes itself; report.html shows the result.\n"
    "Set `response_time` (seconds) to make one faster or slower.",
    "response_time": "slower than its default, which did not settle on the plant",
}


@dataclass(frozen=True)
class Draft:
    """Signals go by their names in the FMU."""

    fmu: Path
    plant: Mapping[str, Any]
    """The keys of `[plant]` other than the FMU."""
    ranges: Mapping[str, tuple[float, float]]
    held: Mapping[str, float]
    step: float
    initial: Mapping[str, float]
    levels: tuple[Mapping[str, float], ...]
    """The set points in turn. The first are those of the operating point."""
    warmup: int = 1
    hold: int = 1
    """Samples at the first set points, and at each of the others."""
    ripple: Mapping[str, float] = field(default_factory=dict)
    """How much each output keeps moving while the inputs are held. No controller is asked to remove that."""
    response_times: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By controller and output, where the default is not used."""

    @property
    def starts(self) -> list[int]:
        """The sample at which each level begins, and the last sample of the run."""
        return [0, *(self.warmup + self.hold * index for index in range(len(self.levels)))]

    def document(self) -> dict[str, Any]:
        times = [tidy(sample * self.step) for sample in self.starts]
        return {
            "format": FORMAT,
            "title": f"Control of {self.fmu.stem}",
            "plant": {"fmu": "plant.fmu", **self.plant},
            "simulation": {
                "step": self.step,
                "stop": max(times[-1], tidy(3 * self.step)),
                "warmup": times[1],
            },
            "manipulated": {
                u: {"min": low, "max": high, "initial": self.initial[u]}
                for u, (low, high) in self.ranges.items()
            },
            "controlled": {y: {"setpoint": self._schedule(y, times)} for y in self.levels[0]},
            "disturbances": {name: {"value": value, "measured": False} for name, value in self.held.items()},
            "controllers": {
                name: {"type": name} | ({"response_time": dict(slower)} if slower else {})
                for name in CONTROLLERS
                for slower in [self.response_times.get(name)]
            },
        }

    def study(self) -> Study:
        """On the user's FMU, where the text names the copy beside it."""
        return command_study(self.document() | {"plant": {"fmu": self.fmu, **self.plant}})

    def text(self) -> str:
        lines = ["# Written by `thermoloop design`. Edit it, and repeat with: thermoloop run study.toml"]
        for section, content in self.document().items():
            if not isinstance(content, dict):
                lines.append(f"{section} = {_toml(content)}")
            elif content:
                lines += ["", *(f"# {line}" for line in NOTES[section].splitlines())]
                if section in ("plant", "simulation"):
                    lines += _table(section, content)
                else:
                    tables = (_table(f"{section}.{_key(name)}", keys) for name, keys in content.items())
                    lines.append("\n\n".join(map("\n".join, tables)))
        return "\n".join(lines) + "\n"

    def _schedule(self, output: str, times: list[float]) -> list[list[float]]:
        points: list[list[float]] = []
        for time, level in zip(times, self.levels, strict=False):
            if not points or points[-1][1] != level[output]:
                points.append([time, level[output]])
        return points


def tidy(value: float) -> float:
    """Without the last digits that binary arithmetic leaves."""
    return float(f"{value:.12g}")


def rounded(value: float, within: float) -> float:
    """To a power of ten that is no more than `within`."""
    return round(float(value), -math.floor(math.log10(within))) + 0.0


def _table(header: str, keys: Mapping[str, Any]) -> list[str]:
    lines = [f"[{header}]"]
    for key, value in keys.items():
        note = NOTES.get(f"{header}.{key}") or NOTES.get(key)
        lines.append(f"{key} = {_toml(value)}" + (f"    # {note}" if note else ""))
    return lines


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(name)} = {_toml(each)}" for name, each in value.items()) + " }"
    return str(tomlkit.item(value).as_string())
