"""Rumoca's refusals in the user's terms: where, and whether the model or the compiler is at fault."""

import difflib
import re
from pathlib import Path

from fmu.errors import BuildError
from fmu.export.frontend.marks import ALIAS
from fmu.export.frontend.staging import StagedSources
from fmu.export.frontend.syntax import unsupported
from fmu.export.frontend.text import IDENTIFIER, code_only

_FUNCTION = re.compile(rf"\bfunction\s+(?:extends\s+)?({IDENTIFIER})\b(.*?)\bend\s+\1\b", re.DOTALL)
_COMPUTED_CONNECTION = r"\bconnect\s*\([^;]*\[[^\];]*(?:\w[(\[.]|\b(?:if|end)\b)|\b(?:then|else)\s+connect\b"
_ITS_OWN_LIMITS = (
    "unsupported|canonical DAE|value in each package|unresolved [Ff]lat reference"
    "|ambiguous component identity|`connection subscript`"
)
# Valid code that Rumoca takes for faulty: its words, and ours.
_PLACED = (
    (
        r"colon dimension could not be inferred|unresolved component dimension for \S+ :",
        "this size `:`. Write it out",
    ),
    (r"\[Expression\(Boolean\)\]", "an array indexed by Boolean"),
)
# Valid code that Rumoca refuses without a place: its words, the code to look for, and our words.
_UNPLACED = (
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
    ("unevaluable array dim.*" + ALIAS, r"\w\[[^\];]*\w\(", "a size from a function that has a namesake"),
)


def _syntax_error(path: Path, drawing: str) -> BuildError:
    """Rumoca draws the faulty lines under a headline, and gives the position only there."""
    position = re.search(r"\[[^\]]*:(\d+):(\d+)\]", drawing)
    headline = re.search(
        r"\N{MULTIPLICATION SIGN} (.*?)\n\s*\N{BOX DRAWINGS LIGHT ARC DOWN AND RIGHT}", drawing, re.S
    )
    if not (position and headline):
        return BuildError(f"{path}: {drawing.strip()}")
    problem = " ".join(headline[1].replace("\N{BOX DRAWINGS LIGHT VERTICAL}", " ").split())
    if "require an explicit range" in problem:
        return unsupported(f"{path}:{position[1]}", "`for` without a range")
    return BuildError(f"{path}:{position[1]}: syntax error in column {position[2]}: {problem}.")


def _one_of(places: list[str]) -> str:
    distinct = list(dict.fromkeys(places))
    return " or ".join(distinct[:4] + ["elsewhere"] * (len(distinct) > 4))


