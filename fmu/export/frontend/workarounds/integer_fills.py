"""Rumoca takes `zeros` and `ones` for Real. In the declaration of an Integer they become `fill`."""

from fmu.export.frontend.tokens import TokenEditor


def respell_fills(text: TokenEditor, start: int) -> None:
    for token in range(start, text.find(start, ";", ")")):
        if (
            text.word(token) in ("zeros", "ones")
            and text.word(token + 1) == "("
            and text.word(token - 1) != "."
        ):
            text.replace(token, token + 2, f"fill({int(text.word(token) == 'ones')},")
