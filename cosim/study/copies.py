"""Copies of the files that a study names, so that it can run where they are not: on a worker, or in a
folder of results that was sent to someone else.

A copy is named by its content. An input's record has the `key` that names it and its copy's `file`. An
FMU's record has the `part` of the plant, the `file`, and the `parameters` that are still to be set.
"""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path, PureWindowsPath
from typing import Any

from cosim.errors import InputError, at
from cosim.files import replacing
from cosim.study.references import file_keys
from cosim.study.schema import Study
from fmu.cache import cache_dir
from fmu.export.frontend.sources import read_text

ARCHIVE = "inputs.zip"
LARGEST_INPUT = 2**31
"""Bytes. No reader of ours takes as much."""
_TABLE = re.compile(r'"(?:modelica://[\w.]+/)?([^"\n]{1,200}\.(?:txt|csv))"')

KeyPath = tuple[str | int, ...]
Record = dict[str, Any]


def named_files(study: Study) -> dict[KeyPath, Path]:
    """The data files, the user's code, and whatever a controller's option names, such as a saved model."""
    found: dict[KeyPath, Path] = {(*keys, "file"): path for keys, path in file_keys(study).items()}
    for name, keys in study.controllers.items():
        if (code := keys.type.rpartition(":")[0]).endswith(".py"):
            found["controllers", name, "type"] = study.folder / code
        for key, value in keys.options.items():
            listed = isinstance(value, list)
            texts: dict[KeyPath, Any] = (
                {(key, i): x for i, x in enumerate(value)} if listed else {(key,): value}
            )
            for place, text in texts.items():
                if isinstance(text, str) and _is_input(key, study.folder / text):
                    found["controllers", name, *place] = study.folder / text
    return found


def _is_input(option: str, path: Path) -> bool:
    with suppress(OSError):  # a text that is too long to be a file's name
        if option == "source" and path.is_dir():  # a user's controller may mean something else by it
            return any(path.rglob("*.mo"))
        return bool(path.suffix) and path.is_file()
    return False


class Copies:
    """`files` has the content of each, by a name such as `0123abcd/weather.csv`."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[Path, str] = {}

    def add(self, path: Path) -> str:
        """Modelica source brings its whole package along."""
        if path not in self._names:
            try:
                file = path.resolve() if path.is_dir() else path
                whole = _outermost_package(file) if _is_modelica(file) else file
                contents = {
                    each.relative_to(whole.parent).as_posix(): each.read_bytes()
                    for each in sorted(_files_of(whole))
                }
            except OSError as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}.") from error
            digest = _digest(contents)
            self.files |= {f"{digest}/{name}": content for name, content in contents.items()}
            self._names[path] = f"{digest}/{file.relative_to(whole.parent).as_posix()}"
        return self._names[path]

    def records(self, study: Study, files: Mapping[KeyPath, Path]) -> list[Record]:
        records = []
        for keys, path in files.items():
            with at(study.place(".".join(map(str, keys)))):
                records.append({"key": list(keys), "file": self.add(path)})
        return records

    def write(self, folder: Path) -> None:
        if self.files:
            with zipfile.ZipFile(folder / ARCHIVE, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, content in self.files.items():
                    archive.writestr(name, content)


def _outermost_package(path: Path) -> Path:
    while (path.parent / "package.mo").is_file() and path.parent != path:
        path = path.parent
    return path


def _files_of(path: Path) -> Iterator[Path]:
    """Of a folder, only Modelica's files and their tables: it may well be the study's, with its results."""
    if not _is_modelica(path):
        yield path
        return
    home = path if path.is_dir() else path.parent
    for file in [*path.rglob("*.mo"), *path.rglob("package.order")] if path.is_dir() else [path]:
        yield file
        names = [name for name in _TABLE.findall(read_text(file)) if not _leaves_its_folder(name)]
        yield from filter(Path.is_file, (folder / name for name in names for folder in (home, file.parent)))


def _is_modelica(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".mo"


def _digest(contents: Mapping[str, bytes]) -> str:
    hashes = [(name, hashlib.sha256(content).hexdigest()) for name, content in sorted(contents.items())]
    return hashlib.sha256(repr(hashes).encode()).hexdigest()[:20]


def use_copies(
    document: dict[str, Any],
    inputs: Iterable[Record],
    fmus: Iterable[Record],
    locate: Callable[[str], object] = str,
) -> None:
    """Make a study's document name the copies. `locate` tells where an input's copy is."""
    for record in inputs:
        *keys, last = record["key"]
        table = reduce(getitem, keys, document)
        class_name = f":{table[last].rpartition(':')[2]}" if last == "type" else ""
        table[last] = f"{locate(record['file'])}{class_name}"
    plant = document["plant"]
    for record in fmus:
        table = plant["parts"][record["part"]] if plant.get("parts") else plant
        # One that was built here has its sources, which another platform may compile.
        may_compile = bool(table.get("model") or table.get("compile"))
        for key in ("model", "source", "compiler", "fmu", "parameters", "compile"):
            table.pop(key, None)
        table |= {"fmu": record["file"], "parameters": record["parameters"], "compile": may_compile}


def unpacked(folder: Path, name: str) -> Path:
    """The copy of this name from the folder's archive, as a file in the cache."""
    path, (group, _, inner) = folder / ARCHIVE, name.partition("/")
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if each.filename.startswith(f"{group}/")]
            if sum(each.file_size for each in members) > LARGEST_INPUT:
                raise InputError(f"{inner} in {path} has more than {LARGEST_INPUT:,} bytes.")
            contents = {each.filename.partition("/")[2]: archive.read(each) for each in members}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Keep the folder whole.") from error
    except (zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    if not contents or any(map(_leaves_its_folder, [inner, *contents])):
        raise InputError(f"{path} is damaged: it has no copy {name}.")
    target = cache_dir() / "inputs" / _digest(contents)
    for file, content in contents.items():
        with replacing(target / file) as draft:
            draft.write_bytes(content)
    return target / inner


def _leaves_its_folder(name: str) -> bool:
    path = PureWindowsPath(name)  # which knows both kinds of slash, and drives
    return bool(path.anchor) or ".." in path.parts or not path.parts
