"""Putting another FMU in the place of a study's plant."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import BAD_INPUT, InputError
from cosim.study.assembling import assemble
from cosim.study.schema import SIGNAL_TABLES, Study
from fmu import Assembly, FMUError


def with_fmu(
    study: Study, fmu: Path, written: Mapping[str, Any], insisted: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """The study's keys on `fmu`, its figures still in the old plant's units, and notes on what has changed.

    `written` is the study before overrides.
    Parameters and recorded variables that only the old plant has are left out with a note,
    but for the dotted keys in `insisted`, which the user has just asked for.
    """
    if not fmu.is_file():
        raise InputError(f"There is no FMU at {fmu}.")
    document = study.document()
    _pin_units(study, document, written)
    new = Assembly.of(fmu)
    new.variables("input")  # an unreadable FMU is reported as such, not as lacking a variable
    notes = []

    def survives(key: str, variable: str, role: Any) -> bool:
        try:
            new.variable(variable, role)
        except FMUError as error:
            if not any(asked == key or asked.startswith(f"{key}.") for asked in insisted):
                notes.append(f"{key} is left out: {error}")
                return False
        return True

    plant = {
        key: value
        for key, value in document["plant"].items()
        if key in ("timeout", "interface", "compile", "step")
    }
    parameters = {
        name: value
        for name, value in study.plant.parameters.items()
        if survives(f"plant.parameters.{name}", name, "parameter")
    }
    document["plant"] = plant | {"fmu": str(fmu), "parameters": parameters}
    document["recorded"] = {
        name: keys
        for name, keys in document.get("recorded", {}).items()
        if survives(f"recorded.{name}", keys.get("variable", name), "output")
    }
    return document, notes


def _pin_units(study: Study, document: dict[str, Any], written: Mapping[str, Any]) -> None:
    """A signal with no `unit` meant the old plant's: say so, or 230 degC would become 230 K."""
    unstated = [
        (table, name, keys)
        for table in SIGNAL_TABLES
        for name, keys in document.get(table, {}).items()
        if "unit" not in keys
    ]
    if not unstated:
        return
    try:
        old = assemble(study).assembly
    except BAD_INPUT:  # the old plant need not be at hand
        return
    for table, name, keys in unstated:
        for variable in (name, written.get(table, {}).get(name, {}).get("variable", name)):
            with suppress(FMUError):
                is_input = table in ("manipulated", "disturbances")
                if unit := old.variable(variable, "input" if is_input else "output").unit:
                    keys["unit"] = unit
