"""A study's `[plant]` as FMU files, building those that are given as Modelica."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, at
from cosim.progress import describe_build, say, stage
from cosim.study.plant_keys import Part
from cosim.study.schema import Study
from fmu import Assembly, Member
from fmu.export import Build, build_fmu


@dataclass(frozen=True)
class Assembled:
    assembly: Assembly
    origins: dict[str, str]
    """Where each FMU came from, in words."""
    hashes: dict[str, str]


def assemble(study: Study) -> Assembled:
    members, origins = {}, {}
    for name, part in study.plant.members.items():
        with at(study.place(f"{study.plant.place(name)}.{'fmu' if part.fmu else 'model'}")):
            members[name], origins[name] = member_of(part, study.folder, faulted_parameters(study, name))
    hashes = {name: file_hash(member.path) for name, member in members.items()}
    return Assembled(Assembly(members, tuple(study.plant.connections)), origins, hashes)


def faulted_parameters(study: Study, member: str) -> list[str]:
    """Those that the study's faults change in a run, by their names in this member's model."""
    names = [fault.parameter for fault in study.faults if fault.parameter]
    own = [name.removeprefix(f"{member}.") for name in names if name.startswith(f"{member}.")]
    return own + names if len(study.plant.members) == 1 else own


def member_of(part: Part, folder: Path, tunable: Sequence[str] = ()) -> tuple[Member, str]:
    """Its FMU, built if need be, and where that came from."""
    if part.fmu is not None:
        if not part.fmu.is_file():
            raise InputError(f"there is no file {part.fmu}. Paths are relative to the study file.")
        path, parameters, origin = part.fmu, dict(part.parameters), part.fmu.name
    else:
        build = build_part(part, folder, tunable)
        say(describe_build(str(part.model), build))
        path, parameters = build.path, dict(build.parameters)
        origin = f"{part.model}, {build.compiler} compiler"
    return Member(path, parameters, step=part.step, interface=part.interface, compile=part.compile), origin


def build_part(part: Part, folder: Path, tunable: Sequence[str] = ()) -> Build:
    model = str(part.model)
    with stage(f"Building {model}"):
        return build_fmu(
            str(folder / model) if model.endswith(".mo") else model,
            sources=part.source,
            compiler=part.compiler,
            parameters=part.parameters,
            tunable=tunable,
        )


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
