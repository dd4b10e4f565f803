"""Rumoca passes over a `replaceable` in a modification unless `redeclare` comes before it."""

from fmu.export.frontend.tokens import TokenEditor


def add_redeclare(text: TokenEditor, token: int) -> None:
    while text.word(token - 1) in ("each", "final"):
        token -= 1
    if text.word(token - 1) in ("(", ","):
        text.put_before(token, "redeclare")
