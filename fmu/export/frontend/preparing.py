"""The order in which the workarounds edit a source. Every edit keeps each line in its place."""

from collections.abc import Callable, Collection

from fmu.export.frontend.outline import Outline
from fmu.export.frontend.text import without_drawings
from fmu.export.frontend.tokens import TokenEditor, Trap
from fmu.export.frontend.workarounds.bare_replaceable import add_redeclare
from fmu.export.frontend.workarounds.classes import Survey, separate_classes
from fmu.export.frontend.workarounds.component_arrays import note_arrays
from fmu.export.frontend.workarounds.comprehensions import nest_comprehensions
from fmu.export.frontend.workarounds.connect_guards import guard_connections
from fmu.export.frontend.workarounds.connect_ranges import add_range
from fmu.export.frontend.workarounds.function_bodies import hide_functions
from fmu.export.frontend.workarounds.global_names import trap_global_names
from fmu.export.frontend.workarounds.integer_fills import respell_fills
from fmu.export.frontend.workarounds.modifiers import mend_modifiers
from fmu.export.frontend.workarounds.negative_constants import respell_signs
from fmu.export.frontend.workarounds.outer_variables import declare_as_parameter
from fmu.export.frontend.workarounds.redeclarations import trap_redeclarations

_AT_KEYWORD: dict[str, Callable[[TokenEditor, int], None]] = {
    "constant": respell_signs,
    "outer": declare_as_parameter,
    "connect": add_range,
    "Integer": respell_fills,
    "replaceable": add_redeclare,
}


def prepare(text: str) -> str:
    """The first edits, of every file."""
    return mend_modifiers(without_drawings(text))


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
    trap_redeclarations(text, declares)
    hide_functions(text, hidden_functions)
    return text.result()
