import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from fmu import Plant, Port
from fmu.runtime.platforms import EXTENSION, PLATFORMS

MODELS = Path(__file__).parent / "models"
FAULTS = "none crash hang error nan exit terminate divide overwrite chatter steady eager once forget"


@pytest.fixture(scope="session")
def compile_library(tmp_path_factory):
    compiler = shutil.which("cc")
    if compiler is None or sys.platform == "win32":
        pytest.skip("the stand-in for a vendor's FMU needs cc on a POSIX system")

    def compile_library(name, source=MODELS / "lag.c", *flags):
        library = tmp_path_factory.mktemp("library") / name
        subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, *flags, "-lm"], check=True)
        return library

    return compile_library


@pytest.fixture(scope="session")
def lag_binary(compile_library):
    return compile_library(f"lag{EXTENSION}").read_bytes()


@pytest.fixture
def lag(lag_binary, tmp_path):
    """Writes the FMU of models/lag.c, with replacements in its XML and other files (None drops one)."""

    def write(name="lag.fmu", edits=None, files=None, xml="lag.xml"):
        text = (MODELS / xml).read_text()
        for old, new in (edits or {}).items():
            assert old in text
            text = text.replace(old, new)
        entries = {"modelDescription.xml": text, "binary": lag_binary, **(files or {})}
        entries[f"binaries/{PLATFORMS[1]}/lag{EXTENSION}"] = entries.pop("binary")
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for entry, content in entries.items():
                if content is not None:
                    archive.writestr(entry, content)
        return tmp_path / name

    return write


@pytest.fixture
def fault():
    """The parameters that make the lag misbehave."""
    return lambda kind, time=0.0: {"fault": FAULTS.split().index(kind), "fault_time": time}


@pytest.fixture
def respond():
    """The outputs at each of `count` steps and at the end, with the inputs held from `initial` on."""

    def respond(assembly, inputs, outputs, step, count, initial=None, **span):
        values = list(inputs.values())
        ports = [
            [Port(name) if isinstance(name, str) else name for name in side] for side in (inputs, outputs)
        ]
        with Plant(assembly, *ports, step, values if initial is None else initial, **span) as plant:
            plant.write(values)
            rows = [plant.read()]
            for _ in range(count):
                plant.advance()
                rows.append(plant.read())
        return np.array(rows)

    return respond
