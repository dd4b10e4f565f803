"""Finding an FMU's binary for this machine, and saying why there is none that loads."""

from __future__ import annotations

import platform
import re
import signal
import subprocess
import sys
from functools import lru_cache
from pathlib import Path, PurePosixPath

from fmu.errors import FMUError
from fmu.runtime import loader
from fmu.runtime.archive import Archive
from fmu.runtime.description import Interface

_SYSTEM, _OLD_NAME, EXTENSION = {
    "win32": ("windows", "win", ".dll"),
    "darwin": ("darwin", "darwin", ".dylib"),
}.get(sys.platform, ("linux", "linux", ".so"))
_BITS = 64 if sys.maxsize > 2**32 else 32
_ARM = platform.machine().lower() in ("arm64", "aarch64")
_PROCESSOR = "aarch64" if _ARM else "x86_64" if _BITS == 64 else "x86"
PLATFORMS = (f"{_PROCESSOR}-{_SYSTEM}", f"{_OLD_NAME}{_BITS}")  # as FMI 3.0 and as the older versions name it
_LOAD_SECONDS = 30


def platforms(archive: Archive) -> list[str]:
    """The platforms for which the FMU has binaries."""
    paths = map(PurePosixPath, archive.files)
    libraries = (path.parts for path in paths if path.suffix in (".so", ".dll", ".dylib"))
    return sorted({parts[1] for parts in libraries if len(parts) > 2 and parts[0] == "binaries"})


def has_sources(archive: Archive) -> bool:
    return any(name.startswith("sources/") and name.endswith(".c") for name in archive.files)


def shipped_binary(archive: Archive, interface: Interface) -> str | None:
    names = (f"binaries/{folder}/{interface.identifier}{EXTENSION}" for folder in PLATFORMS)
    return next((name for name in names if name in archive.files), None)


def find_binary(archive: Archive, interface: Interface, compile: bool, copy: int = 0) -> Path:
    """The unpacked library, compiled from the FMU's sources if there is none and `compile` allows it."""
    if name := shipped_binary(archive, interface):
        return archive.unpack(copy) / name
    if compile and has_sources(archive):
        from fmu.runtime.recompiling import compile_sources

        return compile_sources(archive, interface, archive.unpack(copy))
    raise FMUError(_why_no_binary(archive, interface))


def _why_no_binary(archive: Archive, interface: Interface) -> str:
    here = PLATFORMS[0 if archive.description.version == 3 else 1]
    folders = tuple(f"binaries/{folder}/" for folder in PLATFORMS)
    if others := [name for name in archive.files if name.startswith(folders) and name.endswith(EXTENSION)]:
        return (
            f"{archive.name} has a misnamed binary: its model identifier calls for "
            f"{interface.identifier}{EXTENSION}, but it holds {', '.join(others)}. "
            "Rename the binary inside the archive, or export the FMU again."
        )
    shipped = platforms(archive)
    has = f"binaries for {', '.join(shipped)} only" if shipped else "no binaries"
    remedy = f"Ask its supplier for a {here} build."
    if has_sources(archive):
        remedy = (
            "It has C sources: to compile them, set compile = true for it (--compile on the command line)."
        )
    return f"{archive.name} has {has}, and this platform is {here}. {remedy}"


@lru_cache(maxsize=64)
def try_loading(library: Path, name: str) -> None:
    """Raise FMUError unless the library loads. It is tried in a process of its own."""
    command = [sys.executable, "-I", "-S", loader.__file__, str(library)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LOAD_SECONDS)
    except subprocess.TimeoutExpired:
        raise FMUError(
            f"{name} does not load: its binary hung for {_LOAD_SECONDS} s while loading."
        ) from None
    lines = done.stdout.decode(errors="replace").splitlines()
    if loader.LOADED in lines:
        return
    for line in lines:
        if line.startswith(loader.REFUSED):
            raise load_error(name, library, line.removeprefix(loader.REFUSED))
    raise FMUError(
        f"{name} does not load: its binary crashed while loading ({how_it_ended(done.returncode)})."
    )


def load_error(name: str, library: Path, refusal: str) -> FMUError:
    """The system loader's refusal, as a cause and a remedy."""
    if missing := loader.MISSING_LIBRARY.search(refusal):
        reason = (
            f"it needs the library {missing[1] or missing[2]}, which is missing. "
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


def how_it_ended(returncode: int) -> str:
    if returncode < 0:
        return f"{signal.strsignal(-returncode)}, signal {-returncode}"
    return f"exit status {returncode:#x}" if returncode > 255 else f"exit status {returncode}"