class Explainer:
    def __init__(self, staging: StagedSources) -> None:
        self._staging = staging

    def explain(self, model: str, message: str) -> BuildError:
        for name in re.findall(IDENTIFIER, message):
            if name in self._staging.traps:
                path, trap = self._staging.traps[name]
                return unsupported(f"{path}:{trap.line}", trap.feature)
        if "todae failed" not in message and (error := self.syntax_error()):
            return error
        stage, message = message[:12], message.partition("\nRelated failures")[0]
        message = re.sub(r"^(\w+ failed: )?\S+ (failed in \w+|could not be compiled): ", "", message)
        for staged, (path, _) in self._staging.originals.items():
            message = message.replace(staged, str(path))
        found = [f"{path}:{line}" for path, line, _ in self._staging.definitions(model.rpartition(".")[2])]
        if "resolve/parse failed" in message and not found:
            return self._unknown_class(model)
        place = found[0] if len(found) == 1 else model
        if "resolve/parse failed" in message:
            return BuildError(
                f"{place}: this class is not {model}. Check that name, and the file's `within` line."
            )
        for words, code, feature in _UNPLACED:
            if re.search(words, message) and (places := self._places_outside_functions(code)):
                return unsupported(_one_of(places), feature)
        message = re.sub(rf"{ALIAS}[\d_]*", "", message)
        if located := re.search(r"\s*\[([^\[\]]+:\d+):\d+\]", message):
            message = message.replace(located[0], "")
            place = model if located[1].startswith(self._staging.entry) else located[1]
        elif quoted := re.search(r"['`]([\w.]+)['`]", message):
            place = self._first_use(quoted[1]) or place

        if re.search(r"(model|class) not found", message, re.IGNORECASE) and model in message:
            return self._unknown_class(model)
        if "todae failed" in stage and "shape mismatch" in message:
            return unsupported(place, "the size or a modifier of an array of components in this model")
        for words, feature in _PLACED:
            if re.search(words, message):
                return unsupported(place, feature)
        if re.search(_ITS_OWN_LIMITS, message):
            return unsupported(place, f"this: {message.replace('unsupported Flat semantic owner ', '')}")
        if "violates constrainedby" in message:
            message += ". Let both extend one partial class, and name it after `constrainedby`"
        if "unresolved" in message and self._lacks_standard_library():
            message += (
                ". The Modelica Standard Library, which the sources use, was found neither on MODELICAPATH "
                "nor among OpenModelica's libraries. Install it, or name its folder as a source"
            )
        if not re.search("unresolved|not found", message):  # the rest includes much valid Modelica
            message += ". Use OpenModelica (--compiler openmodelica) if the model is right as it is"
        return BuildError(f"{place}: {message}.")

    def _lacks_standard_library(self) -> bool:
        used = re.search(r"(?<![\w.])Modelica\s*\.", self._staging.own_code())
        return bool(used) and len(self._staging.own_files()) == len(self._staging.originals)

    def refused_functions(self, message: str) -> set[str]:
        if "semantic owner `function" not in message:
            return set()
        if named := re.search(r"`: `(?:[\w.]+\.)?(\w+)`", message):
            return {named[1]}
        found = (
            x for _, text in self._staging.originals.values() for x in _FUNCTION.findall(code_only(text))
        )
        return {name for name, code in found if re.search(r"\b(return|break|while|for)\b", code)}

    def explain_crash(self, model: str, message: str) -> BuildError:
        span = re.search(r"SourceId\((\d+)\), start: BytePos\((\d+)\)", message)
        place = (span and self._staging.place(int(span[1]), int(span[2]))) or model
        if not span and (
            places := self._places_outside_functions(r"\b(?:model|class|block|record)\s+extends\b")
        ):
            return unsupported(_one_of(places), "a class that extends the one it replaces")
        return unsupported(place, f"this model, on which Rumoca fails ({message})")

    def syntax_error(self) -> BuildError | None:
        import rumoca

        for path, text in self._staging.own_files():
            for problem in rumoca.validate_source(text, filename=path.name):
                if problem.message.startswith("EP"):  # the codes of parse errors
                    return _syntax_error(path, problem.message)
        return None

    def _places_outside_functions(self, pattern: str) -> list[str]:
        places = []
        for path, text in self._staging.own_files():
            code = _FUNCTION.sub(lambda found: "\n" * found[0].count("\n"), code_only(text))
            places += [f"{path}:{code.count(chr(10), 0, x.start()) + 1}" for x in re.finditer(pattern, code)]
        return places

    def _first_use(self, name: str) -> str | None:
        """Where `name` is written, if that is in one file only."""
        word = re.compile(rf"(?<![\w.]){re.escape(name)}\b")
        places = [
            f"{path}:{text.count(chr(10), 0, found.start()) + 1}"
            for path, text in self._staging.originals.values()
            if name in text and (found := word.search(code_only(text)))
        ]
        return places[0] if len(places) == 1 else None

    def _unknown_class(self, model: str) -> BuildError:
        package, _, name = model.rpartition(".")
        texts = [text for source in self._staging.sources for text in source.every_text()]
        if any(re.search(rf"\bpackage\s+{name}\b", text) for text in texts):
            return BuildError(f"{model} is a package. Name a model in it.")
        head = re.compile(rf"\b(?:model|block)\s+({IDENTIFIER})")
        models = {found for text in texts for found in head.findall(code_only(text))}
        close = difflib.get_close_matches(name, models - {name}, 1)
        return BuildError(
            f'{package} has no model "{name}".' + (f' Did you mean "{close[0]}"?' if close else "")
        )
