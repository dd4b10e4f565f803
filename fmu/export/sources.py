"""Find and read the Modelica files that a build needs."""

import codecs
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fmu.errors import BuildError

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*"
_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?\*/|"(?:[^"\\]|\\.)*"', re.DOTALL)
_CLASS_HEAD = re.compile(
    rf"\b(?:package|model|block|class|record|function|connector|type)\s+(?:extends\s+)?({IDENTIFIER})"
)
_STANDARD_LIBRARIES = ("Modelica", "ModelicaServices", "Complex")


def library_path() -> Path:
    """The folder of the shipped Modelica package `ThermoLoop`."""
    here = Path(__file__).resolve().parent
    in_wheel = here / "modelica" / "ThermoLoop"
    return in_wheel if in_wheel.is_dir() else here.parents[1] / "modelica" / "ThermoLoop"


def code_only(text: str) -> str:
    """Modelica text with comments blanked and strings emptied, every character still in its place."""

    def blank(match: re.Match[str]) -> str:
        spaces = re.sub(r"[^\n]", " ", match[0])
        return f'"{spaces[1:-1]}"' if match[0][0] == '"' else spaces

    return _COMMENT_OR_STRING.sub(blank, text)


@dataclass(frozen=True)
class Source:
    """One .mo file, or one package folder."""

    path: Path

    @cached_property
    def files(self) -> dict[Path, str]:
        """The text of each file, read once so that the cache key and the build see the same."""
        paths = _package_files(self.path) if self.path.is_dir() else [self.path]
        return {path: _read(path) for path in paths}

    @cached_property
    def classes(self) -> list[str]:
        """The names of the top-level classes."""
        head = self.path / "package.mo" if self.path.is_dir() else self.path
        code = code_only(_read(head))
        names, position = [], 0
        while start := _CLASS_HEAD.search(code, position):
            names.append(start[1])
            short = re.compile(r"\s*=[^;]*;").match(code, start.end())
            end = short or re.compile(rf"\bend\s+{start[1]}\s*;").search(code, start.end())
            position = end.end() if end else len(code)
        return names

    def uses(self, package: str) -> bool:
        reference = re.compile(rf"(?<!\w)(?<!\w\.){package}\s*\.\s*[A-Za-z*{{]|\bimport\s+{package}\b")
        return any(package in text and reference.search(code_only(text)) for text in self.files.values())

    def digest(self) -> str:
        content = hashlib.sha256()
        for path, text in self.files.items():
            content.update(f"{path.relative_to(self.path.parent).as_posix()}\0{text}\0".encode())
        return content.hexdigest()


def resolve(model: str, given: Sequence[Path | str]) -> tuple[str, list[Source]]:
    """The model's class name, and the sources that define it and what it uses."""
    paths = [Path(path).expanduser() for path in given]
    if model.endswith(".mo"):
        paths.insert(0, Path(model).expanduser())
    sources = list(dict.fromkeys(source for path in paths for source in _sources_at(path)))
    if model.endswith(".mo"):
        model = _only_class(Path(model).expanduser().resolve())
    if not re.fullmatch(rf"{IDENTIFIER}(\.{IDENTIFIER})*", model):
        raise BuildError(f'"{model}" is not a Modelica class name such as Package.Model, nor a .mo file.')

    top = model.partition(".")[0]
    offered = [*sources, Source(library_path())]
    if not any("Modelica" in source.classes for source in sources):
        offered += _standard_library()
    chosen = _needed(top, offered, len(sources))
    if not chosen:
        found = ", ".join(dict.fromkeys(name for source in offered for name in source.classes))
        raise BuildError(
            f'No source defines "{top}" (found: {found}). Name its file or folder with --source, '
            "or with plant.source in a study."
        )
    return model, chosen


