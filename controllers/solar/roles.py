"""Which signal of a loop is the flow, the outlet, the inlet, the sunshine and the air."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from controllers.errors import SettingsError
from controllers.signals import Dataset, Loop, Signal

Role = Literal["inlet", "irradiance", "ambient", "incidence", "focus"]

MAX_RISE = 80.0
"""Kelvin from inlet to outlet that the tubes stand (Andrade et al. 2012), where a study sets no limit."""

_NAMES: dict[Role, str] = {
    "irradiance": r"irrad|radiation|solar|sun|beam|^(dni|i|g)$",
    "incidence": r"incid|^(theta|aoi)$",
    "focus": r"focus",
    "ambient": r"amb|outdoor|(^|_|^t)(air|ext|env)|^t_?a$",
    "inlet": r"inlet|(^|_|^t|temp)in($|_)|^t_?[i0]$",
}
_UNITS: dict[Role, tuple[str, ...]] = {"irradiance": ("W/m2", "kW/m2"), "incidence": ("rad", "deg")}
_TEMPERATURES = ("degC", "K")


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The study's name for each signal of a collector field."""

    flow: str
    outlet: str
    inlet: str
    irradiance: str
    ambient: str | None = None
    incidence: str | None = None
    focus: str | None = None
    radians_per_unit: float = 1.0
    max_rise: float = MAX_RISE

    def sun(self, signals: Mapping[str, Any] | Dataset) -> Any:
        """Irradiance on the aperture, from numbers or from arrays."""
        sun = np.maximum(signals[self.irradiance], 0.0)
        if self.incidence:
            sun = sun * np.maximum(np.cos(signals[self.incidence] * self.radians_per_unit), 0.0)
        if self.focus:
            sun = sun * np.maximum(signals[self.focus], 0.0)
        return sun

    def weather(self, signals: Mapping[str, Any] | Dataset) -> tuple[Any, Any, Any]:
        """The sunshine, the inlet and the air."""
        inlet = signals[self.inlet]
        return self.sun(signals), inlet, signals[self.ambient] if self.ambient else 0 * inlet

    def limited_outlet(self, loop: Loop) -> Signal:
        """The outlet's data sheet, with a limit on the rise even if the study sets none."""
        outlet = loop.controlled[self.outlet]
        return replace(outlet, max_above={**outlet.max_above, self.inlet: self.max_rise})


def find_roles(loop: Loop, given: Mapping[Role, str] | None = None) -> Roles:
    """Recognise the signals by their names, their plant variables and their units.

    `given` is a controller's `roles` option, and settles any doubt.
    """
    if len(loop.manipulated) != 1 or len(loop.controlled) != 1:
        raise SettingsError(
            "A solar controller moves one flow to hold one outlet temperature, but the study has "
            f"{len(loop.manipulated)} manipulated and {len(loop.controlled)} controlled signals. "
            'Make the others disturbances, or use type = "mpc".'
        )
    (flow,), (outlet,) = loop.manipulated.values(), loop.controlled.values()
    if not 0 <= flow.min < flow.max < math.inf:
        raise SettingsError(
            f'A solar controller needs the range of the flow "{flow.name}": give it a min of zero or more, '
            "and a max."
        )
    found = _match({**loop.disturbances, **loop.measured}, given or {})
    in_degrees = "incidence" in found and loop.signals[found["incidence"]].unit == "deg"
    return Roles(
        flow=flow.name,
        outlet=outlet.name,
        inlet=found["inlet"],
        irradiance=found["irradiance"],
        ambient=found.get("ambient"),
        incidence=found.get("incidence"),
        focus=found.get("focus"),
        radians_per_unit=math.pi / 180 if in_degrees else 1.0,
        max_rise=outlet.max_above.get(found["inlet"], MAX_RISE),
    )


def _match(signals: Mapping[str, Signal], given: Mapping[Role, str]) -> dict[Role, str]:
    listed = ", ".join(signals) or "none"
    for role, name in given.items():
        if name not in signals:
            raise SettingsError(
                f'roles.{role}: the study measures no signal "{name}". It measures: {listed}.'
            )
    found = dict(given)

    def claim(role: Role, candidates: list[Signal]) -> None:
        free = [signal.name for signal in candidates if signal.name not in found.values()]
        if role not in found and len(free) == 1:
            found[role] = free[0]

    for role, pattern in _NAMES.items():
        claim(role, [s for s in signals.values() if re.search(pattern, s.variable.lower())])
        claim(role, [s for s in signals.values() if re.search(pattern, s.name.lower())])
    for role, units in _UNITS.items():
        claim(role, [s for s in signals.values() if s.unit in units])
    claim("inlet", [s for s in signals.values() if s.unit in _TEMPERATURES])

    for role in ("inlet", "irradiance"):
        if role not in found:
            raise SettingsError(
                f"A solar controller must measure the {role}, and cannot tell which signal that is "
                f'(measured: {listed}). Add it as a disturbance, or name it: roles = {{ {role} = "NAME" }}.'
            )
    return found
