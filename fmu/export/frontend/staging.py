"""The edited copy of the sources that Rumoca reads, and the way back from it to the user's files."""

import bisect
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fmu.export.frontend.declarations import ClassName, ParsedFile
from fmu.export.frontend.preparing import edit_classes, finish, prepare, respell
from fmu.export.frontend.rumoca_tree import TreeReader
from fmu.export.frontend.scopes import NotResolvedError, Scope, top_level
from fmu.export.frontend.sources import Source, stored_name
from fmu.export.frontend.text import IDENTIFIER, code_only
from fmu.export.frontend.tokens import DEPTH, Span, Trap
from fmu.export.frontend.workarounds.attributes_first import attributes_before_values
from fmu.export.frontend.workarounds.classes import Survey
from fmu.export.frontend.workarounds.withheld_code import OTHER_REAL, Policy, Withheld, withhold

WRAPPER = "ThermoLoopExport"  # the package of the entry file
_SPELLED_OUT = re.compile(r"(?<![-\w])[-\w]+/\*spelled out (.*?) \*/", re.DOTALL)


class StagedSources:
    """The sources as numbered UTF-8 files in one folder, since Rumoca reads an entry file's neighbours.

    Given as library roots instead, every build would add them to a cache of Rumoca's own.
    """

    def __init__(
        self, folder: Path, sources: Sequence[Source], entry: str, hidden_functions: set[str]
    ) -> None:
        self.originals: dict[str, tuple[Path, str]] = {}
        self.sources = sources
        self.traps: dict[str, tuple[Path, Trap]] = {}
        self.entry = str(folder / f"{WRAPPER}.mo")
        self.files: dict[int, str] = {}  # by their number in a span
        self._texts: dict[int, str] = {}
        self.stored: dict[int, ClassName] = {}  # the class of each file that is part of a package
        self._parsed: dict[int, ParsedFile] = {}
        self.withheld: dict[int, Withheld] = {}
        self.policy = Policy()
        self._line_starts: dict[str, list[int]] = {}
        self._code: dict[str, str] = {}
        self._stage(self.entry, entry, ())
        files = {path: text for source in sources for path, text in source.used.items()}
        own = {path: respell(prepare(text)) for path, text in self.own_files()}
        stored = {path: stored_name(path, text) for path, text in files.items()}
        library = [(stored[path], text) for path, text in files.items() if path not in own]
        survey = Survey([(stored[path], text) for path, text in own.items()], library)
        for path, text in files.items():
            staged = folder / f"{len(self.originals):05}.mo"
            traps: dict[str, Trap] = {}
            edited = edit_classes(own[path], staged.stem, traps, survey) if path in own else prepare(text)
            rewritten = finish(edited, staged.stem, traps, self._declares, hidden_functions)
            self._stage(str(staged), rewritten, stored[path])
            self.originals[str(staged)] = (path, text)
            self.traps |= {name: (path, trap) for name, trap in traps.items()}

    def _stage(self, file: str, text: str, name: ClassName) -> None:
        number = TreeReader.source_id(file)
        self.files[number] = file
        self._texts[number], self.stored[number] = text.encode().decode("latin-1"), name  # spans count bytes
        self._parsed[number] = ParsedFile(number, self._as_written(number))
        self._write(number)

    def _write(self, number: int) -> None:
        package = None
        if self.policy.everything:
            with suppress(NotResolvedError):
                package = self.top_level().look_up_class(("", *self.stored[number][:-1]))
        self.withheld[number] = withhold(self._parsed[number], self.policy, package)
        Path(self.files[number]).write_bytes(self._for_rumoca(number, ()))

    def _for_rumoca(self, number: int, arguments: Iterable[Span]) -> bytes:
        """The file with what is withheld blank, and these arguments and their commas too."""
        text, withheld = self._texts[number], self.withheld[number]
        arguments = [*arguments, *withheld.arguments]
        ranges = [(span.start, span.end) for span in (*withheld.blanks, *arguments)]
        text = _blank(text, [*attributes_before_values(code_only(text)), *ranges])
        for _, start, end in withheld.types:
            text = (
                text[:start]
                + OTHER_REAL
                + _blank(text[start:end], [(0, end - start)])[len(OTHER_REAL) :]
                + text[end:]
            )
        for spare in (r",(?=\s*[,)])", r"\(\s*,") if arguments else ():
            text = _blank(text, ((x.end() - 1, x.end()) for x in re.finditer(spare, code_only(text))))
        return text.encode("latin-1")

    def withhold(self, policy: Policy) -> None:
        self.policy = policy
        for number in self.files:
            self._write(number)
        self._code.clear()

    def top_level(self) -> Scope:
        return top_level(lambda number: self._parsed[number].content, self.stored)

    def parsed(self, source_id: int) -> ParsedFile:
        return self._parsed.get(source_id) or ParsedFile(source_id, "")

    def is_stream(self, declaration: Span) -> bool:
        streams = self.withheld[declaration.source].streams if declaration.source in self.withheld else ()
        return any(declaration.start <= name.start < declaration.end for name in streams)

    def is_withheld(self, value: Span) -> bool:
        return value in self.withheld[value.source].values

    def spell_out(self, source_id: int, literals: Mapping[Span, str]) -> None:
        """Put a literal in place of each of these values, which moves into a comment beside it."""
        text, code = self._texts[source_id], code_only(self._texts[source_id])
        for (_, start, end), literal in sorted(literals.items(), reverse=True):
            text = f"{text[:start]}{literal}/*spelled out {code[start:end]} */{text[end:]}"
        self._stage(self.files[source_id], text.encode("latin-1").decode(), self.stored[source_id])
        self._line_starts.clear()
        self._code.clear()

    def _as_written(self, source_id: int) -> str:
        """A file with nothing kept from Rumoca. All that Rumoca has read is in the same place."""
        text = self._texts.get(source_id, "")
        return _SPELLED_OUT.sub(lambda found: found[1].ljust(len(found[0])), text)

    def without(self, arguments: Collection[Span]) -> dict[str, bytes]:
        """The files that hold these arguments, with them and their commas blank."""
        return {
            self.files[number]: self._for_rumoca(number, (x for x in arguments if x.source == number))
            for number in {span.source for span in arguments}
        }

    def own_files(self) -> list[tuple[Path, str]]:
        """Those that are not part of the standard library."""
        return [
            file
            for source in self.sources
            if "Modelica" not in source.classes
            for file in source.used.items()
        ]

    def definitions(self, name: str) -> Iterator[tuple[Path, int, str]]:
        """The file, line and code of each class of that name."""
        definition = re.compile(
            rf"\b(?:model|block|class|record)\s+{name}\b(\s*=[^;]*;|.*?\bend\s+{name}\b)", re.S
        )
        for source in self.sources:
            for path, text in source.used.items():
                for found in definition.finditer(code_only(text)) if name in text else ():
                    yield path, text.count("\n", 0, found.start()) + 1, found[0]

    def heading(self, name: str) -> tuple[str | None, dict[str, float]]:
        """The description of a class and the times in its `experiment` annotation, which Rumoca omits."""
        found = list(self.definitions(name))
        if len(found) != 1:
            return None, {}
        path, _, code = found[0]
        text = next(text for original, text in self.originals.values() if original == path)
        description = re.search(rf'\b(?:model|block|class)\s+{name}\s*"([^"\\]*)"', text)
        settings = "".join(re.findall(r"\bexperiment\s*\(([^)]*)", code)[-1:])
        times = re.findall(r"\b(StopTime|Interval)\s*=\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s*(?:,|$)", settings)
        return description[1] if description else None, {key: float(number) for key, number in times}

    def _declares(self, owner: str, component: str) -> bool:
        declaration = re.compile(rf"\breplaceable\b[^;(=]*\b{component}\b")
        return all(declaration.search(code) for _, _, code in self.definitions(owner))

    def place(self, source_id: int, offset: int) -> str | None:
        staged = self.files.get(source_id, "")
        if staged not in self.originals:
            return None
        if staged not in self._line_starts:
            lengths = (len(line) + 1 for line in Path(staged).read_bytes().split(b"\n"))
            self._line_starts[staged] = [0, *itertools.accumulate(lengths)]
        return f"{self.originals[staged][0]}:{bisect.bisect_right(self._line_starts[staged], offset)}"

    def code_at(self, span: Span) -> str:
        staged = self.files.get(span.source, "")
        if staged not in self.originals:
            return ""
        if staged not in self._code:  # spans count bytes
            self._code[staged] = code_only(Path(staged).read_bytes().decode("latin-1"))
        return self._code[staged][span.start : span.end]

    def own_code(self) -> str:
        return "\n".join(code_only(text) for _, text in self.own_files())

    def names_in_conditions(self) -> set[str]:
        """Names that decide whether a component exists, which element a subscript picks, or `fixed`.

        Rumoca uses their values without saying so, and changing one later would have no effect.
        """
        keywords = "end|else|then|loop|equation|algorithm|in|and|or|not"
        declaration_if = rf"(?:[)\]]|\b(?!(?:{keywords})\b){IDENTIFIER})\s*\bif\b([^;\"]*)"
        subscript = r"\w\[([^\];]*\b(?:integer|div|if)\b[^\];]*)"
        fixed = r"\bfixed\s*=([^,;]*)"
        names: set[str] = set()
        # The standard library decides by Booleans alone, and would only add common names such as `T`.
        for _, text in self.own_files():
            for match in re.finditer(f"{declaration_if}|{subscript}|{fixed}", code_only(text)):
                decider = match[1] or match[2] or _up_to_closing_bracket(match[3] or "")
                names.update(re.findall(IDENTIFIER, decider.partition("annotation")[0]))
        return names


def _blank(text: str, ranges: Iterable[tuple[int, int]]) -> str:
    """All else stays in its place."""
    characters = list(text)
    for start, end in ranges:
        characters[start:end] = re.sub(r"[^\n]", " ", text[start:end])
    return "".join(characters)


def _up_to_closing_bracket(code: str) -> str:
    depths = itertools.accumulate(DEPTH.get(character, 0) for character in code)
    return code[: next((end for end, depth in enumerate(depths) if depth < 0), None)]
