"""An FMU file: checked, read and unpacked once per content.

It is unpacked into the cache and not into a temporary folder, so a killed process leaves nothing behind.
"""

from __future__ import annotations

import hashlib
import os
import posixpath
import re
import shutil
import stat
import textwrap
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from xml.etree import ElementTree

from fmu import cache
from fmu.errors import FMUError
from fmu.runtime.description import Description, read_description

SIZE_LIMIT_VARIABLE = "THERMOLOOP_MAX_FMU_MB"
MAX_UNPACKED_MB = 1000
MAX_XML_MB = 100
MAX_ENTRIES = 50_000
BUILD_DESCRIPTION = "sources/buildDescription.xml"
_EAGER_TOOLS = ("Dymola", "JModelica", "Optimica", "Modelon")


@dataclass(frozen=True, eq=False)
class Archive:
    path: Path
    digest: str
    files: tuple[str, ...]
    description: Description
    _checked: dict[str, tuple[int, ...]] = field(default_factory=dict, init=False, repr=False)

    @property
    def name(self) -> str:
        return self.path.name

    def xml(self, name: str) -> ElementTree.Element:
        with _zip(self.path) as file:
            return _parse_xml(file, name, self.name)

    @cached_property
    def from_openmodelica(self) -> bool:
        """Its runtime is recognised even if a supplier has renamed the tool."""
        traces = ("_FMU.libs", "/omc_simulation_settings.h")
        return "OpenModelica" in self.description.tool or any(name.endswith(traces) for name in self.files)

    @property
    def initialises_on_entry(self) -> bool:
        """Whether it solves its initial equations as it enters initialisation mode, before it has inputs."""
        return self.from_openmodelica or any(tool in self.description.tool for tool in _EAGER_TOOLS)

    @property
    def explicit_euler(self) -> bool:
        """Whether this is an OpenModelica FMU that takes one explicit Euler step per communication step."""
        return self.from_openmodelica and self.description.states > 0 and not self._asks_for_cvode

    @property
    def cvode_without_states(self) -> bool:
        """Whether this is an OpenModelica FMU whose solver fails for want of anything to integrate."""
        return self.from_openmodelica and not self.description.states and self._asks_for_cvode

    @cached_property
    def _asks_for_cvode(self) -> bool:
        with _zip(self.path) as file:
            flags = [file.read(entry) for entry in file.infolist() if entry.filename.endswith("_flags.json")]
        return any(re.search(rb'"s"\s*:\s*"cvode"', text) for text in flags)

    @cached_property
    def misses_events(self) -> bool:
        """Whether its co-simulation side looks for events, or for better states, only after each step."""
        if not self.from_openmodelica:
            return False
        return self.description.indicators > 0 or any("STATESET" in x for x in self.description.variables)

    @cached_property
    def violations(self) -> list[str]:
        """Where the FMU departs from the FMI standard. Names are left out: FMPy takes 5 ms to parse each."""
        from fmpy.model_description import ValidationError, read_model_description

        try:
            read_model_description(str(self.path), validate=True, validate_model_structure=True)
            problems = []
        except ValidationError as error:
            problems = error.problems
        except Exception as error:  # FMPy raises bare exceptions for what it cannot read
            problems = [str(error)]
        return [textwrap.shorten(problem, 300, placeholder=" ...") for problem in problems]

    def unpack(self, copy: int = 0) -> Path:
        """The folder that holds the FMU's files, each as it is in the archive. Each `copy` has its own."""
        folder = cache.cache_dir() / "unpacked" / f"{self.digest[:24]}-{copy}"
        try:
            if self._damaged(folder):
                with cache.locked(folder):
                    cache.mark_used(folder)  # so that it is not pruned meanwhile
                    self._extract(folder, self._damaged(folder))
                cache.prune()
        except OSError as error:
            raise FMUError(
                f"{self.name} cannot be unpacked into {folder}: {error}. "
                "Set THERMOLOOP_CACHE to a folder that can be written."
            ) from error
        cache.mark_used(folder)
        if self.path.parent == cache.cache_dir() / "fmus":  # one that was built into the cache
            cache.mark_used(self.path)
        return folder

    def _damaged(self, folder: Path) -> list[str]:
        """The files that differ from the archive's. A process reads each once, and again if it changes."""
        damaged, inside = [], f"{folder}{os.sep}"  # text, since Path is slow and this is done for every run
        for name, checksum in self._checksums.items():
            path = inside + name
            try:
                version = cache.version_of(path)
                if self._checked.get(path) != version and _crc(Path(path)) != checksum:
                    damaged.append(name)
                else:
                    self._checked[path] = version
            except OSError:
                damaged.append(name)
        return damaged

    @cached_property
    def _checksums(self) -> dict[str, int]:
        with _zip(self.path) as file:
            entries = {_entry_name(entry): entry.CRC for entry in file.infolist()}
        return {name: checksum for name, checksum in entries.items() if name and not name.endswith("/")}

    def _extract(self, folder: Path, names: list[str]) -> None:
        """A file is replaced and not rewritten, since another process may have it loaded."""
        for name in ("resources/", *self.files):
            if name.endswith("/"):
                (folder / name).mkdir(parents=True, exist_ok=True)
        with _zip(self.path) as file:
            entries = {_entry_name(entry): entry for entry in file.infolist()}
            for name in names:
                if (folder / name).is_dir():
                    cache.remove(folder / name)
                with cache.atomic_file(folder / name) as scratch:
                    with file.open(entries[name]) as source, scratch.open("wb") as sink:
                        shutil.copyfileobj(source, sink)  # a link becomes a plain file
                    if name.startswith("binaries/") or entries[name].external_attr >> 16 & stat.S_IXUSR:
                        scratch.chmod(0o755)


