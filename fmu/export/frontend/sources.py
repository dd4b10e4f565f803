"""Find and read the Modelica files that a build needs."""

import codecs
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from fmu.errors import BuildError
from fmu.export.frontend.text import IDENTIFIER, Member, code_only, members, without_drawings

NAME = re.compile(rf"{IDENTIFIER}(\.{IDENTIFIER})*")
_CLASS_HEAD = re.compile(
    rf"\b(?:package|model|block|class|record|function|connector|type)\s+(?:extends\s+)?({IDENTIFIER})"
)
_WITHIN = re.compile(r"\s*within\s+([\w.]+)\s*;")
_USES = re.compile(r"\buses\s*\((?:[^()]|\([^()]*\))*\)")  # an annotation, and no need of the library
_STANDARD_LIBRARIES = ("Modelica", "ModelicaServices", "Complex")


def library_path() -> Path:
    """The folder of the shipped Modelica package `ThermoLoop`."""
    here = Path(__file__).resolve().parents[1]
    in_wheel = here / "modelica" / "ThermoLoop"
    return in_wheel if in_wheel.is_dir() else here.parents[1] / "modelica" / "ThermoLoop"


@dataclass
class Source:
    """One .mo file, or one package folder."""

    path: Path
    used: dict[Path, str] = field(default_factory=dict, compare=False)  # the text of the files a model needs

    def every_text(self) -> Iterator[str]:
        pending = [self.path]
        for entry in pending:
            yield read_text(head_file(entry))
            pending += _stored_classes(entry).values()

    @cached_property
    def classes(self) -> list[str]:
        """The names of the top-level classes."""
        code = code_only(read_text(head_file(self.path)))
        names, position = [], 0
        while start := _CLASS_HEAD.search(code, position):
            names.append(start[1])
            short = re.compile(r"\s*=[^;]*;").match(code, start.end())
            end = short or re.compile(rf"\bend\s+{start[1]}\s*;").search(code, start.end())
            position = end.end() if end else len(code)
        return names

    @property
    def is_standard(self) -> bool:
        """Whether it is part of the Modelica Standard Library."""
        return any(name in _STANDARD_LIBRARIES for name in self.classes)

    def digest(self) -> str:
        content = hashlib.sha256()
        for path, text in sorted(self.used.items()):
            content.update(f"{path.relative_to(self.path.parent).as_posix()}\0{text}\0".encode())
        return content.hexdigest()


def resolve(model: str, given: Sequence[Path | str]) -> tuple[str, list[Source]]:
    """The model's class name, and the sources that define it and what it uses."""
    paths = [Path(path).expanduser() for path in given]
    if model.endswith(".mo"):
        paths.insert(0, Path(model).expanduser())
    sources = [Source(x) for x in dict.fromkeys(found for path in paths for found in _sources_at(path))]
    if model.endswith(".mo"):
        model = _only_class(Path(model).expanduser().resolve())
    if not NAME.fullmatch(model):
        raise BuildError(f'"{model}" is not a Modelica class name such as Package.Model, nor a .mo file.')

    top = model.partition(".")[0]
    offered = [*sources, Source(library_path())]
    if named := [source.path for source in sources if "Modelica" in source.classes]:
        # Its two companions lie beside it, unless they have been named as well.
        beside = (_newest(named[0].parent, name, _version(named[0])[:1]) for name in _STANDARD_LIBRARIES[1:])
        offered += [Source(path) for path in beside if path]
    else:
        offered += _standard_library(_wanted_version(top, sources))
    chosen = _needed(model, offered, len(sources))
    if not chosen:
        found = ", ".join(dict.fromkeys(name for source in offered for name in source.classes))
        raise BuildError(
            f'No source defines "{top}" (found: {found}). Name its file or folder with --source, '
            "or with plant.source in a study."
        )
    return model, chosen


