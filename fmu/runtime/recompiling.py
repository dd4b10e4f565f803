"""Compiling the C sources of an FMU that has no binary for this machine."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

from fmu import cache
from fmu.errors import BuildError
from fmu.runtime.archive import BUILD_DESCRIPTION, Archive
from fmu.runtime.binary import EXTENSION
from fmu.runtime.description import Interface
from fmu.toolchain import find_toolchain, fmi_headers


def compile_sources(archive: Archive, interface: Interface, folder: Path) -> Path:
    """The library, built once inside the `folder` into which the FMU is unpacked."""
    library = folder / "binaries" / "compiled" / f"{interface.identifier}{EXTENSION}"
    original = archive.unpack()

    def make(output: Path) -> None:
        if folder == original:
            _compile(archive, interface, folder / "sources", output)
        else:
            shutil.copy(compile_sources(archive, interface, original), output)

    cache.ensure(library, make)
    return library


def _compile(archive: Archive, interface: Interface, sources: Path, output: Path) -> None:
    def inside(name: str) -> str:
        """An absolute path, which the compiler cannot take for an option."""
        path = (sources / name.replace("\\", "/")).resolve()
        if not path.is_relative_to(sources.parent.resolve()):
            raise BuildError(f"{archive.name} is refused: its source {name!r} has a path outside its folder.")
        return str(path)

    files, includes, definitions = _recipe(archive, interface)
    toolchain = find_toolchain(None)
    command = [*toolchain.command, "-shared", "-O2", "-w", "-o", str(output)]
    command += [] if toolchain.system == "windows" else ["-fPIC"]
    command += [f"-I{folder}" for folder in (*map(inside, [".", *includes]), fmi_headers())]
    command += [f"-D{definition}" for definition in definitions]
    command += [*map(inside, files), "-lm"]
    done = subprocess.run(command, cwd=sources, capture_output=True, text=True, errors="replace")
    if done.returncode:
        complaint = (done.stderr or done.stdout).replace(str(sources.resolve()), "sources").splitlines()[:15]
        heading = f"The sources of {archive.name} do not compile. Ask its supplier for a binary."
        raise BuildError("\n  ".join([heading, *complaint]))


def _recipe(archive: Archive, interface: Interface) -> tuple[list[str], list[str], list[str]]:
    """The source files, include folders and preprocessor definitions. Its compiler options are not taken."""
    if BUILD_DESCRIPTION in archive.files:
        offered = archive.xml(BUILD_DESCRIPTION).findall("BuildConfiguration")
        named = [tag for tag in offered if tag.get("modelIdentifier") == interface.identifier] or offered
        if chosen := [tag for tag in named if not tag.get("platform")] or named:
            return (
                [tag.get("name", "") for tag in chosen[0].iter("SourceFile")],
                [tag.get("name", "") for tag in chosen[0].iter("IncludeDirectory")],
                [
                    f"{tag.get('name')}={tag.get('value', '1')}"
                    for tag in chosen[0].iter("PreprocessorDefinition")
                    if tag.get("optional") not in ("true", "1")
                ],
            )
    shipped = [Path(name).name for name in archive.files if Path(name).parent == Path("sources")]
    files = list(interface.sources) or [name for name in shipped if name.endswith(".c")]
    if not interface.sources and "all.c" in files:  # by convention, it includes the others
        files = ["all.c"]
    return files, ["include"], []
