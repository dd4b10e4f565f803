"""Run Rumoca on a clean copy of the sources, and put its errors in the user's terms."""

import bisect
import difflib
import itertools
import json
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import rumoca

from fmu.errors import BuildError
from fmu.export.classes import ALIAS, Survey, alias_calls, separate_classes
from fmu.export.rewrite import OPAQUE_FUNCTION, prepare, rewrite
from fmu.export.rumoca_bindings import Span
from fmu.export.rumoca_calls import confused_calls
from fmu.export.rumoca_drops import restore_dropped
from fmu.export.rumoca_leaks import Leaks
from fmu.export.rumoca_sites import sites, without
from fmu.export.rumoca_tree import Node, TreeReader
from fmu.export.sources import IDENTIFIER, Source, code_only
from fmu.export.spellings import respell
from fmu.export.syntax import FlatModel, unsupported
from fmu.export.tokens import DEPTH, Trap

_WRAPPER = "ThermoLoopExport"
_FUNCTION = re.compile(rf"\bfunction\s+(?:extends\s+)?({IDENTIFIER})\b(.*?)\bend\s+\1\b", re.DOTALL)
_COMPUTED_CONNECTION = r"\bconnect\s*\([^;]*\[[^\];]*(?:\w[(\[.]|\b(?:if|end)\b)|\b(?:then|else)\s+connect\b"
_ITS_OWN_LIMITS = (
    "unsupported|canonical DAE|value in each package|unresolved [Ff]lat reference"
    "|ambiguous component identity|`connection subscript`"
)
# Valid code that Rumoca refuses without a place: its words, the code to look for, and our words.
_UNPLACED = (
    (
        "initial algorithm",
        r"\binitial\s+algorithm\b",
        "this initial algorithm. Write it as initial equations",
    ),
    ("model algorithm", r"\balgorithm\b", "this algorithm section. Move it into a function"),
    ("for-equation range", r"\bfor\s+\w+\s+in\b[^:;]*\bloop\b", "`for` over anything but a range"),
    ("for-equation range", _COMPUTED_CONNECTION, "this subscript or condition of a `connect`"),
    ("for-equation range", r"\bconnect\s*\([^;]*\[", "this subscript or condition of a `connect`"),
    ("conditional component", r"\w\)?\s+if\b(?![^;]*\bthen\b)", "this condition of a component"),
    (
        "function-selection",
        r"\bredeclare\s+package\b",
        "two media of one family, redeclared in one component",
    ),
    ("typed semantic owner", r"\bInteger\s+\w+\s*=\s*size\(", "an array of components with this size"),
    ("unevaluable array dim", r"\bInteger\s+\w+\s*=[^;]*\w\(", "an array with this size"),
    ("connection range", r"\bconnect\s*\([^;]*\b(?:end|size)\b", "`end` or `size` in a `connect`"),
    ("missing source scope", r"\(\s*,", "a call whose first result is left out"),
    ("unevaluable array dim.*" + ALIAS, r"\w\[[^\];]*\w\(", "a size from a function that has a namesake"),
)


def flatten(model: str, sources: Sequence[Source], modifiers: Mapping[str, str]) -> FlatModel:
    """The flat form of `model`, with each of `modifiers` (name: Modelica text) applied."""
    short_name = model.rpartition(".")[2]
    changes = ", ".join(f"{name} = {text}" for name, text in modifiers.items())
    variant = f"model {short_name} extends .{model}({changes}); end {short_name};" if modifiers else ""
    entry = prepare(f"{OPAQUE_FUNCTION} package {_WRAPPER} {variant} end {_WRAPPER};")
    hidden_functions: set[str] = set()
    refusal = None
    while True:
        with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
            copy = _Copy(Path(folder).resolve(), sources, hidden_functions)
            Path(copy.entry).write_text(entry, encoding="utf-8")
            try:
                tree = copy.flat_tree(f"{_WRAPPER}.{short_name}" if modifiers else model)
            except rumoca.RumocaError as error:
                message = str(error)
            except BaseException as error:
                if type(error).__name__ != "PanicException":  # how Rust reports its own bugs; not importable
                    raise
                raise copy.explain_crash(model, str(error)) from None
            else:
                flat = TreeReader(model, copy).model(tree)
                description, experiment = copy.heading(short_name)
                return replace(flat, description=flat.description or description, experiment=experiment)

            # A complaint about a stand-in would only puzzle the user.
            if refusal is None or not re.search("thermoloop_(body|opaque)", message):
                refusal = copy.explain(model, message)
            refused = copy.refused_functions(message) - hidden_functions
            if not refused:
                raise refusal
            hidden_functions |= refused


