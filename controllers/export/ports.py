"""The inputs of an exported controller, and the names by which any controller in an FMU is connected."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controllers.errors import SettingsError
from controllers.signals import Array, Loop

MISSING, LARGEST = 1e30, 1e20
"""Modelica has no NaN, so the first stands for it. Any value beyond the second does, whatever its unit."""
LEFT_OUT, KEPT = -1, -2
"""What becomes of a missing input that no other stands in for."""
MANUAL, STATUS, SAMPLE_TIME = "manual", "status", "sample_time"
MISSING_READING, FAILED_SOLVE = 1, 2
"""Bits of the status."""
WORDS = {"min": "Lower limit", "max": "Upper limit", "price": "Price", "target": "Target"}
"""The keys of a signal that `Sample.ahead` knows."""


def port_name(loop: Loop, key: str) -> str:
    """For a name that `Sample.ahead` takes."""
    if key in loop.signals:
        return f"{key}_setpoint" if key in loop.controlled else key
    return "_".join(key.rsplit(".", 1))


def manual_name(move: str) -> str:
    return f"{move}_{MANUAL}"


def preview_names(present: str) -> tuple[str, str]:
    """Of the array that carries a preview, and of the one that states its times."""
    return f"{present}_ahead", f"{present}_ahead_time"


@dataclass(frozen=True)
class Input:
    name: str
    description: str
    unit: str = ""
    start: float = MISSING
    stand_in: int = LEFT_OUT
    times: tuple[float, ...] = ()
    """A preview is an array, with an element for each of these seconds from now."""


class Ports:
    """Hands out slots: a place among the inputs, or -1, -2 and so on for constants.

    A limit, a price, a target or a preview becomes an input only if the law asks for it.
    """

    def __init__(self, loop: Loop, first_values: Mapping[str, float], look_ahead: bool) -> None:
        """`first_values` has the prices, by the names that `Sample.ahead` takes."""
        self._loop, self._first_values, self._look_ahead = loop, first_values, look_ahead
        self.inputs: dict[int, Input] = {}
        """By the slot of the first element."""
        self.constants: list[float] = []
        self.size = 0
        self._slots: dict[Input, int] = {}
        self._names = {STATUS, SAMPLE_TIME}
        for name in loop.manipulated:
            self._claim(name)
        self.readings = {
            name: self._add(Input(name, f"Reading of {name}", signal.unit))
            for name, signal in loop.signals.items()
            if name not in loop.manipulated
        }
        self.setpoints = {name: self.present(name) for name, each in loop.controlled.items() if not each.zone}
        self.manual = self._add(Input(MANUAL, "Whether the moves follow their manual values", "", 0.0, KEPT))
        self.manual_values = {
            name: self._add(Input(manual_name(name), f"Value of {name} in manual", signal.unit))
            for name, signal in loop.manipulated.items()
        }

    def constant(self, value: float) -> int:
        if value not in self.constants:
            self.constants.append(value)
        return -1 - self.constants.index(value)

    def present(self, key: str) -> int:
        """The present value of what `Sample.ahead` knows as `key`."""
        loop, port = self._loop, port_name(self._loop, key)
        if key in loop.disturbances:
            return self.readings[key]
        if signal := loop.controlled.get(key):
            return self._add(Input(port, f"Set point of {key}", signal.unit, signal.initial, KEPT))
        name, _, kind = key.rpartition(".")
        signal = loop.signals[name]
        first = self._first_values[key] if kind == "price" else getattr(signal, kind)
        if kind in ("min", "max") and not (signal.limits_vary and math.isfinite(first)):
            return self.constant(first)
        unit = "" if kind == "price" else signal.unit
        return self._add(Input(port, f"{WORDS[kind]} of {name}", unit, first, KEPT))

    def ahead(self, key: str, times: Array) -> list[int]:
        """A slot for each of the `times`, which rise from zero or later."""
        now, signals = self.present(key), self._loop.signals
        scheduled = key not in signals and key.endswith((".price", ".target"))
        previewed = scheduled or (signals.get(key) or signals[key.rpartition(".")[0]]).preview
        later = tuple(times[times > 0].tolist())
        if now < 0 or not (self._look_ahead and previewed and later):
            return [now] * len(times)
        present = self.inputs[now]
        name, description = preview_names(present.name)[0], f"{present.name} as it is expected"
        first = self._add(Input(name, description, present.unit, MISSING, now, later))
        return [now] * (len(times) - len(later)) + list(range(first, first + len(later)))

    def elements(self) -> list[tuple[str, Input, int]]:
        """For each slot in turn: its name, the input that it belongs to, and what stands in for it."""
        return [
            (f"{each.name}[{i + 1}]" if each.times else each.name, each, slot + i - 1 if i else each.stand_in)
            for slot, each in self.inputs.items()
            for i in range(len(each.times) or 1)
        ]

    def _add(self, new: Input) -> int:
        if new not in self._slots:
            self._claim(new.name)
            self._slots[new], self.inputs[self.size] = self.size, new
            self.size += len(new.times) or 1
        return self._slots[new]

    def _claim(self, name: str) -> None:
        if not name.isprintable():
            raise SettingsError(f"the name {name!r} has a control character in it. Rename that signal.")
        if name in self._names:
            raise SettingsError(
                f'an exported controller has another use for the name "{name}". Rename that signal, and set '
                "its `variable`."
            )
        self._names.add(name)
