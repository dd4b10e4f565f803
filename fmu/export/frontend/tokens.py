"""Modelica text as a row of tokens, for edits that keep every line in its place."""

import re
from itertools import pairwise
from typing import NamedTuple

from fmu.export.frontend.marks import NOTE
from fmu.export.frontend.text import IDENTIFIER, code_only

CLASS_KINDS = {"model", "block", "class", "record", "package", "function", "connector", "type"}
DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_TOKEN = re.compile(rf"""\d+\.?\d*(?:[eE][-+]?\d+)?|{IDENTIFIER}|"[^"]*"|'[^'\n]*'|[<>=:]=|<>|\.[-+*/^]|\S""")


class Span(NamedTuple):
    """Bytes of a file, which goes by Rumoca's number for it."""

    source: int
    start: int
    end: int


class TokenEditor:
    def __init__(self, text: str) -> None:
        self._text = text
        self.spans = [match.span() for match in _TOKEN.finditer(code_only(text))]
        self.words = [text[start:end] for start, end in self.spans]
        self.changes: dict[int, str] = {}

    def result(self) -> str:
        pieces, done = [], 0
        for token, new in sorted(self.changes.items()):
            start, end = self.spans[token]
            pieces += [self._text[done:start], new, "\n" * self.words[token].count("\n")]
            done = end
        return "".join([*pieces, self._text[done:]])

    def word(self, token: int) -> str:
        return self.words[token] if 0 <= token < len(self.words) else ""

    def find(self, start: int, *wanted: str) -> int:
        """The next such token that is not inside brackets."""
        depth = 0
        for token in range(start, len(self.words)):
            if depth == 0 and self.words[token] in wanted:
                return token
            depth += DEPTH.get(self.words[token], 0)
        return len(self.words)

    def one_line(self, start: int, end: int) -> str:
        return " ".join(self.words[start:end]).replace("\n", "\\n")

    def put_before(self, token: int, text: str) -> None:
        self.changes[token] = f"{text} {self.changes.get(token, self.words[token])}"

    def replace(self, start: int, end: int, text: str) -> None:
        self.changes |= dict.fromkeys(range(start, end), "")
        self.changes[start] = text

    def subscripted_names(self) -> set[str]:
        """Those that this text declares or uses as arrays."""
        pairs = list(pairwise(self.words))
        names = {a for a, b in pairs if b == "["} | {b for a, b in pairs if a == "]"}
        return {name for name in names if name.isidentifier()}

    def after_name(self, token: int) -> int:
        """The token that follows the dotted name which begins here."""
        token += self.word(token) == "."
        while self.word(token + 1) == ".":
            token += 2
        return token + 1


class Trap(NamedTuple):
    line: int
    feature: str


class TrapEditor(TokenEditor):
    """A trap is a name that does not exist. Rumoca stops on it if, and only if, the model uses its class."""

    def __init__(self, text: str, prefix: str, traps: dict[str, Trap]) -> None:
        super().__init__(text)
        self.prefix, self._traps = prefix, traps

    def note(self, token: int, text: str) -> str:
        """A declaration that brings `text` into the flat model, once for each instance of its class."""
        return f'protected parameter Integer {NOTE}{self.prefix}_{token} = 0 "{text}";'

    def trap(self, token: int, feature: str) -> str:
        name = f"thermoloop_refuses_{self.prefix}_{len(self._traps)}"
        self._traps[name] = Trap(self._text.count("\n", 0, self.spans[token][0]) + 1, feature)
        return name
