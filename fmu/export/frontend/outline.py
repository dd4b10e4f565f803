"""Where the classes, sections and equations of a Modelica text begin and end."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from fmu.export.frontend.tokens import CLASS_KINDS, DEPTH, TokenEditor, TrapEditor

_AFTER_A_SECTION = ("", "initial", "equation", "algorithm", "public", "protected")


class ClassText(NamedTuple):
    kind: str
    name: str
    body: int  # its first token after the heading
    end: int


class PlainEquation(NamedTuple):
    """One that is no `if`, `for` or `when`, with the heads of those that enclose it."""

    start: int
    end: int  # its semicolon
    conditions: list[str]  # of its branch, and of the branches before it
    iterators: list[str]


class Outline(TrapEditor):
    @cached_property
    def classes(self) -> list[ClassText]:
        """Those that are written out in full, each before the one that encloses it."""
        classes, opened = [], []
        for token, word in enumerate(self.words):
            if word in CLASS_KINDS:
                name = token + 1 + (self.word(token + 1) == "extends")
                body = self.find(name + 2, ")") + 1 if self.word(name + 1) == "(" else name + 1
                while self.word(body).startswith(('"', "+")):
                    body += 1
                if self.word(body) != "=":
                    opened.append((word, self.word(name), body))
            elif word == "end" and opened and self.word(token + 1) == opened[-1][1]:
                classes.append(ClassText(*opened.pop(), token))
        return classes

    def owner(self, token: int) -> ClassText | None:
        return next((x for x in self.classes if x.body <= token < x.end), None)

    def full_name(self, token: int) -> tuple[str, ...]:
        """That of the class which holds the token."""
        within = self.words[1 : self.find(0, ";") : 2] if self.word(0) == "within" else []
        return (*within, *(x.name for x in reversed(self.classes) if x.body <= token <= x.end))

    def declare(self, user: int, declaration: str) -> None:
        """Put a class where the token `user` sees it."""
        owner = self.owner(user)
        token = owner.body if owner else user
        while not owner and self.word(token - 1) not in (";", ""):
            token -= 1
        self.put_before(token, declaration)

    def brackets(self) -> Iterator[tuple[int, bool]]:
        """Each opening bracket, and whether it is in an expression rather than in a declaration."""
        in_code, in_value = False, [False]  # for each open bracket
        for token, word in enumerate(self.words):
            if word in ("equation", "algorithm", "public", "protected"):
                in_code = word in ("equation", "algorithm")
            elif word == "end" and self.word(token + 2) == ";":
                in_code &= self.word(token + 1) in ("if", "for", "when", "while")
            elif word in (",", ";", "constrainedby"):
                in_value[-1] = len(in_value) > 1 and in_value[-2]
            elif word == "if" or (word == "=" and self.word(token - 2) not in CLASS_KINDS):
                in_value[-1] = True
            elif DEPTH.get(word) == 1:
                yield token, in_code or in_value[-1]
                in_value.append(in_value[-1] or word != "(")
            elif word in DEPTH and len(in_value) > 1:
                in_value.pop()


def equations(text: TokenEditor, token: int, limit: int) -> Iterator[tuple[int, int, list[PlainEquation]]]:
    """The first token and the end of each outermost equation of a section, and the plain ones in it."""
    first, plain, blocks = token, list[PlainEquation](), list[tuple[str, list[str]]]()
    while token < limit and (word := text.word(token)) not in _AFTER_A_SECTION:
        if word in ("if", "for", "when"):
            blocks.append((word, []))
        if word in ("if", "elseif", "for", "when", "elsewhen") and blocks:
            end = text.find(token, "then", "loop")
            blocks[-1][1].append(text.one_line(token + 1, end))
        elif word == "else":
            end = token
        else:
            end = text.find(token, ";")
            if word != "end":
                conditions, iterators = (
                    [head for keyword, heads in blocks if keyword == wanted for head in heads]
                    for wanted in ("if", "for")
                )
                plain.append(PlainEquation(token, end, conditions, iterators))
            elif blocks:
                blocks.pop()
            else:
                return
        token = end + 1
        if not blocks:
            yield first, token, plain
            first, plain = token, []
