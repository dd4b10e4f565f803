"""Checks that the names in a study refer to something in it."""

from collections.abc import Collection
from pathlib import Path

from cosim.errors import InputError, did_you_mean
from cosim.study.schema import SIGNAL_TABLES, Study
from cosim.study.signal_keys import Source

RESERVED_SUFFIXES = (".setpoint", ".measured", ".commanded")


def check_references(study: Study) -> None:
    def require(key: str, name: str | None, kind: str, known: Collection[str]) -> None:
        if name is not None and name not in known:
            raise InputError(
                f'{study.place(key)}: the study has no {kind} "{name}".{did_you_mean(name, known)}'
            )

    _check_names_are_distinct(study)
    seen_disturbances = [name for name, keys in study.disturbances.items() if keys.measured]
    sensors = [*study.controlled, *study.measured, *seen_disturbances]
    for table in ("controlled", "measured"):
        for name, keys in getattr(study, table).items():
            for other in keys.max_above:
                require(f"{table}.{name}.max_above", other, "measured signal", sensors)
    for index, fault in enumerate(study.faults):
        require(f"faults.{index}.sensor", fault.sensor, "measured signal", {*sensors, *study.soft_sensors})
        require(f"faults.{index}.actuator", fault.actuator, "manipulated input", study.manipulated)
    for name, window in study.windows.items():
        require(f"windows.{name}.unreachable", window.unreachable, "controlled output", study.controlled)
        require(f"windows.{name}.by", window.by, "disturbance", study.disturbances)
    require("identification.baseline", study.identification.baseline, "controller", study.controllers)
    windows = [*study.windows, *(f"not-{name}" for name, window in study.windows.items() if window.by)]
    for index, claim in enumerate(study.claims):
        require(
            f"claims.{index}.signal",
            claim.signal,
            "scored signal",
            [*study.outputs, *study.manipulated, *study.recorded],
        )
        require(f"claims.{index}.window", claim.window, "window", windows)
        require(f"claims.{index}.against_window", claim.against_window, "window", windows)


def _check_names_are_distinct(study: Study) -> None:
    owners: dict[str, str] = {}
    for table in SIGNAL_TABLES:
        for name in getattr(study, table):
            place = study.place(f"{table}.{name}")
            if name in owners:
                raise InputError(f"{place}: {owners[name]}.{name} has the same name. Rename one.")
            if name in ("time", "") or name.endswith(RESERVED_SUFFIXES):
                raise InputError(f"{place}: the results use this name. Choose another, and set `variable`.")
            owners[name] = table
    for name, table in owners.items():
        signal, _, key = name.rpartition(".")
        keys = getattr(study, owners[signal])[signal] if signal in owners else None
        if key in ("min", "max", "price", "target") and isinstance(getattr(keys, key, None), Source):
            place = study.place(f"{table}.{name}")
            raise InputError(f"{place}: the results use this name. Choose another, and set `variable`.")
    for name in study.soft_sensors:
        if owners.get(name) == "manipulated":
            raise InputError(f"{study.place(f'soft_sensors.{name}')}: a manipulated input has this name.")
    check_controller_names(study, study.controllers)


def check_controller_names(study: Study, names: Collection[str]) -> None:
    by_file: dict[str, str] = {}
    for name in names:
        if (twin := by_file.setdefault(name.casefold(), name)) != name:
            place = study.place(f"controllers.{name}")
            raise InputError(
                f'{place}: it would share a file with "{twin}" on Windows and macOS. Rename one.'
            )


def file_keys(study: Study) -> dict[tuple[str, ...], Path]:
    """Each data file, by the keys that lead through `study.document()` to the table that names it."""
    found: dict[tuple[str, ...], Path] = {}
    for table in SIGNAL_TABLES:
        for name, keys in getattr(study, table).items():
            tables = {(table, name): keys} | {(table, name, key): inner for key, inner in keys}
            found |= {place: inner.file for place, inner in tables.items() if getattr(inner, "file", None)}
    return found


def data_files(study: Study) -> list[Path]:
    return list(dict.fromkeys(file_keys(study).values()))
