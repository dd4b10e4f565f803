"""Finding an FMU's binary for this machine, and saying why there is none that loads."""

from __future__ import annotations

import ctypes
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

from fmu.errors import FMUError
from fmu.runtime import loader, old_fortran
from fmu.runtime.archive import Archive
from fmu.runtime.description import Interface
from fmu.runtime.platforms import EXTENSION, PLATFORMS, how_it_ended
from fmu.runtime.recompiling import compile_sources

_LOAD_SECONDS = 30


def shipped_platforms(archive: Archive) -> list[str]:
    """The platforms for which the FMU has binaries."""
    paths = map(PurePosixPath, archive.files)
    libraries = (path.parts for path in paths if path.suffix in (".so", ".dll", ".dylib"))
    return sorted({parts[1] for parts in libraries if len(parts) > 2 and parts[0] == "binaries"})


def has_sources(archive: Archive) -> bool:
    return any(name.startswith("sources/") and name.endswith(".c") for name in archive.files)


def shipped_binary(archive: Archive, interface: Interface) -> str | None:
    """The one named after the model identifier, or else the only one there is."""
    libraries = own_libraries(archive)
    names = (f"binaries/{folder}/{interface.identifier}{EXTENSION}" for folder in PLATFORMS)
    return next((name for name in names if name in libraries), libraries[0] if len(libraries) == 1 else None)


def own_libraries(archive: Archive) -> list[str]:
    """The shared libraries for this platform."""
    folders = tuple(f"binaries/{folder}/" for folder in PLATFORMS)
    return [
        name
        for name in archive.files
        if name.startswith(folders) and EXTENSION in PurePosixPath(name).suffixes
    ]


def find_binary(archive: Archive, interface: Interface, compile: bool, copy: int = 0) -> Path:
    """The unpacked library, compiled from the FMU's sources if there is none and `compile` allows it."""
    if name := shipped_binary(archive, interface):
        return archive.unpack(copy) / name
    if compile and has_sources(archive):
        return compile_sources(archive, interface, archive.unpack(copy))
    raise FMUError(_why_no_binary(archive, interface))


def _why_no_binary(archive: Archive, interface: Interface) -> str:
    here = PLATFORMS[0 if archive.description.version == 3 else 1]
    if others := own_libraries(archive):
        return (
            f"{archive.name} has a misnamed binary: its model identifier calls for "
            f"{interface.identifier}{EXTENSION}, but it holds {', '.join(others)}. "
            "Rename the binary inside the archive, or export the FMU again."
        )
    shipped = shipped_platforms(archive)
    has = f"binaries for {', '.join(shipped)} only" if shipped else "no binaries"
    remedy = f"Ask its supplier for a {here} build."
    if has_sources(archive):
        remedy = (
            "It has C sources: to compile them, set compile = true for it (--compile on the command line)."
        )
    return f"{archive.name} has {has}, and this platform is {here}. {remedy}"


def load_binary(library: Path, name: str) -> ctypes.CDLL:
    """The library in this process."""
    try:
        return loader.load(library)
    except OSError as error:
        refusal = str(error)
    if stand_in := old_fortran.stand_in(refusal):
        loader.load(stand_in)
        with suppress(OSError):
            return loader.load(library)
    raise _load_error(name, library, refusal)


@lru_cache(maxsize=64)
def try_loading(library: Path, name: str) -> tuple[str, ...]:
    """Raise FMUError unless the library loads in a process of its own. Returns warnings."""
    refusal = _refusal([library], name)
    if refusal is None:
        return ()
    if stand_in := old_fortran.stand_in(refusal):
        further = _refusal([stand_in, library], name)
        if further is None:
            missing = loader.missing_library(refusal)
            return (f"{name} needs {missing}, which is missing, and runs with ThermoLoop's stand-in for it.",)
        refusal = further if loader.missing_library(further) else refusal
    raise _load_error(name, library, refusal)


def _refusal(libraries: list[Path], name: str) -> str | None:
    command = [sys.executable, "-I", "-S", loader.__file__, *map(str, libraries)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LOAD_SECONDS)
    except subprocess.TimeoutExpired:
        raise FMUError(
            f"{name} does not load: its binary hung for {_LOAD_SECONDS} s while loading."
        ) from None
    lines = done.stdout.decode(errors="replace").splitlines()
    if loader.LOADED in lines:
        return None
    for line in lines:
        if line.startswith(loader.REFUSED):
            return line.removeprefix(loader.REFUSED)
    raise FMUError(
        f"{name} does not load: its binary crashed while loading ({how_it_ended(done.returncode)})."
    )


def _load_error(name: str, library: Path, refusal: str) -> FMUError:
    """The system loader's refusal, as a cause and a remedy."""
    missing = loader.missing_library(refusal)
    if missing in old_fortran.UBUNTU_PACKAGES:
        reason = (
            f"it needs {missing}, which today's systems no longer offer, and ThermoLoop's stand-in for it "
            "either lacks a routine or found no C compiler. Unpack the package "
            f"{old_fortran.UBUNTU_PACKAGES[missing]} of Ubuntu 18.04 (dpkg -x, which installs nothing), "
            "and add the library's folder to LD_LIBRARY_PATH."
        )
    elif missing:
        reason = (
            f"it needs the library {missing}, which is missing. "
            "Install that library, or ask the supplier for an FMU that includes it."
        )
    elif version := re.search(r"version .((GLIBC|GLIBCXX|CXXABI)_[\d.]+). not found", refusal):
        ours = f"glibc {platform.libc_ver()[1]}" if version[2] == "GLIBC" else "an older libstdc++"
        reason = (
            f"it needs {version[1]}, and this machine has {ours}. "
            "Run it on a newer system, or have it exported on an older one."
        )
    else:
        refusal = refusal.replace(str(library), library.name).rstrip(".")
        reason = f"{refusal}. Ask the supplier for a {PLATFORMS[0]} build that includes all it needs."
    return FMUError(f"{name} does not load: {reason}")
