"""Modelica to FMU, and any FMU as a plant that can be stepped."""

from importlib import import_module
from typing import TYPE_CHECKING

from fmu.errors import BuildError, FMUError, SimulationError

if TYPE_CHECKING:
    from fmu.runtime.assembly import Assembly, Port
    from fmu.runtime.description import Variable
    from fmu.runtime.inspection import Inspection, inspect_fmu
    from fmu.runtime.member import Member
    from fmu.runtime.plant import Plant
    from fmu.runtime.runner import Runner

__all__ = [
    "Assembly",
    "BuildError",
    "FMUError",
    "Inspection",
    "Member",
    "Plant",
    "Port",
    "Runner",
    "SimulationError",
    "Variable",
    "inspect_fmu",
]

# Imported on first use, so that the command line starts without FMPy and NumPy.
_HOMES = {
    "Assembly": "assembly",
    "Inspection": "inspection",
    "Member": "member",
    "Plant": "plant",
    "Port": "assembly",
    "Runner": "runner",
    "Variable": "description",
    "inspect_fmu": "inspection",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"fmu.runtime.{_HOMES[name]}"), name)
