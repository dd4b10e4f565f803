"""A sweep's runs as text that any worker can receive. FMUs are built here, and travel as copies."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.commands.sweep.workspace import fingerprint
from cosim.errors import at
from cosim.study import Study
from cosim.study.assembling import build_part, faulted_parameters
from cosim.study.copies import Copies, Record, named_files, use_copies
from cosim.study.plant_keys import Part
from fmu.export.openmodelica.omc import state_name

_FOR_THE_REPORT = ("title", "description", "claims", "sweep")


@dataclass(frozen=True)
class PackedRun:
    texts: list[str]
    """The study to run, the one to design on, and the controllers' names."""
    copies: list[dict[str, list[Record]]]
    """For each of the two studies, the records of its `inputs` and its `fmus`."""

    @property
    def key(self) -> str:
        """It changes with anything that could change the run's result."""
        return hashlib.sha256(f"{fingerprint()} {self.texts}".encode()).hexdigest()[:24]


@dataclass(frozen=True)
class _Build:
    file: str
    compiled_in: dict[str, Any]
    settable: dict[str, str]
    """The FMU's name for each of the other parameters."""


class Packer:
    def __init__(self, controllers: Sequence[str]) -> None:
        self.controllers, self.copies = controllers, Copies()
        self._builds: dict[str, list[_Build]] = {}

    def pack(self, study: Study, nominal: Study | None) -> PackedRun:
        """`nominal` is the study to design on, if that is another."""
        documents, copies = zip(*map(self._packed, (study, nominal or study)), strict=True)
        documents[1].pop("windows", None)
        return PackedRun([*map(json.dumps, documents), *self.controllers], list(copies))

    def _packed(self, study: Study) -> tuple[dict[str, Any], dict[str, list[Record]]]:
        needed = (*self.controllers, study.identification.baseline)
        files = {
            keys: path
            for keys, path in named_files(study).items()
            if keys[0] != "controllers" or keys[1] in needed
        }
        inputs = self.copies.records(study, files)
        fmus = [self._fmu(study, member, part) for member, part in study.plant.members.items()]
        document = {key: value for key, value in study.document().items() if key not in _FOR_THE_REPORT}
        document["controllers"] = {
            name: keys for name, keys in document["controllers"].items() if name in needed
        }
        use_copies(document, inputs, fmus)
        return document, {"inputs": inputs, "fmus": fmus}

    def _fmu(self, study: Study, member: str, part: Part) -> Record:
        with at(study.place(study.plant.place(member))):
            if part.fmu:
                return {"part": member, "file": self.copies.add(part.fmu), "parameters": part.parameters}
            build = self._built(part, study.folder, faulted_parameters(study, member))
        parameters = {name: part.parameters[key] for key, name in build.settable.items()}
        return {"part": member, "file": build.file, "parameters": parameters}

    def _built(self, part: Part, folder: Path, tunable: list[str]) -> _Build:
        """Thousands of cases share a few builds."""
        builds = self._builds.setdefault(
            repr((part.model, part.source, part.compiler, sorted(part.parameters), tunable)), []
        )
        for known in builds:
            if known.compiled_in.items() <= part.parameters.items():
                return known
        build = build_part(part, folder, tunable)
        names = {key: state_name(key, build.parameters) for key in part.parameters}
        settable = {key: name for key, name in names.items() if name in build.parameters}
        compiled_in = {key: value for key, value in part.parameters.items() if key not in settable}
        builds.append(_Build(self.copies.add(build.path), compiled_in, settable))
        return builds[-1]
