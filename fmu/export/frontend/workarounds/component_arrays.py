"""An array of components whose size Rumoca cannot evaluate becomes one component.

Each array is noted, to be checked in the flat model.
"""

from fmu.export.frontend.outline import Outline

_NUMBERS = ("Real", "Integer", "Boolean")
_AFTER_A_NAME = ("if", "annotation", "constrainedby")


def note_arrays(text: Outline) -> None:
    for token, in_expression in text.brackets():
        owner = text.owner(token) if text.word(token) == "[" and not in_expression else None
        close = text.find(token + 1, "]") if owner else token
        if owner and owner.kind in ("model", "block") and text.word(token - 2) not in _NUMBERS:
            after = text.word(close + 1)
            name = after if after.isidentifier() and after not in _AFTER_A_NAME else text.word(token - 1)
            text.put_before(owner.body, text.note(token, f"array {name}") + " public")
