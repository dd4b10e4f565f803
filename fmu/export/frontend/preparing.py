"""The order in which the workarounds edit a source. Every edit keeps each line in its place."""

import re
from collections.abc import Callable, Collection

from fmu.export.frontend.outline import Outline
from fmu.export.frontend.sources import code_only
from fmu.export.frontend.tokens import DEPTH, TokenEditor, Trap
from fmu.export.frontend.workarounds.bare_replaceable import add_redeclare
from fmu.export.frontend.workarounds.call_equations import keep_call_equations
from fmu.export.frontend.workarounds.classes import Survey, separate_classes
from fmu.export.frontend.workarounds.component_arrays import note_arrays
from fmu.export.frontend.workarounds.comprehensions import nest_comprehensions
from fmu.export.frontend.workarounds.connect_guards import guard_connections
from fmu.export.frontend.workarounds.connect_ranges import add_range
from fmu.export.frontend.workarounds.derivatives import disguise_derivatives
from fmu.export.frontend.workarounds.function_bodies import hide_functions
from fmu.export.frontend.workarounds.global_names import trap_global_names
from fmu.export.frontend.workarounds.integer_fills import respell_fills
from fmu.export.frontend.workarounds.modifiers import mend_modifiers
from fmu.export.frontend.workarounds.negative_constants import respell_signs
from fmu.export.frontend.workarounds.outer_variables import declare_as_parameter
from fmu.export.frontend.workarounds.redeclarations import trap_redeclarations

_BRACKET = re.compile(r"[()]")
_AT_KEYWORD: dict[str, Callable[[TokenEditor, int], None]] = {
    "constant": respell_signs,
    "outer": declare_as_parameter,
    "connect": add_range,
    "Integer": respell_fills,
    "replaceable": add_redeclare,
}


def prepare(text: str) -> str:
    """The first edits, of every file."""
    return mend_modifiers(_without_drawings(text))


def respell(prepared: str) -> str:
    """Those that the standard library does not need."""
    text = TokenEditor(prepared)
    for token, word in enumerate(text.words):
        if word in _AT_KEYWORD:
            _AT_KEYWORD[word](text, token)
    return text.result()


def edit_classes(respelled: str, prefix: str, traps: dict[str, Trap], survey: Survey) -> str:
    """Those that need to know all of the user's files."""
    text = separate_classes(respelled, prefix, traps, survey)
    trap_global_names(text)
    note_arrays(text)
    return text.result()


def finish(
    edited: str,
    prefix: str,
    traps: dict[str, Trap],
    declares: Callable[[str, str], bool],
    hidden_functions: Collection[str],
) -> str:
    """The last edits, of every file."""
    text = Outline(edited, prefix, traps)
    nest_comprehensions(text)
    guard_connections(text)
    keep_call_equations(text)
    disguise_derivatives(text)
    trap_redeclarations(text, declares)
    hide_functions(text, hidden_functions)
    return text.result()


def _without_drawings(text: str) -> str:
    """Icons, diagrams and documentation are most of a library, and of the time to parse it."""
    code, pieces, done = code_only(text), [], 0
    for found in re.finditer(r"\bannotation\s*\(", code):
        depth = 1
        for bracket in _BRACKET.finditer(code, found.end()):
            depth += DEPTH[bracket[0]]
            if depth == 0:
                inside = code[found.end() : bracket.start()]
                if found.start() >= done and "Evaluate" not in inside:
                    pieces += [text[done : found.end()], "\n" * inside.count("\n")]
                    done = bracket.start()
                break
    return "".join([*pieces, text[done:]])
