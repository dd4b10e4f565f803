"""Rumoca loses a package constant such as `-a/b`. It becomes `(-1)*a/b`."""

from fmu.export.frontend.tokens import TokenEditor

_BEFORE_A_SIGN = ("=", "(", "{", "[", ",", ";", "then", "else")
_BINDS_TIGHTER = ("*", "/", "^", ".*", "./", ".^", "(", "[", ".")


def respell_signs(text: TokenEditor, start: int) -> None:
    for token in range(start, text.find(start, ";", ")")):
        is_sign = text.word(token) in ("-", "+") and text.word(token - 1) in _BEFORE_A_SIGN
        if is_sign and (text.word(token + 1) == "(" or text.word(token + 2) in _BINDS_TIGHTER):
            text.changes[token] = "(-1)*" if text.word(token) == "-" else ""
