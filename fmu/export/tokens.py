"""Modelica text as a row of tokens, for edits that keep every line in its place."""

import re

from fmu.export.sources import IDENTIFIER, code_only

CLASS_KINDS = {"model", "block", "class", "record", "package", "function", "connector", "type"}
DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_TOKEN = re.compile(rf"""\d+\.?\d*(?:[eE][-+]?\d+)?|{IDENTIFIER}|"[^"]*"|'[^'\n]*'|[<>=]=|<>|\.[-+*/^]|\S""")


class TokenEditor:
    def __init__(self, text: str) -> None:
        self._text = text
        self._spans = [match.span() for match in _TOKEN.finditer(code_only(text))]
        self._words = [text[start:end] for start, end in self._spans]
        self._changes: dict[int, str] = {}

    def result(self) -> str:
        pieces, done = [], 0
        for token, new in sorted(self._changes.items()):
            start, end = self._spans[token]
            pieces += [self._text[done:start], new, "\n" * self._words[token].count("\n")]
            done = end
        return "".join([*pieces, self._text[done:]])

    def _word(self, token: int) -> str:
        return self._words[token] if 0 <= token < len(self._words) else ""

    def _find(self, start: int, *wanted: str) -> int:
        """The next such token that is not inside brackets."""
        depth = 0
        for token in range(start, len(self._words)):
            if depth == 0 and self._words[token] in wanted:
                return token
            depth += DEPTH.get(self._words[token], 0)
        return len(self._words)

    def _one_line(self, start: int, end: int) -> str:
        return " ".join(self._words[start:end]).replace("\n", "\\n")

    def _put_before(self, token: int, text: str) -> None:
        self._changes[token] = f"{text} {self._changes.get(token, self._words[token])}"
