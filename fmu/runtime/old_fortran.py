"""A stand-in for libgfortran 3 and 4, which JModelica's FMUs need and today's systems no longer have.

Those FMUs call it only for LAPACK's text handling and error messages. One that calls more does not load.
"""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

from fmu import cache
from fmu.errors import BuildError
from fmu.runtime.loader import missing_library
from fmu.toolchain import find_toolchain

_SOURCE = Path(__file__).with_suffix(".c")
_SYMBOL_VERSIONS = {
    "libgfortran.so.3": "GFORTRAN_1.0 { _gfortran_[csp]*; }; GFORTRAN_1.4 { _gfortran_transfer_*; };",
    "libgfortran.so.4": "GFORTRAN_7 { _gfortran_*; };",
}
UBUNTU_PACKAGES = {"libgfortran.so.3": "libgfortran3", "libgfortran.so.4": "libgfortran4"}


def stand_in(refusal: str) -> Path | None:
    """The library to load first, if the system's refusal is for want of one that can be built here."""
    name = missing_library(refusal) or ""
    if name not in _SYMBOL_VERSIONS:
        return None
    key = cache.key_of(_SOURCE.read_text(encoding="utf-8"), _SYMBOL_VERSIONS[name])
    path = cache.cache_dir() / "fortran" / f"{key}-{name}"
    try:
        cache.ensure(path, lambda output: _build(name, output))
    except BuildError:
        return None
    return path


def _build(name: str, output: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "versions").write_text(_SYMBOL_VERSIONS[name], encoding="utf-8")
        options = ["-shared", "-fPIC", "-O2", f"-Wl,-soname,{name}", "-Wl,--version-script=versions"]
        command = [*find_toolchain(None).command, *options, "-o", str(output), str(_SOURCE)]
        if subprocess.run(command, cwd=folder, capture_output=True).returncode:
            raise BuildError(f"The stand-in for {name} does not compile.")
