"""Portable studies: FMUs are built here, and every file travels in one bundle, named by its content."""

import hashlib
from pathlib import Path
from typing import Any

from controllers.registry import CONTROLLERS
from cosim.errors import InputError, at
from cosim.study import Study
from cosim.study.assembling import build_part
from cosim.study.schema import Part

_FOR_THE_REPORT = ("title", "description", "claims", "windows", "sweep")


class Packer:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[Path, str] = {}
        self._builds: dict[str, list[tuple[dict[str, Any], Path]]] = {}

    def pack(self, study: Study, controllers: list[str]) -> dict[str, Any]:
        """The study as a document whose paths are names in `files`."""
        document = {key: value for key, value in study.document().items() if key not in _FOR_THE_REPORT}
        for name, part in study.plant.members.items():
            table = document["plant"]["parts"][name] if study.plant.parts else document["plant"]
            with at(study.place(study.plant.place(name))):
                path, table["parameters"] = self._fmu(part, study.folder)
                table["fmu"] = self._add(path)
            for key in ("model", "source", "compiler"):
                table.pop(key, None)
        sources = {f"disturbances.{name}": keys for name, keys in document.get("disturbances", {}).items()}
        sources |= {f"controlled.{name}": keys["setpoint"] for name, keys in document["controlled"].items()}
        for key, source in sources.items():
            if "file" in source:
                with at(study.place(key)):
                    source["file"] = self._add(Path(source["file"]))
        needed = (*controllers, study.identification.baseline)
        document["controllers"] = {
            name: self._controller(keys, study.folder)
            for name, keys in document["controllers"].items()
            if name in needed
        }
        return document

    def _controller(self, keys: dict[str, Any], folder: Path) -> dict[str, Any]:
        packed = dict(keys)
        for key, value in keys.items():
            if key == "type" and value not in CONTROLLERS:
                file, _, class_name = value.rpartition(":")
                packed[key] = f"{self._add(folder / file)}:{class_name}"
            elif isinstance(value, str) and Path(value).suffix and (folder / value).is_file():
                packed[key] = self._add(folder / value)
        return packed

    def _fmu(self, part: Part, folder: Path) -> tuple[Path, dict[str, Any]]:
        """The file, and the parameters still to be set. Thousands of cases share a few builds."""
        if part.fmu:
            return part.fmu, dict(part.parameters)
        builds = self._builds.setdefault(
            repr((part.model, part.source, part.compiler, sorted(part.parameters))), []
        )
        known = next((build for build in builds if build[0].items() <= part.parameters.items()), None)
        if known is None:
            build = build_part(part, folder)
            known = (
                {name: value for name, value in part.parameters.items() if name not in build.parameters},
                build.path,
            )
            builds.append(known)
        compiled_in, path = known
        return path, {name: value for name, value in part.parameters.items() if name not in compiled_in}

    def _add(self, path: Path) -> str:
        if path not in self._names:
            try:
                content = path.read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}.") from error
            self._names[path] = f"{hashlib.sha256(content).hexdigest()[:20]}/{path.name}"
            self.files[self._names[path]] = content
        return self._names[path]