def _needed(model: str, offered: list[Source], given: int) -> list[Source]:
    """The sources that the model may reach, each with those files only. The first `given` are the user's own.

    A class can be reached only if its name is written in a file that is. Leaving out the rest keeps an edit
    elsewhere from costing a rebuild, and spares reading most of the standard library.
    """
    waiting: dict[str, list[tuple[Source, Path]]] = {}
    for position, source in enumerate(offered):
        for name in source.classes:
            if position < given or name not in waiting:
                waiting.setdefault(name, []).append((source, source.path))
    clashes = {name: [path for _, path in found] for name, found in waiting.items() if len(found) > 1}
    if model.partition(".")[0] not in waiting:
        return []

    words = set(model.split("."))
    pruned: dict[Path, tuple[Source, _Pruning]] = {}
    classes: dict[str, list[tuple[_Pruning, Member]]] = {}  # those that wait inside a pruned file

    def reach(text: str) -> None:
        words.update(re.findall(IDENTIFIER, _USES.sub("", code_only(text))))

    def keep(file: _Pruning, member: Member) -> None:
        text, inside = file.keep(member)
        reach(text)
        for inner in inside:
            classes.setdefault(inner.name, []).append((file, inner))

    while reached := sorted(words & (waiting.keys() | classes.keys())):
        for name in reached:
            if name in clashes:
                first, second, *_ = clashes[name]
                raise BuildError(f"{name} is defined in both {first} and {second}. Keep one of them.")
            for file, member in classes.pop(name, ()):
                keep(file, member)
            for source, entry in waiting.pop(name, ()):
                text = source.used[head_file(entry)] = read_text(head_file(entry))
                if "Modelica" in source.classes:
                    words.update(_STANDARD_LIBRARIES)
                    pruned[head_file(entry)] = source, _Pruning(text)
                    keep(pruned[head_file(entry)][1], Member("", True, 0, 0, len(text)))
                else:
                    reach(text)
                for stored, path in _stored_classes(entry).items():
                    waiting.setdefault(stored, []).append((source, path))
    for path, (source, file) in pruned.items():
        source.used[path] = file.text()
    return [source for source in offered if source.used]


class _Pruning:
    """A file of the standard library, of which a model needs a few classes out of hundreds."""

    def __init__(self, text: str) -> None:
        self._text, self._code = text, code_only(text)
        self._kept: list[tuple[int, str]] = []
        self._left_out: set[Member] = set()

    def keep(self, member: Member) -> tuple[str, list[Member]]:
        """Returns the text that this adds, and the classes inside that are still left out."""
        inside = list(members(self._code, member.body, member.end)) if member.is_package else []
        self._left_out = self._left_out.difference([member]).union(inside)
        starts, ends = [member.start, *(x.end for x in inside)], [*(x.start for x in inside), member.end]
        pieces = [
            (start, without_drawings(self._text[start:end])) for start, end in zip(starts, ends, strict=True)
        ]
        self._kept += [piece for piece in pieces if piece[1]]
        return "".join(text for _, text in pieces), inside

    def text(self) -> str:
        """With every line in its place."""
        gaps = [(x.start, "\n" * self._text.count("\n", x.start, x.end)) for x in self._left_out]
        return "".join(text for _, text in sorted(self._kept + gaps, key=lambda piece: piece[0]))


def _sources_at(path: Path) -> list[Path]:
    if not path.exists():
        raise BuildError(f"The Modelica source {path} does not exist.")
    path = path.resolve()
    if path.is_file() and path.suffix != ".mo":
        raise BuildError(f"{path} is not Modelica source: give a .mo file or a package folder.")
    if path.is_dir() and not _is_package(path):
        inside = [entry for entry in sorted(path.iterdir()) if holds_a_class(entry)]
        if not inside:
            raise BuildError(f"{path} holds no .mo file and no Modelica package.")
        return inside
    if path.name == "package.mo":
        path = path.parent
    # A class stored inside a package cannot be read without it.
    while _is_package(path.parent) and _enclosing_package(head_file(path)):
        path = path.parent
    return [path]


def _only_class(file: Path) -> str:
    names = Source(file).classes
    names = [file.stem] if file.stem in names else names
    if len(names) != 1:
        raise BuildError(
            f"{file} defines {', '.join(names) or 'no class'}. "
            "Give the model's name, and the file with --source."
        )
    return ".".join(filter(None, [_enclosing_package(file), names[0]]))


