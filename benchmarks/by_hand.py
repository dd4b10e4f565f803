"""The FMPy loop that a user would write, as the peer of the master."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from fmpy import extract, read_model_description
from fmpy.fmi2 import FMU2Slave
from fmpy.model_description import ModelDescription


@cache
def _unpacked(fmu: Path) -> tuple[ModelDescription, TemporaryDirectory]:
    """Once, as ThermoLoop does it."""
    folder = TemporaryDirectory(ignore_cleanup_errors=True)
    return read_model_description(extract(fmu, folder.name), validate=False), folder


@contextmanager
def started(fmu: Path, initial: Mapping[str, float]) -> Iterator[tuple[FMU2Slave, dict[str, int]]]:
    """An initialised instance, and the value references by name."""
    description, folder = _unpacked(fmu)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    instance = FMU2Slave(
        guid=description.guid,
        unzipDirectory=folder.name,
        modelIdentifier=description.coSimulation.modelIdentifier,
    )
    instance.instantiate()
    instance.setupExperiment(startTime=0.0)
    instance.enterInitializationMode()
    instance.setReal([references[name] for name in initial], list(initial.values()))
    instance.exitInitializationMode()
    try:
        yield instance, references
    finally:
        instance.terminate()
        instance.freeInstance()
