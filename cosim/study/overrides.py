"""Changing a study by dotted keys, as `--set` and sweeps do."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.study.keys import flattened
from cosim.study.signal_keys import Source
from cosim.study.sizes import MAX_DEPTH, TOO_DEEP, check_depth

_PATH_KEYS = ("file", "fmu", "source", "model", "type", "fit")
_FILE_KEYS = ("file", "column", "time", "start", "max_gap")

_SOURCE_KEYS = ("setpoint", "min", "max", "price", "target")

# Choosing one form of a signal or a plant withdraws the others.
_SOURCE_FORMS = {
    "value": ("points", "repeat", *_FILE_KEYS),
    "points": ("value", *_FILE_KEYS),
    "file": ("value", "points", "repeat"),
}
_REPLACES = {
    "disturbances": _SOURCE_FORMS,
    "manipulated": _SOURCE_FORMS,
    "measured": _SOURCE_FORMS,
    "controlled": {
        "setpoint": _SOURCE_FORMS["value"],
        "value": _SOURCE_FORMS["value"],
        "file": (*_SOURCE_FORMS["file"], "setpoint"),
        "points": (*_SOURCE_FORMS["points"], "setpoint"),
    },
    "plant": {"fmu": ("model", "source", "compiler"), "model": ("fmu",)},
}


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a string, so that the shell needs no inner quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except RecursionError:
        raise InputError(f"{text:.20}...: {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", text) else text


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    check_depth(overrides)
    changed = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        _assign(changed, key, located(key, value, folder))
    return changed


def located(key: str, value: Any, folder: Path) -> Any:
    """A copy of `value`. A path that is in the working folder, and not beside the study, means that one."""
    if isinstance(value, Mapping):
        return {inner: located(inner, leaf, folder) for inner, leaf in value.items()}
    if isinstance(value, list | tuple):
        return [located(key, entry, folder) for entry in value]
    if isinstance(value, str | Path) and key.rpartition(".")[2] in _PATH_KEYS:
        file = re.sub(r"(?<=\.py):\w+$", "", str(value))
        if (
            not (folder / file).exists()
            and Path(file).exists()
            and (Path(file).suffix or key.endswith("source"))
        ):
            return str(Path(value).absolute())
    return value


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    parts = [
        quoted or bare
        for quoted, bare in re.findall(
            r'"([^"]*)"|([^.]+)', re.sub(r"^(faults|claims)\[(\d+)\]", r"\1.\2", key)
        )
    ]
    if not parts:
        raise InputError("A study key is empty. Write it as in simulation.stop=600.")
    if len(parts) > MAX_DEPTH:
        raise InputError(f"{key:.40}...: {TOO_DEEP}")
    section = parts[0]
    if section in ("faults", "claims"):
        document.setdefault(section, [])
    table: Any = document
    while len(parts) > 1:
        part = parts.pop(0)
        parent, slot = table, _slot(table, part, key)
        table = parent[slot] if isinstance(parent, list) else parent.setdefault(slot, {})
        if section == "plant" and part == "parameters" and isinstance(table, dict):
            table = parent[slot] = flattened(table)
            parts, section = [".".join(parts)], ""
        elif not isinstance(table, dict) and not (isinstance(table, list) and parts[0].isdigit()):
            if part not in _SOURCE_KEYS:
                raise InputError(f"{key}: {part} is not a table, so it has no key {parts[0]}.")
            table = parent[slot] = {"value": table}
    if isinstance(table, dict):
        of_a_source = section == "controlled" and parts[0] in Source.model_fields
        if of_a_source and isinstance(table.get("setpoint"), dict):
            table = table["setpoint"]  # where a loaded study keeps the keys that stood beside it
        for withdrawn in _REPLACES.get(section, {}).get(parts[0], ()):
            if withdrawn != "repeat" or not isinstance(value, list | tuple):  # new points repeat like the old
                table.pop(withdrawn, None)
    table[_slot(table, parts[0], key)] = value


def _slot(table: Any, part: str, key: str) -> Any:
    if not isinstance(table, list):
        return part
    if not part.isdigit() or int(part) >= len(table):
        raise InputError(f"{key}: this list has {len(table)} entries, counted from 0; there is no {part}.")
    return int(part)