def stored_name(file: Path, text: str) -> tuple[str, ...]:
    """The full name of the class in a file that is part of a package. Nothing for a file at the top level."""
    code = code_only(text)
    within, head = _WITHIN.match(code), _CLASS_HEAD.search(code)
    return (*within[1].split("."), head[1] if head else file.stem) if within else ()


def _enclosing_package(file: Path) -> str:
    within = _WITHIN.match(code_only(read_text(file)))
    return within[1] if within else ""


def locate(sources: Sequence[Source], name: str) -> Path:
    """The file that a model names: by a URI, or by a path from the working folder or else from a source."""
    if uri := re.fullmatch(r"modelica://([\w.]+)/(.+)", name, re.IGNORECASE):
        top, *inner = uri[1].split(".")
        # Only a class that is stored as a folder adds to the path.
        folders = [head_file(source.path).parent for source in sources if top in source.classes]
        depths = reversed(range(len(inner) + 1))
        candidates = [
            folder.joinpath(*inner[:depth], unquote(uri[2])) for depth in depths for folder in folders
        ]
    else:
        path = Path(unquote(name[7:]) if name.startswith("file://") else name)
        folders = [head_file(source.path).parent for source in sources if not source.is_standard]
        candidates = [path, *(folder / path for folder in folders)]
    return next(filter(os.path.isfile, candidates), candidates[0] if candidates else Path(name))


def library_folders() -> list[Path]:
    """Where libraries are installed, in the order in which they are searched."""
    folders = [Path(entry) for entry in os.environ.get("MODELICAPATH", "").split(os.pathsep) if entry]
    folders.append(Path(os.environ.get("APPDATA") or Path("~").expanduser(), ".openmodelica", "libraries"))
    if home := os.environ.get("OPENMODELICAHOME"):
        folders.append(Path(home, "lib", "omlibrary"))
    return [folder.absolute() for folder in [*folders, Path("/usr/lib/omlibrary")]]


def _wanted_version(top: str, sources: list[Source]) -> list[int]:
    """The major version of the standard library that the model's `uses` annotation names, if it does."""
    heads = (read_text(head_file(source.path)) for source in sources if top in source.classes)
    found = re.search(r'\bModelica\s*\(\s*version\s*=\s*"(\d+)', "".join(heads))
    return [int(found[1])] if found else []


def _standard_library(major: list[int]) -> list[Source]:
    """The one in the first folder that has any. OMEdit installs versions 3 and 4 side by side."""
    for folder in library_folders():
        found = {name: _newest(folder, name, major) for name in _STANDARD_LIBRARIES}
        if found["Modelica"]:
            return [Source(path.resolve()) for path in found.values() if path]
    return []


def _newest(folder: Path, library: str, major: list[int]) -> Path | None:
    def rank(path: Path) -> tuple[bool, list[int]]:
        return bool(major) and _version(path)[:1] == major, _version(path)

    candidates = [*folder.glob(library), *folder.glob(f"{library}.mo"), *folder.glob(f"{library} *")]
    return max((path for path in candidates if holds_a_class(path)), key=rank, default=None)


def _version(library: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", library.name)]


def _is_package(path: os.PathLike[str]) -> bool:
    return os.path.isfile(f"{os.fspath(path)}/package.mo")  # noqa: PTH113 (Path's raises if it is forbidden)


def _is_modelica_file(path: Path | os.DirEntry[str]) -> bool:
    return path.name.endswith(".mo") and not path.name.startswith(".") and path.is_file()


def holds_a_class(path: Path) -> bool:
    """Whether it is a package folder or a .mo file."""
    return _is_package(path) or _is_modelica_file(path)


def head_file(entry: Path) -> Path:
    return entry / "package.mo" if entry.is_dir() else entry


def _stored_classes(entry: Path) -> dict[str, Path]:
    """The classes that a package folder stores apart from its package.mo."""
    if not entry.is_dir():
        return {}
    with os.scandir(entry) as listing:  # which knows the kind of each, at a tenth of the cost of asking
        names = [x.name for x in listing if _is_modelica_file(x) or (x.is_dir() and _is_package(x))]
    return {name.removesuffix(".mo"): entry / name for name in sorted(names) if name != "package.mo"}


def read_text(path: Path) -> str:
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
