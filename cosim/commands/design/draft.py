"""The study that `design` works on, and its text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomlkit

from cosim.study import Study
from cosim.study.loading import command_study
from cosim.study.saved_models import MODEL_FILE
from cosim.study.schema import FORMAT

Level = Mapping[str, float]
"""The set points, and the measured disturbances, for a while."""

NOTES = {
    "plant": "Paths are relative to this file.",
    "plant.step": "its solver fails at longer steps",
    "simulation": "Seconds. The step follows the quickest response that matters.",
    "simulation.warmup": "reaching the operating point: recorded, not scored",
    "manipulated": "`initial` is the operating point. Add `rate` (per second) for a slow actuator.",
    "controlled": "(time, value) pairs, each held until both controllers have settled.\n"
    "Add `min` and `max` for soft limits, and `noise` for the sensor's standard deviation.",
    "disturbances": "The controllers see those that are measured.",
    "controllers": "Each tunes itself on the model. Without `model`, it identifies the plant anew.\n"
    "Set `response_time` (seconds) to make one faster or slower.",
    "response_time": "in place of its default, which failed a test",
    "schedule": "the plant's gain varies too much for one tuning",
}


@dataclass(frozen=True, kw_only=True)
class Draft:
    """Signals go by their names in the FMU."""

    fmu: Path
    ranges: Mapping[str, tuple[float, float]]
    """Of the manipulated inputs."""
    outputs: Sequence[str]
    step: float
    initial: Mapping[str, float]
    """The manipulated inputs and the measured disturbances at the operating point."""
    levels: Sequence[Level]
    """In turn. The first is the operating point."""
    holds: Sequence[int] = (3,)
    """The samples for which each level lasts."""
    disturbances: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The ranges of the measured ones."""
    held: Mapping[str, float] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    start: float = 0.0
    plant: Mapping[str, Any] = field(default_factory=dict)
    """The keys of `[plant]` other than the FMU."""
    controllers: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The options of each, by its type."""

    def document(self, model: str = MODEL_FILE) -> dict[str, Any]:
        times = [tidy(sample * self.step) for sample in accumulate(self.holds, initial=0)]

        def signal(key: str, name: str) -> dict[str, Any]:
            points: list[list[float]] = []
            for time, level in zip(times, self.levels, strict=False):
                if not points or points[-1][1] != level[name]:
                    points.append([time, level[name]])
            return {key: points} | ({"noise": self.noise[name]} if name in self.noise else {})

        simulation = {"step": self.step, "stop": times[-1], "warmup": times[1] if len(times) > 2 else 0.0}
        return {
            "format": FORMAT,
            "title": f"Control of {self.fmu.stem}",
            "plant": {"fmu": "plant.fmu", **self.plant},
            "simulation": simulation | ({"start": self.start} if self.start else {}),
            "manipulated": {
                u: {"min": low, "max": high, "initial": self.initial[u]}
                for u, (low, high) in self.ranges.items()
            },
            "controlled": {y: signal("setpoint", y) for y in self.outputs},
            "disturbances": {d: signal("value", d) for d in self.disturbances}
            | {name: {"value": value, "measured": False} for name, value in self.held.items()},
            "controllers": {
                name: {"type": name, "model": model, **options} for name, options in self.controllers.items()
            },
        }

    def study(self, model: Path | None = None) -> Study:
        """On the user's FMU, where the text names the copy beside it."""
        return command_study(self.document(str(model)) | {"plant": {"fmu": self.fmu, **self.plant}})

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


def tidy(value: float, digits: int = 12) -> float:
    """Without the last digits that binary arithmetic leaves."""
    return float(f"{value:.{digits}g}")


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
