"""Design a study's controller, write it as C, prove it, and only then hand it over."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers import DesignError, Note
from controllers.export.source import PARTS, Source, check_exportable, write_source
from cosim.commands.export.packing import as_block
from cosim.commands.export.proof import prove
from cosim.commands.run import choose_controllers
from cosim.engine.closed_loop import design
from cosim.engine.rig import open_rig
from cosim.errors import InputError, at, did_you_mean
from cosim.files import check_inputs_survive, publishing, replacing
from cosim.progress import say, stage
from cosim.study import Study, load_study
from fmu.toolchain import find_toolchain

FORMATS = ("fmu", "c")


@dataclass(frozen=True)
class Export:
    """What was written, and how well it agreed with the Python controller."""

    path: Path
    samples: int
    """Of the run that proved it."""
    difference: float
    """The largest between two moves, as a share of that input's range."""
    inputs: list[str]
    outputs: list[str]
    warnings: list[str]


def export_controller(
    study: str | Path | Study,
    controller: str,
    output: str | Path,
    *,
    format: str = "fmu",
    target: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    fmu: str | Path | None = None,
) -> Export:
    """Design a `pi` or an `mpc` as `run_study` does, and write it as an FMU or as C that needs no Python.

    The study is first run with the compiled controller in the loop. Unless every move is within 1e-6 of its
    input's range of the Python controller's, nothing is written and `DesignError` is raised.

    Parameters
    ----------
    study
        A shipped study's name, a study file, a folder that has one, or a study that is already loaded.
    controller
        The name of one of its controllers.
    output
        The FMU file, or for C a folder.
    format
        "fmu" for FMI 2.0 co-simulation, or "c" for C99 with a header, an example and a test vector.
    target
        A further platform for the FMU's binary, such as "x86_64-windows". It needs the package ziglang.
    overrides
        New values by dotted key, such as `{"simulation.stop": 600}`.
    fmu
        An FMU file to take the place of the study's plant.

    Returns
    -------
    Export
        `.path`; the names of its `.inputs` and `.outputs`; the `.samples` that were compared and their
        largest `.difference`, as a share of the input's range; and `.warnings`.

    Examples
    --------
    >>> done = export_controller("solar-pnmpc", "pi", "pi.fmu", overrides={"simulation.stop": 1800})
    >>> done.outputs, done.difference < 1e-6
    (['q', 'status'], True)
    """
    study, output = load_study(study, overrides, fmu=fmu), Path(output)
    _check_request(study, controller, output, format, target)
    original = choose_controllers(study, [controller], {})[controller]
    host, other = find_toolchain(None), find_toolchain(target) if target else None
    with open_rig(study) as rig, tempfile.TemporaryDirectory(prefix="thermoloop-") as scratch:
        loop, place = rig.wiring_for(controller).loop, study.place(f"controllers.{controller}")
        with at(place):
            check_exportable(original, loop)
        designed = design(rig, controller, original)
        if not designed.ok:
            raise DesignError(f"{controller} {designed.status}")
        first_values = {key: float(line.values[0]) for key, line in rig.scenario.timelines.items()}
        with stage(f"Compiling {controller}"), at(place):
            source = write_source(controller, original, loop, first_values, rig.looks_ahead(controller))
            block = as_block(
                source, f'The controller "{controller}" of the study "{study.title or study.name}"'
            )
            binaries, trial = block.compile(host), Path(scratch, f"{source.name}.fmu")
            block.write(binaries, trial)
            binaries |= block.compile(other) if other else {}
        proof = prove(rig, controller, original, source, trial)
        notes = [each.text for each in designed.exhibits if isinstance(each, Note) and each.warning]
        warnings = [*rig.warnings, *notes, *_left_outside(source)]
    for warning in warnings:
        say(warning, warning=True)
    if format == "fmu":
        with replacing(output) as draft:
            block.write(binaries, draft)
    else:
        with publishing(output) as folder:
            for name, text in source.with_example(proof.test_vector).items():
                (folder / name).write_text(text, encoding="utf-8")
    inputs, outputs = (
        [each.name for each in source.ports.inputs.values()],
        [each.name for each in block.outputs],
    )
    return Export(output, proof.samples, proof.difference, inputs, outputs, warnings)


def _check_request(study: Study, name: str, output: Path, format: str, target: str | None) -> None:
    if format not in FORMATS:
        raise InputError(f'There is no format "{format}".{did_you_mean(format, FORMATS)}')
    if format == "c" and target:
        raise InputError("A target is for an FMU's binary. C is compiled by your own tools, so leave it out.")
    if format == "c" and output.is_file():
        raise InputError(f"{output} is a file, and C is written as a folder. Choose another output.")
    if format == "fmu" and (output.is_dir() or output.suffix.lower() != ".fmu"):
        raise InputError(
            f'{output} cannot be the FMU: name a file that ends in .fmu, or ask for the format "c".'
        )
    check_inputs_survive([output], [part.fmu for part in study.plant.members.values() if part.fmu])
    if (keys := study.controllers.get(name)) and keys.type not in PARTS:
        place = study.place(f"controllers.{name}.type")
        raise InputError(f'{place}: "{keys.type}" cannot be exported. Only {" and ".join(PARTS)} can.')


def _left_outside(source: Source) -> list[str]:
    if sensors := ", ".join(source.loop.soft_sensors):
        return [
            f"Soft sensors are no part of the controller, which takes their values as readings: {sensors}."
        ]
    return []
