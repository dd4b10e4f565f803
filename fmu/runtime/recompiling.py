"""Compiling the C sources of an FMU that has no binary for this machine."""

from __future__ import annotations

import functools
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fmu import cache
from fmu.errors import BuildError
from fmu.runtime.archive import BUILD_DESCRIPTION, Archive
from fmu.runtime.description import Interface
from fmu.runtime.platforms import EXTENSION
from fmu.toolchain import find_toolchain, fmi_headers

# As GNU's linker, LLVM's and Apple's say it.
_UNDEFINED = re.compile(r'undefined reference to .(\w+)|undefined symbol: (\w+)|"_(\w+)", referenced from')
_FUNCTION = re.compile(r"^(?!static)[\w \t*]*?\b(\w+)\s*\([^;{}]*\)\s*\{", re.MULTILINE)
_GLOBAL = re.compile(r"^(?!extern|static)\w[\w \t*]*?\b(\w+)(?:\[[^\]]*\])*\s*[=;]", re.MULTILINE)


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
    """Descriptions often omit files, so what the linker lacks is looked for among the other sources."""
    sources = sources.resolve()

    def inside(name: str) -> Path:
        """An absolute path, which the compiler cannot take for an option."""
        path = (sources / name.replace("\\", "/")).resolve()
        if not path.is_relative_to(sources.parent):
            raise BuildError(f"{archive.name} is refused: its source {name!r} has a path outside its folder.")
        return path

    files, includes, definitions = _recipe(archive, interface)
    toolchain = find_toolchain(None)
    flags = ["-O2", "-w", *([] if toolchain.system == "windows" else ["-fPIC"])]
    flags += [f"-I{folder}" for folder in (*map(inside, [".", *includes]), fmi_headers())]
    flags += [f"-idirafter{folder}" for folder in sorted(filter(Path.is_dir, sources.rglob("*")))]
    flags += [f"-D{definition}" for definition in definitions]

    def run(*arguments: str | Path) -> str:
        """The compiler's complaint, in English, or nothing."""
        command = [*toolchain.command, *map(str, arguments)]
        done = subprocess.run(command, cwd=sources, capture_output=True, env=os.environ | {"LC_ALL": "C"})
        return (done.stderr or done.stdout or b"?").decode(errors="replace") if done.returncode else ""

    @functools.cache
    def preprocessed(path: Path) -> str:
        done = subprocess.run([*toolchain.command, *flags, "-E", "-P", str(path)], capture_output=True)
        return "" if done.returncode else done.stdout.decode("latin-1")

    def insist(complaint: str) -> None:
        if complaint:
            heading = f"The sources of {archive.name} do not compile. Ask its supplier for a binary."
            lines = complaint.replace(str(sources), "sources").splitlines()[:15]
            raise BuildError("\n  ".join([heading, *lines]))

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        objects: dict[Path, Path] = {}
        wanted = list(dict.fromkeys(map(inside, files)))
        strict = ["-Wl,-z,defs"] if toolchain.system == "linux" else []  # the others are so by default
        while True:
            new = {source: Path(scratch, f"{n}.o") for n, source in enumerate(wanted, len(objects))}
            for complaint in pool.map(lambda pair: run(*flags, "-c", pair[0], "-o", pair[1]), new.items()):
                insist(complaint)
            objects |= new
            link: list[str | Path] = ["-shared", "-o", output, *objects.values(), "-lm"]
            complaint = run(*link, *strict)
            if not complaint:
                return
            spare = set(sources.rglob("*.c")) - set(objects)
            wanted = _defining(complaint, dict(zip(spare, pool.map(preprocessed, spare), strict=True)))
            if not wanted:  # the process may supply the rest, and if not, loading names what is missing
                insist(run(*link))
                return


def _defining(complaint: str, spare: Mapping[Path, str]) -> list[Path]:
    """For each name that the linker lacks, the shortest of the preprocessed sources that defines it."""
    lacking = {"".join(names) for names in _UNDEFINED.findall(complaint)}
    chosen = []
    for path, text in sorted(spare.items(), key=lambda item: (len(item[1]), item[0])):
        if found := lacking.intersection(_FUNCTION.findall(text) + _GLOBAL.findall(text)):
            lacking -= found
            chosen.append(path)
    return chosen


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
