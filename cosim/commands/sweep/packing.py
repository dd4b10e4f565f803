"""Portable studies: FMUs are built here, and every file travels in one bundle, named by its content."""

import hashlib
import re
from collections.abc import Collection
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from controllers.registry import CONTROLLERS
from cosim.errors import InputError, at
from cosim.study import Study
from cosim.study.assembling import build_part, faulted_parameters
from cosim.study.references import file_keys
from cosim.study.schema import Part

_FOR_THE_REPORT = ("title", "description", "claims", "sweep")


class Packer:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self.compiled_in: dict[str, list[str]] = {}  # the parameters that a built FMU no longer has
        self._names: dict[Path, str] = {}
        self._builds: dict[str, list[tuple[dict[str, Any], str]]] = {}

    def pack(self, study: Study, controllers: list[str]) -> dict[str, Any]:
        """The study as a document whose paths are names in `files`."""
        document = {key: value for key, value in study.document().items() if key not in _FOR_THE_REPORT}
        for member, name in self.fmus(study).items():
            use_fmu(document, member, name, self.compiled_in.get(name))
        for keys, path in file_keys(study).items():
            with at(study.place(".".join(keys))):
                reduce(getitem, keys, document)["file"] = self._add(path)
        needed = (*controllers, study.identification.baseline)
        document["controllers"] = {
            name: {key: self._option(key, value, study.folder) for key, value in keys.items()}
            for name, keys in document["controllers"].items()
            if name in needed
        }
        return document

    def fmus(self, study: Study) -> dict[str, str]:
        """The name in `files` of each member of the plant."""
        names = {}
        for member, part in study.plant.members.items():
            tunable = faulted_parameters(study, member)
            with at(study.place(study.plant.place(member))):
                names[member] = self._add(part.fmu) if part.fmu else self._built(part, study.folder, tunable)
        return names

    def name_of(self, text: str, folder: Path) -> str | None:
        """What stands in a packed study for this text, if it names a file that was packed."""
        file = re.sub(r"(?<=\.py):\w+$", "", text)
        name = self._names.get(folder / file)
        return name and name + text.removeprefix(file)

    def _option(self, key: str, value: Any, folder: Path) -> Any:
        if key == "type" and value not in (*CONTROLLERS, "fmu"):
            file, _, class_name = value.rpartition(":")
            return f"{self._add(folder / file)}:{class_name}"
        if isinstance(value, list):
            return [self._option(key, each, folder) for each in value]
        if isinstance(value, str) and Path(value).suffix and (folder / value).is_file():
            return self._add(folder / value)
        return value

    def _built(self, part: Part, folder: Path, tunable: list[str]) -> str:
        """Thousands of cases share a few builds."""
        builds = self._builds.setdefault(
            repr((part.model, part.source, part.compiler, sorted(part.parameters), tunable)), []
        )
        for compiled_in, name in builds:
            if compiled_in.items() <= part.parameters.items():
                return name
        build = build_part(part, folder, tunable)
        compiled_in = {key: value for key, value in part.parameters.items() if key not in build.parameters}
        name = self._add(build.path)
        self.compiled_in[name] = sorted({*compiled_in, *self.compiled_in.get(name, ())})
        builds.append((compiled_in, name))
        return name

    def _add(self, path: Path) -> str:
        if path not in self._names:
            try:
                content = path.read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}.") from error
            self._names[path] = f"{hashlib.sha256(content).hexdigest()[:20]}/{path.name}"
            self.files[self._names[path]] = content
        return self._names[path]


def use_fmu(document: dict[str, Any], member: str, name: str, compiled_in: Collection[str] | None) -> None:
    """Put a packed FMU in a member's place. One that was built here may be compiled for another platform."""
    plant = document["plant"]
    table = plant["parts"][member] if plant.get("parts") else plant
    for key in ("model", "source", "compiler", "fmu"):
        table.pop(key, None)
    given = table.pop("parameters", {})
    table["compile"] = table.pop("compile", False) or compiled_in is not None
    table |= {"fmu": name, "parameters": {key: given[key] for key in given if key not in (compiled_in or ())}}