def _crc(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def open_archive(path: Path) -> Archive:
    """Check and read an FMU without loading its code. Repeats cost one `stat`."""
    try:
        status = path.stat()
    except OSError as error:
        raise FMUError(f"{path}: {error.strerror}. Check the path of the FMU.") from error
    if not stat.S_ISREG(status.st_mode):
        raise FMUError(f"{path} is not a file. Give the path of an .fmu file.")
    return _read(path.absolute(), cache.version_of(path))


@lru_cache(maxsize=32)
def _read(path: Path, _version: tuple[int, ...]) -> Archive:
    with _zip(path) as file:
        _check_entries(file, path.name)
        files = tuple(map(_entry_name, file.infolist()))
        if "modelDescription.xml" not in files:
            raise FMUError(f"{path.name} is not an FMU: it has no modelDescription.xml at its top level.")
        root = _parse_xml(file, "modelDescription.xml", path.name)
        if BUILD_DESCRIPTION in files:  # FMPy's validation reads it too
            _parse_xml(file, BUILD_DESCRIPTION, path.name)
    try:
        description = read_description(root)
    except (ValueError, KeyError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FMUError(f"{path.name}: modelDescription.xml cannot be used: {reason}.") from error
    for interface in description.interfaces.values():
        if _leaves_folder(interface.identifier) or re.search(r"[/\\]", interface.identifier):
            raise FMUError(
                f"{path.name} is refused: its model identifier {interface.identifier!r} is a path."
            )
    with path.open("rb") as stream:
        return Archive(path, hashlib.file_digest(stream, "sha256").hexdigest(), files, description)


@contextmanager
def _zip(path: Path) -> Iterator[zipfile.ZipFile]:
    damage = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)
    try:
        try:
            file = zipfile.ZipFile(path)
        except OSError as error:
            raise FMUError(f"{path} cannot be read: {error.strerror}.") from error
        with file:
            yield file
    except damage as error:
        raise FMUError(
            f"{path.name} is not an FMU, or is damaged ({error}). Copy or export it again."
        ) from error


def _entry_name(entry: zipfile.ZipInfo) -> str:
    return entry.filename.replace("\\", "/").removeprefix("./")


def _leaves_folder(name: str) -> bool:
    parts = name.replace("\\", "/").split("/")
    drive = any(re.match(r"[A-Za-z]:", part) for part in parts)
    return drive or name.startswith(("/", "\\")) or any(part.rstrip(" ") == ".." for part in parts)


def _check_entries(file: zipfile.ZipFile, name: str) -> None:
    entries = file.infolist()
    if len(entries) > MAX_ENTRIES:
        raise FMUError(
            f"{name} is refused: it holds {len(entries):,} files, and the limit is {MAX_ENTRIES:,}."
        )
    for entry in entries:
        if _leaves_folder(_entry_name(entry)):
            raise FMUError(f"{name} is refused: its entry {entry.filename!r} has a path outside its folder.")
        if entry.flag_bits & 1:
            raise FMUError(f"{name} is encrypted. Ask its supplier for an FMU without a password.")
        if stat.S_ISLNK(entry.external_attr >> 16):
            with file.open(entry) as link:
                target = link.read(4096).decode(errors="replace")
            beside = posixpath.dirname(_entry_name(entry))
            if _leaves_folder(posixpath.normpath(posixpath.join(beside, target))):
                raise FMUError(f"{name} is refused: its link {entry.filename!r} points outside its folder.")
    limit = os.environ.get(SIZE_LIMIT_VARIABLE) or str(MAX_UNPACKED_MB)
    if not limit.isdecimal():
        raise FMUError(f'{SIZE_LIMIT_VARIABLE} is "{limit}", and must be a whole number of megabytes.')
    # zipfile never gives more than an entry's declared size, so a false one gains nothing.
    megabytes = sum(entry.file_size for entry in entries) / 1e6
    if megabytes > int(limit):
        raise FMUError(
            f"{name} is refused: its unpacked size is {megabytes:,.0f} MB, and the limit is {limit} MB. "
            f"If you trust it, raise the limit with {SIZE_LIMIT_VARIABLE}."
        )


class _NoDoctype(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise FMUError("has a DOCTYPE, which can declare XML entities and has no place in an FMU")


def _parse_xml(file: zipfile.ZipFile, name: str, label: str) -> ElementTree.Element:
    entry = next(entry for entry in reversed(file.infolist()) if _entry_name(entry) == name)
    if entry.file_size > MAX_XML_MB * 1e6:
        raise FMUError(f"{label} is refused: the size of {name} is past the limit of {MAX_XML_MB} MB.")
    problems = []
    for encoding in (None, "iso-8859-1"):  # some tools declare UTF-8 and write Latin-1
        parser = ElementTree.XMLParser(target=_NoDoctype(), encoding=encoding)
        try:
            with file.open(entry) as stream:
                while chunk := stream.read(4096):
                    parser.feed(chunk)
            return parser.close()
        except FMUError as error:
            raise FMUError(f"{label} is refused: {name} {error}.") from None
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            problems.append(error)
    raise FMUError(f"{label}: {name} is not well-formed XML ({problems[0]}). Export the FMU again.")
