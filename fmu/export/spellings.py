"""Spell valid Modelica in the ways that Rumoca takes.

- It loses a package constant such as `-a/b`, which becomes `(-1)*a/b`.
- It counts an `outer` variable as an unknown. Declared a parameter, its uses still go to the inner one.
- It passes over a `replaceable` in a modification that has no `redeclare` before it.
- It takes `zeros` and `ones` for Real. In the declaration of an Integer they become `fill`.
- In a `connect` with a range on one side, `a[:].p` and `a.p` on the other get a range too.
"""

from fmu.export.tokens import CLASS_KINDS, TokenEditor

_BEFORE_A_SIGN = ("=", "(", "{", "[", ",", ";", "then", "else")
_BINDS_TIGHTER = ("*", "/", "^", ".*", "./", ".^", "(", "[", ".")
_SIMPLE_TYPES = {"Real", "Integer", "Boolean", "SI", "SIunits", "Units"}


def respell(text: str) -> str:
    editor = _Editor(text)
    editor.edit()
    return editor.result()


class _Editor(TokenEditor):
    def edit(self) -> None:
        edits = {"constant": self._edit_constant, "outer": self._edit_outer, "connect": self._edit_connection}
        edits |= {"Integer": self._edit_integer, "replaceable": self._edit_replaceable}
        for token, word in enumerate(self._words):
            if word in edits:
                edits[word](token)

    def _edit_constant(self, start: int) -> None:
        for token in range(start, self._find(start, ";", ")")):
            is_sign = self._word(token) in ("-", "+") and self._word(token - 1) in _BEFORE_A_SIGN
            if is_sign and (self._word(token + 1) == "(" or self._word(token + 2) in _BINDS_TIGHTER):
                self._changes[token] = "(-1)*" if self._word(token) == "-" else ""

    def _edit_integer(self, start: int) -> None:
        for token in range(start, self._find(start, ";", ")")):
            if (
                self._word(token) in ("zeros", "ones")
                and self._word(token + 1) == "("
                and self._word(token - 1) != "."
            ):
                self._replace(token, token + 2, f"fill({int(self._word(token) == 'ones')},")

    def _edit_replaceable(self, token: int) -> None:
        while self._word(token - 1) in ("each", "final"):
            token -= 1
        if self._word(token - 1) in ("(", ","):
            self._put_before(token, "redeclare")

    def _edit_outer(self, token: int) -> None:
        names = self._words[token + 1 : self._after_name(token + 1)]
        if self._word(token - 1) != "inner" and _SIMPLE_TYPES.intersection(names):
            self._changes[token] = "outer parameter"

    def _edit_connection(self, keyword: int) -> None:
        comma = self._find(keyword + 2, ",")
        sides = [(keyword + 2, comma), (comma + 1, self._find(comma + 1, ")"))]
        for (start, end), other in zip(sides, reversed(sides), strict=True):
            if self._ranges(start, end) or len(ranges := self._ranges(*other)) != 1:
                continue
            first, *step, last = ranges[0]
            count = f"div(({last}) - ({first}), {step[0]}) + 1" if step else f"({last}) - ({first}) + 1"
            if colons := [token for token in range(start, end) if self._word(token) == ":"]:
                self._changes[colons[0]] = f"1:{count}"
            elif self._word(start + 1) == "." and self._is_declared_as_array(start):
                self._changes[start] = f"{self._word(start)}[1:{count}]"

    def _ranges(self, start: int, end: int) -> list[list[str]]:
        """The bounds and the step of each subscript that is a range."""
        ranges = []
        for token in (t for t in range(start, end) if self._word(t) in ("[", ",")):
            parts: list[str] = []
            while token < end and (not parts or self._word(token) == ":"):
                following = self._find(token + 1, ":", ",", "]", ")", "}")
                parts.append(self._one_line(token + 1, following))
                token = following
            if len(parts) > 1 and all(parts):
                ranges.append(parts)
        return ranges

    def _is_declared_as_array(self, use: int) -> bool:
        """By the text of its own class, which begins at the last class keyword that has not ended."""
        name, ended = self._word(use), ""
        for token in range(use - 1, 0, -1):
            word, before, after = self._word(token), self._word(token - 1), self._word(token + 1)
            if ended:
                ended = "" if word == ended and before in CLASS_KINDS else ended
            elif before == "end" and after == ";" and word not in ("if", "for", "when", "while"):
                ended = word
            elif before in CLASS_KINDS and after != "=":
                return False
            elif word == name and before != "." and (after == "[" or before == "]"):
                return True
        return False
