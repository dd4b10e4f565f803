"""Rumoca refuses `der` of an input, an expression or `cells.T`. It is disguised as a `smooth`."""

import re
from collections.abc import Iterator

from fmu.export.frontend.marks import DERIVATIVE_MARK
from fmu.export.frontend.sources import IDENTIFIER
from fmu.export.frontend.tokens import TokenEditor

_PLAIN_VARIABLE = re.compile(rf"{IDENTIFIER}(\.{IDENTIFIER})*(\[[^\]]*\])?")


def disguise_derivatives(text: TokenEditor) -> None:
    inputs = {
        name
        for token, word in enumerate(text.words)
        if word in ("input", "parameter") or word.endswith("RealInput")
        for name in _declared_names(text, token + 1 if word.islower() else token)
    }
    arrays = text.subscripted_names()
    for token, word in enumerate(text.words):
        if word == "der" and text.word(token + 1) == "(" and token + 1 not in text.changes:
            end = text.find(token + 2, ")", ",")
            operand = "".join(text.words[token + 2 : end])
            is_state = _PLAIN_VARIABLE.fullmatch(operand) and text.word(token + 2) not in inputs
            is_state = is_state and not arrays.intersection(operand.split(".")[:-1])
            if text.word(end) == ")" and not is_state:
                text.changes[token] = text.changes.get(token, word).removesuffix(word) + "smooth"
                text.changes[token + 1] = f"({DERIVATIVE_MARK}, "


def _declared_names(text: TokenEditor, type_name: int) -> Iterator[str]:
    token = text.after_name(type_name)
    token = text.find(token + 1, "]") + 1 if text.word(token) == "[" else token
    while text.word(token - 1) not in (";", ""):
        yield text.word(token)
        token = text.find(token, ",", ";") + 1
