"""The files that `omc` reads: where it looks, what it may reach, and copies in the encoding that it takes."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from fmu.export.frontend.sources import Source, head_file, holds_a_class, library_folders, read_text
from fmu.export.frontend.text import IDENTIFIER, code_only

_STRING = re.compile(r'"([^"\\\n]*(?:\\.[^"\\\n]*)*)"')


def search_folders(sources: Sequence[Source]) -> list[Path]:
    """Where omc looks for a library that is not loaded."""
    beside = [source.path.parent for source in sources if source.path.is_dir()]
    return list(dict.fromkeys([*beside, *library_folders()]))


def outside_stamps(sources: Sequence[Source], texts: Iterable[str]) -> list[tuple[str, int, int]]:
    """The name, size and date of each file outside the sources' text that may go into an FMU.

    These are tables, external C code, and the libraries that omc finds for itself. `texts` are the
    values of String parameters, which may name a file too.
    """
    own = [source for source in sources if not source.is_standard]
    code = [text for source in own for text in source.used.values()]
    strings = [*texts, *(string for text in code for string in _STRING.findall(text))]
    folders = {name: _folder(source) for source in sources for name in source.classes}
    reached = [*_named_files(strings, folders), *_libraries(code, sources)]
    if any(re.search(r"\bexternal\b", code_only(text)) for text in code):
        reached += [_folder(source) / "Resources" for source in own]
    files = {file for path in reached for file in [path, *path.rglob("*")] if file.is_file()}
    return sorted((str(file), (found := file.stat()).st_size, found.st_mtime_ns) for file in files)


def _folder(source: Source) -> Path:
    """What `modelica://Name/` means."""
    return head_file(source.path).parent


def _named_files(strings: Iterable[str], folders: dict[str, Path]) -> Iterator[Path]:
    for string in strings:
        if uri := re.fullmatch(r"modelica://([\w.]+)/(.+)", string, re.IGNORECASE):
            top, *inner = uri[1].split(".")
            # Only a class that is stored as a folder adds to the path.
            for depth in range(len(inner) + 1 if top in folders else 0):
                if os.path.exists(path := folders[top].joinpath(*inner[:depth], unquote(uri[2]))):  # noqa: PTH110
                    yield path
        elif (path := Path(string.removeprefix("file://"))).is_absolute() and os.path.isfile(path):  # noqa: PTH113
            yield path


def _libraries(code: Iterable[str], sources: Sequence[Source]) -> Iterator[Path]:
    """Those in the search folders whose name is written in the code, or in the head of another such."""
    loaded = {name for source in sources for name in source.classes}
    waiting: dict[str, list[Path]] = {}
    for entry in (entry for folder in search_folders(sources) for entry in folder.glob("*")):
        name = entry.name.removesuffix(".mo").partition(" ")[0]
        if name not in loaded and holds_a_class(entry):
            waiting.setdefault(name, []).append(entry)
    texts = list(code)
    for text in texts:
        for name in waiting.keys() & re.findall(IDENTIFIER, code_only(text)):
            for entry in waiting.pop(name):
                texts.append(read_text(head_file(entry)))
                yield entry


def in_utf8(source: Source, folder: Path) -> Path:
    """The source's path, or that of a copy in `folder` if any of its files is not plain UTF-8."""
    files = source.path.rglob("*.mo") if source.path.is_dir() else [source.path]
    foreign = [] if source.is_standard else [file for file in files if not _is_plain(file)]
    if not foreign:
        return source.path
    folder.mkdir(parents=True)
    whole = source.path if source.path.is_dir() else source.path.parent / "Resources"
    if whole.is_dir():
        leave_out = shutil.ignore_patterns(".*", "package.encoding")
        shutil.copytree(whole, folder / whole.name, ignore=leave_out, copy_function=shutil.copyfile)
    for file in foreign:
        (folder / file.relative_to(source.path.parent)).write_text(
            read_text(file).replace("\xa0", " "), encoding="utf-8"
        )
    return folder / source.path.name


def _is_plain(file: Path) -> bool:
    """Text pasted from a web page brings no-break spaces."""
    try:
        return "\xa0" not in file.read_bytes().decode()
    except UnicodeDecodeError:
        return False
    except OSError:  # which omc reports, if it needs the file
        return True
