"""Rumoca counts an `outer` variable as an unknown. Declared a parameter, it still means the inner one."""

from fmu.export.frontend.tokens import TokenEditor

_SIMPLE_TYPES = {"Real", "Integer", "Boolean", "SI", "SIunits", "Units"}


def declare_as_parameter(text: TokenEditor, token: int) -> None:
    names = text.words[token + 1 : text.after_name(token + 1)]
    if text.word(token - 1) != "inner" and _SIMPLE_TYPES.intersection(names):
        text.changes[token] = "outer parameter"
