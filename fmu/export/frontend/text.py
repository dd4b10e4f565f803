"""Modelica text without the parts that do not matter to a build."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*"
_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\\]*(?:\\.[^"\\]*)*"', re.DOTALL)
_BRACKET = re.compile(r"[()]")
_KINDS = "package|model|block|class|record|function|connector|type"
_MEMBER = re.compile(
    r"^[ \t]*((?:(?:final|encapsulated|partial|expandable|operator|pure|impure|replaceable|redeclare)\s+)*)"
    rf"({_KINDS})\s+(?:extends\s+)?({IDENTIFIER})(\s*=)?",
    re.MULTILINE,
)


@lru_cache(maxsize=512)
def code_only(text: str) -> str:
    """Modelica text with comments blanked and strings emptied, every character still in its place."""

    def blank(match: re.Match[str]) -> str:
        spaces = "\n".join(" " * len(line) for line in match[0].split("\n"))
        return f'"{spaces[1:-1]}"' if match[0][0] == '"' else spaces

    return _COMMENT_OR_STRING.sub(blank, text)


def without_drawings(text: str) -> str:
    """Icons, diagrams and documentation are most of a library, and of the time to parse it."""
    code, pieces, done = code_only(text), [], 0
    for found in re.finditer(r"\bannotation\s*\(", code):
        depth = 1
        for bracket in _BRACKET.finditer(code, found.end()):
            depth += 1 if bracket[0] == "(" else -1
            if depth == 0:
                inside = code[found.end() : bracket.start()]
                if found.start() >= done and "Evaluate" not in inside:
                    pieces += [text[done : found.end()], "\n" * inside.count("\n")]
                    done = bracket.start()
                break
    return "".join([*pieces, text[done:]])


class Member(NamedTuple):
    """A class in the text of a package, or of a file."""

    name: str
    is_package: bool
    start: int
    body: int
    end: int


def members(code: str, start: int, end: int) -> Iterator[Member]:
    """The outermost classes in this part of the code that begin a line, but for replaceable ones."""
    while head := _MEMBER.search(code, start, end):
        prefixes, kind, name, is_short = head.groups()
        start = _end_of_short_class(code, head.end()) if is_short else _end_of_class(code, name, head.end())
        if not re.search("replaceable|redeclare", prefixes):
            yield Member(name, kind == "package" and not is_short, head.start(), head.end(), start)


def _end_of_short_class(code: str, start: int) -> int:
    depth = 0
    for mark in re.compile(r"[\[\];]").finditer(code, start):
        depth += (mark[0] == "[") - (mark[0] == "]")
        if mark[0] == ";" and not depth:
            return mark.end()
    return len(code)


def _end_of_class(code: str, name: str, start: int) -> int:
    depth = 1
    for mark in re.compile(rf"{name}\b(\s*[;=])?").finditer(code, start):
        before = code[max(0, mark.start() - 40) : mark.start()]
        if mark[0].endswith(";") and re.search(r"\bend\s+$", before):
            depth -= 1
        elif not mark[1] and re.search(rf"\b(?:{_KINDS})\s+(?:extends\s+)?$", before):
            depth += 1
        if not depth:
            return mark.end()
    return len(code)