def _up_to_closing_bracket(code: str) -> str:
    depths = itertools.accumulate(DEPTH.get(character, 0) for character in code)
    return code[: next((end for end, depth in enumerate(depths) if depth < 0), None)]


def _syntax_error(path: Path, drawing: str) -> BuildError:
    """Rumoca draws the faulty lines under a headline, and gives the position only there."""
    position = re.search(r"\[[^\]]*:(\d+):(\d+)\]", drawing)
    headline = re.search(
        r"\N{MULTIPLICATION SIGN} (.*?)\n\s*\N{BOX DRAWINGS LIGHT ARC DOWN AND RIGHT}", drawing, re.S
    )
    if not (position and headline):
        return BuildError(f"{path}: {drawing.strip()}")
    problem = " ".join(headline[1].replace("\N{BOX DRAWINGS LIGHT VERTICAL}", " ").split())
    return BuildError(f"{path}:{position[1]}: syntax error in column {position[2]}: {problem}.")


class _Copy:
    """The sources as numbered UTF-8 files in one folder, since Rumoca reads an entry file's neighbours.

    Given as library roots instead, every build would add them to a cache of Rumoca's own.
    """

    def __init__(self, folder: Path, sources: Sequence[Source], hidden_functions: set[str]) -> None:
        self.originals: dict[str, tuple[Path, str]] = {}
        self._sources = sources
        self._traps: dict[str, tuple[Path, Trap]] = {}
        self.entry = str(folder / f"{_WRAPPER}.mo")
        files = {path: text for source in sources for path, text in source.used.items()}
        own = {path: respell(prepare(text)) for path, text in self._own_files()}
        survey = Survey(own.values(), (text for path, text in files.items() if path not in own))
        for path, text in files.items():
            staged = folder / f"{len(self.originals):05}.mo"
            traps: dict[str, Trap] = {}
            edited = separate_classes(own[path], staged.stem, traps, survey) if path in own else prepare(text)
            staged.write_bytes(rewrite(edited, staged.stem, traps, self._declares, hidden_functions).encode())
            self.originals[str(staged)] = (path, text)
            self._traps |= {name: (path, trap) for name, trap in traps.items()}
        self._line_starts: dict[str, list[int]] = {}
        self._code: dict[str, str] = {}

    def flat_tree(self, model: str) -> Node:
        """Rumoca's flat model, put right by further runs where it has mixed up functions or modifiers."""
        tree = self._load(model)
        own = {path for path, _ in self._own_files()}
        declaring = {self._files_by_id.get(x["source_span"]["source"]) for x in tree["variables"].values()}
        files = [self.entry, *(x for x, (path, _) in self.originals.items() if path in own or x in declaring)]
        texts = {TreeReader.source_id(file): (file, Path(file).read_bytes()) for file in files}

        @cache
        def load_without(spans: frozenset[Span]) -> Node | None:
            touched = {number: texts[number] for number in {span.source for span in spans}}
            edited = {
                file: without(text, [span for span in spans if span.source == number])
                for number, (file, text) in touched.items()
            }
            return self._load_edited(model, edited)

        def place(span: Span) -> str:
            return self.place(span.source, span.start) or model

        found = [
            x for number, (_, text) in texts.items() for x in sites(number, code_only(text.decode("latin-1")))
        ]
        restore_dropped(tree, found, load_without, place)
        Leaks(found, load_without, place).mend(tree)
        self._separate_functions(model, tree)
        return tree

    def _load(self, model: str) -> Node:
        tree: Node = json.loads(
            rumoca.Session([]).load(self.entry, model=model).to_json("flat", pretty=False)
        )
        return tree

    def _load_edited(self, model: str, edited: Mapping[str, bytes]) -> Node | None:
        texts = {staged: Path(staged).read_bytes() for staged in edited}
        for staged, text in edited.items():
            Path(staged).write_bytes(text)
        try:
            return self._load(model)
        except rumoca.RumocaError:
            return None
        finally:
            for staged, text in texts.items():
                Path(staged).write_bytes(text)

    def _separate_functions(self, model: str, tree: Node) -> None:
        if not (confused := confused_calls(tree)):
            return
        edited = {}
        for number, staged in self._files_by_id.items():
            aliases = {group.site.start: group.alias for group in confused if group.site.source == number}
            if aliases:
                edited[staged] = alias_calls(Path(staged).read_bytes(), aliases)
        functions = (self._load_edited(model, edited) or {}).get("functions", {})
        for group in confused:
            if not group.redirect(tree["functions"], functions):
                place = self.place(group.site.source, group.site.start) or model
                raise unsupported(place, f"unlike functions that are all called as `{group.name}`")
        tree["functions"] = functions | tree["functions"]

    def _own_files(self) -> list[tuple[Path, str]]:
        """Those that are not part of the standard library."""
        return [
            file
            for source in self._sources
            if "Modelica" not in source.classes
            for file in source.used.items()
        ]

    def _definitions(self, name: str) -> Iterator[tuple[Path, int, str]]:
        """The file, line and code of each class of that name."""
        definition = re.compile(
            rf"\b(?:model|block|class|record)\s+{name}\b(\s*=[^;]*;|.*?\bend\s+{name}\b)", re.S
        )
        for source in self._sources:
            for path, text in source.used.items():
                for found in definition.finditer(code_only(text)) if name in text else ():
                    yield path, text.count("\n", 0, found.start()) + 1, found[0]

    def heading(self, name: str) -> tuple[str | None, dict[str, float]]:
        """The description of a class and the times in its `experiment` annotation, which Rumoca omits."""
        found = list(self._definitions(name))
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
        return all(declaration.search(code) for _, _, code in self._definitions(owner))

    @cached_property
    def _files_by_id(self) -> dict[int, str]:
        return {TreeReader.source_id(staged): staged for staged in self.originals}

    def place(self, source_id: int, offset: int) -> str | None:
        staged = self._files_by_id.get(source_id)
        if staged is None:
            return None
        if staged not in self._line_starts:
            lengths = (len(line) + 1 for line in Path(staged).read_bytes().split(b"\n"))
            self._line_starts[staged] = [0, *itertools.accumulate(lengths)]
        return f"{self.originals[staged][0]}:{bisect.bisect_right(self._line_starts[staged], offset)}"

    def code_at(self, span: Span) -> str:
        staged = self._files_by_id.get(span.source)
        if staged is None:
            return ""
        if staged not in self._code:  # spans count bytes
            self._code[staged] = code_only(Path(staged).read_bytes().decode("latin-1"))
        return self._code[staged][span.start : span.end]

    def own_code(self) -> str:
        return "\n".join(code_only(text) for _, text in self._own_files())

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
        for _, text in self._own_files():
            for match in re.finditer(f"{declaration_if}|{subscript}|{fixed}", code_only(text)):
                decider = match[1] or match[2] or _up_to_closing_bracket(match[3] or "")
                names.update(re.findall(IDENTIFIER, decider.partition("annotation")[0]))
        return names

    def explain(self, model: str, message: str) -> BuildError:
        for name in re.findall(IDENTIFIER, message):
            if name in self._traps:
                path, trap = self._traps[name]
                return unsupported(f"{path}:{trap.line}", trap.feature)
        if "todae failed" not in message and (error := self._syntax_error()):
            return error
        message = message.partition("\nRelated failures")[0]
        message = re.sub(r"^(\w+ failed: )?\S+ (failed in \w+|could not be compiled): ", "", message)
        for staged, (path, _) in self.originals.items():
            message = message.replace(staged, str(path))
        found = [f"{path}:{line}" for path, line, _ in self._definitions(model.rpartition(".")[2])]
        if "resolve/parse failed" in message and not found:
            return self._unknown_class(model)
        place = found[0] if len(found) == 1 else model
        if "resolve/parse failed" in message:
            return BuildError(
                f"{place}: this class is not {model}. Check that name, and the file's `within` line."
            )
        for words, code, feature in _UNPLACED:
            if re.search(words, message) and (places := self._places_outside_functions(code)):
                return unsupported(" or ".join(dict.fromkeys(places)), feature)
        message = re.sub(rf"{ALIAS}[\d_]*", "", message)
        if located := re.search(r"\s*\[([^\[\]]+:\d+):\d+\]", message):
            message = message.replace(located[0], "")
            place = model if located[1].startswith(self.entry) else located[1]
        elif quoted := re.search(r"['`]([\w.]+)['`]", message):
            place = self._first_use(quoted[1]) or place

        if re.search(r"(model|class) not found", message, re.IGNORECASE) and model in message:
            return self._unknown_class(model)
        if counts := re.search(r"unbalanced model: (\d+) equations, (\d+) unknowns", message):
            if self._is_miscounted(model, int(counts[2]) - int(counts[1])):
                return unsupported(place, "the size or a modifier of an array of components in this model")
            return BuildError(
                f"{model} has {counts[1]} equations for {counts[2]} unknowns. They must be equal."
            )
        if re.search(_ITS_OWN_LIMITS, message):
            return unsupported(place, f"this: {message.replace('unsupported Flat semantic owner ', '')}")
        if "violates constrainedby" in message:
            message += ". Let both extend one partial class, and name it after `constrainedby`"
        if "unresolved" in message and self._lacks_standard_library():
            message += (
                ". The Modelica Standard Library, which the sources use, was found neither on MODELICAPATH "
                "nor among OpenModelica's libraries. Install it, or name its folder as a source"
            )
        return BuildError(f"{place}: {message}.")

    def _is_miscounted(self, model: str, missing: int) -> bool:
        """Rumoca miscounts an array of components whose size it cannot tell. Balanced, the model shows it."""
        padding = f"equation {'0 = time; ' * missing}" if missing > 0 else f"Real {ALIAS}[{-missing}];"
        padded = f"model {_WRAPPER} extends .{model}; {padding} end {_WRAPPER};"
        Path(self.entry).write_text(f"{OPAQUE_FUNCTION} {padded}", encoding="utf-8")
        try:
            rumoca.Session([]).load(self.entry, model=_WRAPPER)
        except rumoca.RumocaError as error:
            return "shape mismatch" in str(error)
        return False

    def _lacks_standard_library(self) -> bool:
        used = re.search(r"(?<![\w.])Modelica\s*\.", self.own_code())
        return bool(used) and len(self._own_files()) == len(self.originals)

    def refused_functions(self, message: str) -> set[str]:
        if "semantic owner `function" not in message:
            return set()
        if named := re.search(r"`: `(?:[\w.]+\.)?(\w+)`", message):
            return {named[1]}
        found = (x for _, text in self.originals.values() for x in _FUNCTION.findall(code_only(text)))
        return {name for name, code in found if re.search(r"\b(return|break|while|for)\b", code)}

    def explain_crash(self, model: str, message: str) -> BuildError:
        span = re.search(r"SourceId\((\d+)\), start: BytePos\((\d+)\)", message)
        place = (span and self.place(int(span[1]), int(span[2]))) or model
        if "derivative target" in message:
            return unsupported(place, "the derivative of an input or a parameter")
        return unsupported(place, f"this model, on which Rumoca fails ({message})")

    def _syntax_error(self) -> BuildError | None:
        for path, text in self._own_files():
            for problem in rumoca.validate_source(text, filename=path.name):
                if problem.message.startswith("EP"):  # the codes of parse errors
                    return _syntax_error(path, problem.message)
        return None

    def _places_outside_functions(self, pattern: str) -> list[str]:
        places = []
        for path, text in self._own_files():
            code = _FUNCTION.sub(lambda found: "\n" * found[0].count("\n"), code_only(text))
            places += [f"{path}:{code.count(chr(10), 0, x.start()) + 1}" for x in re.finditer(pattern, code)]
        return places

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
        texts = [text for source in self._sources for text in source.every_text()]
        if any(re.search(rf"\bpackage\s+{name}\b", text) for text in texts):
            return BuildError(f"{model} is a package. Name a model in it.")
        head = re.compile(rf"\b(?:model|block)\s+({IDENTIFIER})")
        models = {found for text in texts for found in head.findall(code_only(text))}
        close = difflib.get_close_matches(name, models - {name}, 1)
        return BuildError(
            f'{package} has no model "{name}".' + (f' Did you mean "{close[0]}"?' if close else "")
        )
