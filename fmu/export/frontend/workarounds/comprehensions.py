"""Rumoca gives `{x for i in a, j in b}` the wrong size. It becomes `{{x for i in a} for j in b}`."""

from fmu.export.frontend.tokens import TokenEditor


def nest_comprehensions(text: TokenEditor) -> None:
    for token, word in enumerate(text.words):
        if word == "{" and (keyword := text.find(token + 1, "for", "}", ",")) and text.word(keyword) == "for":
            while text.word(keyword := text.find(keyword + 1, ",", "}")) == ",":
                text.changes[keyword] = "} for"
                text.put_before(token, "{")