def _needed(top: str, offered: list[Source], given: int) -> list[Source]:
    """The sources reachable from the class `top`. The first `given` are the user's own."""
    definitions: dict[str, list[Source]] = {}
    for position, source in enumerate(offered):
        for name in source.classes:
            if position < given or name not in definitions:
                definitions.setdefault(name, []).append(source)

    chosen: list[Source] = []
    wanted = [top] if top in definitions else []
    for name in wanted:
        source, *others = definitions[name]
        if others:
            raise BuildError(
                f"{name} is defined in both {source.path} and {others[0].path}. Keep one of them."
            )
        if source in chosen:
            continue
        chosen.append(source)
        if name in _STANDARD_LIBRARIES:  # too large to search
            wanted += [other for other in _STANDARD_LIBRARIES if other in definitions]
        else:
            wanted += [other for other in definitions if other not in wanted and _mentions(source, other)]
    return chosen


def _mentions(source: Source, name: str) -> bool:
    if name in ("Modelica", "ThermoLoop"):  # `uses(Modelica(...))` alone is no reason to read a whole library
        return source.uses(name)
    word = re.compile(rf"\b{name}\b")
    return any(name in text and word.search(code_only(text)) for text in source.files.values())


def _sources_at(path: Path) -> list[Source]:
    if not path.exists():
        raise BuildError(f"The Modelica source {path} does not exist.")
    path = path.resolve()
    if path.is_file() and path.suffix != ".mo":
        raise BuildError(f"{path} is not Modelica source: give a .mo file or a package folder.")
    if path.is_dir() and not _is_package(path):
        inside = [entry for entry in sorted(path.iterdir()) if _is_package(entry) or _is_class_file(entry)]
        if not inside:
            raise BuildError(f"{path} holds no .mo file and no Modelica package.")
        return [Source(entry) for entry in inside]
    if path.name == "package.mo":
        path = path.parent
    # A class stored inside a package cannot be read without it.
    while _is_package(path.parent) and _enclosing_package(path / "package.mo" if path.is_dir() else path):
        path = path.parent
    return [Source(path)]


def _only_class(file: Path) -> str:
    names = Source(file).classes
    if len(names) != 1:
        raise BuildError(
            f"{file} defines {', '.join(names) or 'no class'}. Give the model's name, and the file with --source."
        )
    return ".".join(filter(None, [_enclosing_package(file), names[0]]))


def _enclosing_package(file: Path) -> str:
    within = re.match(r"\s*within\s+([\w.]+)\s*;", code_only(_read(file)))
    return within[1] if within else ""


def _standard_library() -> list[Source]:
    """The newest Modelica Standard Library in the first folder that has one."""
    folders = [Path(entry) for entry in os.environ.get("MODELICAPATH", "").split(os.pathsep) if entry]
    folders.append(Path(os.environ.get("APPDATA") or Path("~").expanduser(), ".openmodelica", "libraries"))
    if home := os.environ.get("OPENMODELICAHOME"):
        folders.append(Path(home, "lib", "omlibrary"))
    folders.append(Path("/usr/lib/omlibrary"))
    for folder in folders:
        found = {name: _newest(folder, name) for name in _STANDARD_LIBRARIES}
        if found["Modelica"]:
            return [Source(path.resolve()) for path in found.values() if path]
    return []


def _newest(folder: Path, library: str) -> Path | None:
    candidates = [*folder.glob(library), *folder.glob(f"{library}.mo"), *folder.glob(f"{library} *")]
    return max(
        (path for path in candidates if _is_package(path) or _is_class_file(path)),
        key=lambda path: [int(number) for number in re.findall(r"\d+", path.name)],
        default=None,
    )


def _is_package(path: Path) -> bool:
    return os.path.isfile(path / "package.mo")  # noqa: PTH113 (Path.is_file raises in a forbidden folder)


def _is_class_file(path: Path) -> bool:
    return path.suffix == ".mo" and not path.name.startswith(".") and path.is_file()


def _package_files(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if _is_class_file(entry):
            yield entry
        elif _is_package(entry):
            yield from _package_files(entry)


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BuildError(f"Cannot read {path}: {error.strerror}.") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # older Windows editors
    return text.replace("\r\n", "\n").replace("\r", "\n")
