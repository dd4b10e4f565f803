"""Write `c(x.start = 1, x.fixed = true)` as `c(x(start = 1, fixed = true))`. Rumoca ignores the first."""

from dataclasses import dataclass, field

from fmu.export.tokens import CLASS_KINDS, TokenEditor

_CODE_SECTIONS = ("equation", "algorithm", "external")
_NO_MODIFICATION = ("annotation", "enumeration", "der")


def nest_modifiers(text: str) -> str:
    editor = _Nester(text)
    editor.edit()
    return editor.result()


@dataclass
class _Modifier:
    inner: dict[str, "_Modifier"] = field(default_factory=dict)  # by name, with its prefixes
    rest: str = ""  # the value and the description

    def child(self, head: str) -> "_Modifier":
        return self.inner.setdefault(head, _Modifier())

    def __str__(self) -> str:
        arguments = ", ".join(f"{head}{modifier}" for head, modifier in self.inner.items())
        return f"({arguments}) {self.rest}" if arguments else f" {self.rest}"


class _Nester(TokenEditor):
    _found_dots = False

    def edit(self) -> None:
        """Tell the modifications in declarations from the calls in equations and values."""
        token, in_code, in_value = 0, False, False
        while word := self._word(token):
            if word in _CODE_SECTIONS:
                in_code = True
            elif word in ("public", "protected") or (
                word == "end" and self._word(token + 1) not in ("if", "for", "when", "while")
            ):
                in_code = False
            elif word in (";", ",", "constrainedby"):
                in_value = False
            elif word == "if" or (word == "=" and not self._defines_class(token)):
                in_value = True
            elif word in ("(", "[", "{"):
                end = self._find(token + 1, ")", "]", "}")
                if word == "(" and not (in_code or in_value or self._word(token - 1) in _NO_MODIFICATION):
                    self._edit_modification(token, end)
                token = end
            token += 1

    def _defines_class(self, equals: int) -> bool:
        before = equals - 3 if self._word(equals - 1).startswith('"') else equals - 2
        return self._word(before) in CLASS_KINDS

    def _edit_modification(self, start: int, end: int) -> None:
        self._found_dots = False
        modifier = _Modifier()
        self._read(start, modifier)
        if self._found_dots and end < len(self._words):
            self._changes |= dict.fromkeys(range(start, end + 1), "")
            self._changes[start] = str(modifier)

    def _read(self, bracket: int, parent: _Modifier) -> None:
        start = bracket + 1
        while self._word(start - 1) in ("(", ",") and self._word(start) not in (")", ""):
            end = self._find(start, ",", ")")
            modifier, token = self._read_name(start, end, parent)
            if self._word(token) == "(":
                self._read(token, modifier)
                token = self._find(token + 1, ")") + 1
            modifier.rest += self._one_line(token, end)
            start = end + 1

    def _read_name(self, start: int, end: int, parent: _Modifier) -> tuple[_Modifier, int]:
        token = start
        while self._word(token) in ("each", "final"):
            token += 1
        if self._word(token) in ("redeclare", "replaceable"):
            token = min(self._find(token, "(", "="), end)
            if self._word(token) == "=" and self._defines_class(token):
                token = min(self._find(token, "("), end)
            return parent.child(self._one_line(start, token)), token
        prefixes = self._words[start:token]
        each = "each " * ("each" in prefixes)
        while self._word(token + 1) == ".":
            self._found_dots = True
            parent, each, token = parent.child(each + self._word(token)), "", token + 2
        return parent.child(each + "final " * ("final" in prefixes) + self._word(token)), token + 1
