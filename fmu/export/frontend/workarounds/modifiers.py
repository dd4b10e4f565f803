"""Write modifiers in the forms that Rumoca reads rightly.

- It ignores `c(x.start = 1)`, which becomes `c(x(start = 1))`.
- It ignores `c constrainedby B(k = 1)` until `c` is redeclared, so `c` gets that modifier too.
- It gives all of `2*p` to each element in `c[n](k = 2*p)`, which becomes `k = {(2*p)[i] for i in 1:n}`.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from fmu.export.frontend.tokens import CLASS_KINDS, DEPTH, TokenEditor

_CODE_SECTIONS = ("equation", "algorithm", "external")
_NO_MODIFICATION = ("annotation", "enumeration", "der")
_ATTRIBUTES = ("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity", "stateSelect")
_NAME = re.compile(r"\w+( \. \w+| \[[^\]]*\])*")
_MAKE_ARRAYS = ("{", ":", ";")
_SCALAR_FUNCTIONS = {"if", "then", "else", "sqrt", "exp", "log", "sin", "cos", "abs", "min", "max"}


def mend_modifiers(text: str) -> str:
    editor = _ModifierEditor(text)
    editor.edit()
    return editor.result()


@dataclass
class _Argument:
    inner: dict[str, "_Argument"] = field(default_factory=dict)  # by name, with its prefixes
    rest: str = ""  # the value and the description
    is_computed: bool = False  # the value may be an array, and is more than a name, a list or a `fill`

    def child(self, head: str) -> "_Argument":
        return self.inner.setdefault(head, _Argument())

    def __str__(self) -> str:
        arguments = ", ".join(f"{head}{modifier}" for head, modifier in self.inner.items())
        return f"({arguments}) {self.rest}" if arguments else f" {self.rest}"

    def add_defaults(self, defaults: "_Argument") -> None:
        if not self.rest:
            self.rest, self.is_computed = defaults.rest, defaults.is_computed
        heads = {head.split()[-1]: head for head in self.inner}
        for head, default in defaults.inner.items():
            self.child(heads.get(head.split()[-1], head)).add_defaults(default)

    def spread(self, size: str) -> None:
        """Give each element of an array of components its own part of every computed array."""
        if self.is_computed:
            self.rest = f"= {{({self.rest[1:]})[thermoloop_index] for thermoloop_index in 1:{size}}}"
        for head, modifier in self.inner.items():
            if not {"each", "redeclare"}.intersection(head.split()):
                modifier.spread(size)


class _ModifierEditor(TokenEditor):
    _found_dots = False

    def edit(self) -> None:
        """Tell the modifications in declarations from the calls in equations and values."""
        token, in_code, in_value, declared = 0, False, False, 0
        while word := self.word(token):
            if word in _CODE_SECTIONS:
                in_code = True
            elif word in ("public", "protected") or (
                word == "end" and self.word(token + 1) not in ("if", "for", "when", "while")
            ):
                in_code = False
            elif word == "replaceable":
                declared = token
            elif word in (";", ",", "constrainedby"):
                in_value = False
                if word == "constrainedby":
                    self._apply_constraint(declared, self.after_name(token + 1))
            elif word == "if" or (word == "=" and not self._defines_class(token)):
                in_value = True
            elif word in ("(", "[", "{"):
                end = self.find(token + 1, ")", "]", "}")
                if word == "(" and not (in_code or in_value or self.word(token - 1) in _NO_MODIFICATION):
                    self._edit_modification(token, end)
                token = end
            token += 1

    def _defines_class(self, equals: int) -> bool:
        before = equals - 3 if self.word(equals - 1).startswith('"') else equals - 2
        return self.word(before) in CLASS_KINDS

    def _edit_modification(self, start: int, end: int, defaults: int | None = None) -> None:
        """Edit the brackets from `start` to `end`, or add some after `end` if it comes before `start`."""
        self._found_dots = False
        modifier = _Argument()
        if start < end:
            self._read(start, modifier)
        as_written = str(modifier)
        if defaults is not None:
            self._read(defaults, constraint := _Argument())
            modifier.add_defaults(constraint)
        size = self._size(start)
        if size and any(head.split()[-1] not in _ATTRIBUTES for head in modifier.inner):
            modifier.spread(size)
        if end < len(self.words) and (self._found_dots or str(modifier) != as_written):
            if start < end:
                self.replace(start, end + 1, str(modifier))
            else:
                self.put_before(start, str(modifier))

    def _apply_constraint(self, replaceable: int, bracket: int) -> None:
        if self.word(bracket) != "(":
            return
        equals = self.find(replaceable, "=", "constrainedby")
        token = equals + 1 if self._defines_class(equals) else replaceable
        while self.word(token) not in ("(", "=", "if", "constrainedby", "") and self.word(token)[0] != '"':
            token = self.find(token + 1, "]") + 1 if self.word(token) == "[" else token + 1
        end = self.find(token + 1, ")") if self.word(token) == "(" else token - 1
        self._edit_modification(token, end, bracket)

    def _size(self, bracket: int) -> str:
        """The `n` of `A c[n](...)` or `A[n] c(...)`, and otherwise nothing."""
        close = bracket - 1 - self.word(bracket - 1).isidentifier()
        if self.word(close) != "]":
            return ""
        start, depth = close, -1
        while depth and start:
            start -= 1
            depth += DEPTH.get(self.word(start), 0)
        return self.one_line(start + 1, close) if self.find(start + 1, ",", ":", "]") == close else ""

    def _read(self, bracket: int, parent: _Argument) -> None:
        start = bracket + 1
        while self.word(start - 1) in ("(", ",") and self.word(start) not in (")", ""):
            end = self.find(start, ",", ")")
            modifier, token = self._read_name(start, end, parent)
            if self.word(token) == "(":
                self._read(token, modifier)
                token = self.find(token + 1, ")") + 1
            modifier.rest += self.one_line(token, end)
            modifier.is_computed |= self.word(token) == "=" and self._is_computed(token + 1, end)
            start = end + 1

    def _is_computed(self, start: int, end: int) -> bool:
        bracket = start + (self.word(start) == "fill")
        if (self.word(start) == "{" or bracket > start) and self.find(bracket + 1, "}", ")") == end - 1:
            return False
        if _NAME.fullmatch(self.one_line(start, end)) or self.word(end - 1).startswith('"'):
            return False
        # Many tools forgive a missing `each`, so a scalar must be left as it is.
        return any(
            word in _MAKE_ARRAYS or (word in self._arrays and self.word(token + 1) != "[")
            for token, word in enumerate(self.words[start:end], start)
        )

    @cached_property
    def _arrays(self) -> set[str]:
        """The names in this text that may be arrays, or functions that may return one."""
        called = {a for a, b in pairwise(self.words) if b == "(" and a.isidentifier()}
        return (self.subscripted_names() | called) - _SCALAR_FUNCTIONS

    def _read_name(self, start: int, end: int, parent: _Argument) -> tuple[_Argument, int]:
        token = start
        while self.word(token) in ("each", "final"):
            token += 1
        if self.word(token) in ("redeclare", "replaceable"):
            token = min(self.find(token, "(", "="), end)
            if self.word(token) == "=" and self._defines_class(token):
                token = min(self.find(token, "("), end)
            return parent.child(self.one_line(start, token)), token
        prefixes = self.words[start:token]
        each = "each " * ("each" in prefixes)
        while self.word(token + 1) == ".":
            self._found_dots = True
            parent, each, token = parent.child(each + self.word(token)), "", token + 2
        return parent.child(each + "final " * ("final" in prefixes) + self.word(token)), token + 1
