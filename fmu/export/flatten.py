"""Run Rumoca on a clean copy of the sources, and put its errors in the user's terms."""

import bisect
import difflib
import itertools
import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import rumoca

from fmu.errors import BuildError
from fmu.export.rumoca_tree import TreeReader
from fmu.export.sources import IDENTIFIER, Source, code_only
from fmu.export.syntax import FlatModel, unsupported

_WRAPPER = "ThermoLoopExport"


def flatten(model: str, sources: Sequence[Source], modifiers: Mapping[str, str]) -> FlatModel:
    """The flat form of `model`, with each of `modifiers` (name: Modelica text) applied."""
    with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
        copy = _Copy(Path(folder).resolve(), sources)
        # Rumoca reads only the libraries that the entry file names.
        imports = "".join(f"import {name}; " for source in sources for name in source.classes)
        short_name = model.rpartition(".")[2]
        changes = ", ".join(f"{name} = {text}" for name, text in modifiers.items())
        variant = f"model {short_name} extends .{model}({changes}); end {short_name};" if modifiers else ""
        entry = f"package {_WRAPPER} model Libraries {imports}end Libraries; {variant} end {_WRAPPER};"
        try:
            loaded = rumoca.Session(copy.roots).loads(
                entry, model=f"{_WRAPPER}.{short_name}" if modifiers else model, filename=copy.entry
            )
            tree = loaded.to_json("flat", pretty=False)
        except rumoca.RumocaError as error:
            raise copy.explain(model, str(error)) from None
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Rust reports its own bugs; not importable
                raise
            raise unsupported(model, f"this model (Rumoca failed: {error})") from None
        return TreeReader(model, copy.place, copy.names_in_conditions()).model(tree)


class _Copy:
    """The sources as UTF-8 files, apart from their neighbours, which Rumoca would read too."""

    def __init__(self, folder: Path, sources: Sequence[Source]) -> None:
        self.originals: dict[str, tuple[Path, str]] = {}
        self.roots: list[str] = []
        (folder / "entry").mkdir()
        self.entry = str(folder / "entry" / f"{_WRAPPER}.mo")
        for number, source in enumerate(sources):
            root = folder / str(number) / (source.classes[0] + ("" if source.path.is_dir() else ".mo"))
            self.roots.append(str(root))
            for path, text in source.files.items():
                staged = root / path.relative_to(source.path)
                staged.parent.mkdir(parents=True, exist_ok=True)
                staged.write_bytes(text.encode())
                self.originals[str(staged)] = (path, text)
        self._line_starts: dict[str, list[int]] = {}

    @cached_property
    def _files_by_id(self) -> dict[int, str]:
        return {TreeReader.source_id(staged): staged for staged in self.originals}

    def place(self, source_id: int, offset: int) -> str | None:
        staged = self._files_by_id.get(source_id)
        if staged is None:
            return None
        path, text = self.originals[staged]
        if staged not in self._line_starts:
            lengths = (len(line) + 1 for line in text.encode().split(b"\n"))
            self._line_starts[staged] = [0, *itertools.accumulate(lengths)]
        return f"{path}:{bisect.bisect_right(self._line_starts[staged], offset)}"

    def names_in_conditions(self) -> set[str]:
        """Names that decide whether a component exists, or which element a subscript picks.

        Rumoca uses their values without saying so, and changing one later would have no effect.
        """
        keywords = "end|else|then|loop|equation|algorithm|in|and|or|not"
        declaration_if = rf"(?:[)\]]|\b(?!(?:{keywords})\b){IDENTIFIER})\s*\bif\b([^;\"]*)"
        subscript = r"\w\[([^\];]*\b(?:integer|div|if)\b[^\];]*)"
        names: set[str] = set()
        for _, text in self.originals.values():
            for match in re.finditer(f"{declaration_if}|{subscript}", code_only(text)):
                names.update(re.findall(IDENTIFIER, (match[1] or match[2] or "").partition("annotation")[0]))
        return names

    def explain(self, model: str, message: str) -> BuildError:
        if "pars" in message.lower() and (error := self._syntax_error()):
            return error
        message = message.partition("\nRelated failures")[0]
        message = re.sub(r"^(\w+ failed: )?\S+ (failed in \w+|could not be compiled): ", "", message)
        for staged, (path, _) in self.originals.items():
            message = message.replace(staged, str(path))
        place = model
        if located := re.search(r"\s*\[([^\[\]]+:\d+):\d+\]", message):
            message = message.replace(located[0], "")
            place = model if located[1].startswith(self.entry) else located[1]
        elif quoted := re.search(r"['`]([\w.]+)['`]", message):
            place = self._first_use(quoted[1]) or model

        if re.search(r"(model|class) not found", message, re.IGNORECASE) and model in message:
            return self._unknown_class(model)
        if counts := re.search(r"unbalanced model: (\d+) equations, (\d+) unknowns", message):
            return BuildError(
                f"{model} has {counts[1]} equations for {counts[2]} unknowns. They must be equal."
            )
        if "unsupported" in message:
            return unsupported(place, f"this: {message.replace('unsupported Flat semantic owner ', '')}")
        if re.search(r"\bModelica\b", message) and not any(
            Path(root).name == "Modelica" for root in self.roots
        ):
            message += ". Name the Modelica Standard Library's folder with --source or MODELICAPATH"
        return BuildError(f"{place}: {message}.")

    def _syntax_error(self) -> BuildError | None:
        for path, text in self.originals.values():
            for problem in rumoca.validate_source(text, filename=path.name):
                if problem.level == "error":
                    return BuildError(f"{path}:{problem.line}: {problem.message.strip()}")
        return None

    def _first_use(self, name: str) -> str | None:
        """Where `name` is written, if that is in one file only."""
        word = re.compile(rf"(?<![\w.]){re.escape(name)}\b")
        places = [
            f"{path}:{text.count(chr(10), 0, found.start()) + 1}"
            for path, text in self.originals.values()
            if name in text and (found := word.search(code_only(text)))
        ]
        return places[0] if len(places) == 1 else None

    def _unknown_class(self, model: str) -> BuildError:
        package, _, name = model.rpartition(".")
        head = re.compile(rf"\b(?:model|block)\s+({IDENTIFIER})")
        models = {found for _, text in self.originals.values() for found in head.findall(code_only(text))}
        close = difflib.get_close_matches(name, models - {name}, 1)
        return BuildError(
            f'{package} has no model "{name}".' + (f' Did you mean "{close[0]}"?' if close else "")
        )
