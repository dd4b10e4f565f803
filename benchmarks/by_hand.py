"""The FMPy loop that a user would write, as the peer of the master."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fmpy import extract, read_model_description
from fmpy.fmi2 import FMU2Slave


@contextmanager
def started(fmu: Path, initial: Mapping[str, float]) -> Iterator[tuple[FMU2Slave, dict[str, int]]]:
    """An initialised instance, and the value references by name."""
    description = read_model_description(fmu, validate=False)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        instance = FMU2Slave(
            guid=description.guid,
            unzipDirectory=extract(fmu, folder),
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
