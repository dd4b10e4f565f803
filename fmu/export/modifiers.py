"""Write modifiers in the forms that Rumoca reads rightly.

- It ignores `c(x.start = 1)`, which becomes `c(x(start = 1))`.
- It ignores `c constrainedby B(k = 1)` until `c` is redeclared, so `c` gets that modifier too.
- It gives all of `2*p` to each element in `c[n](k = 2*p)`, which becomes `k = {(2*p)[i] for i in 1:n}`.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from fmu.export.tokens import CLASS_KINDS, DEPTH, TokenEditor

_CODE_SECTIONS = ("equation", "algorithm", "external")
_NO_MODIFICATION = ("annotation", "enumeration", "der")
_ATTRIBUTES = ("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity", "stateSelect")
_NAME = re.compile(r"\w+( \. \w+| \[[^\]]*\])*")
_MAKE_ARRAYS = ("{", ":", ";")
_SCALAR_FUNCTIONS = {"if", "then", "else", "sqrt", "exp", "log", "sin", "cos", "abs", "min", "max"}


def mend_modifiers(text: str) -> str:
    editor = _Editor(text)
    editor.edit()
    return editor.result()


@dataclass
class _Modifier:
    inner: dict[str, "_Modifier"] = field(default_factory=dict)  # by name, with its prefixes
    rest: str = ""  # the value and the description
    is_computed: bool = False  # the value may be an array, and is more than a name, a list or a `fill`

    def child(self, head: str) -> "_Modifier":
        return self.inner.setdefault(head, _Modifier())

    def __str__(self) -> str:
        arguments = ", ".join(f"{head}{modifier}" for head, modifier in self.inner.items())
        return f"({arguments}) {self.rest}" if arguments else f" {self.rest}"

    def add_defaults(self, defaults: "_Modifier") -> None:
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


class _Editor(TokenEditor):
    _found_dots = False

    def edit(self) -> None:
        """Tell the modifications in declarations from the calls in equations and values."""
        token, in_code, in_value, declared = 0, False, False, 0
        while word := self._word(token):
            if word in _CODE_SECTIONS:
                in_code = True
            elif word in ("public", "protected") or (
                word == "end" and self._word(token + 1) not in ("if", "for", "when", "while")
            ):
                in_code = False
            elif word == "replaceable":
                declared = token
            elif word in (";", ",", "constrainedby"):
                in_value = False
                if word == "constrainedby":
                    self._apply_constraint(declared, self._after_name(token + 1))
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

    def _edit_modification(self, start: int, end: int, defaults: int | None = None) -> None:
        """Edit the brackets from `start` to `end`, or add some after `end` if it comes before `start`."""
        self._found_dots = False
        modifier = _Modifier()
        if start < end:
            self._read(start, modifier)
        as_written = str(modifier)
        if defaults is not None:
            self._read(defaults, constraint := _Modifier())
            modifier.add_defaults(constraint)
        size = self._size(start)
        if size and any(head.split()[-1] not in _ATTRIBUTES for head in modifier.inner):
            modifier.spread(size)
        if end < len(self._words) and (self._found_dots or str(modifier) != as_written):
            if start < end:
                self._replace(start, end + 1, str(modifier))
            else:
                self._put_before(start, str(modifier))

    def _apply_constraint(self, replaceable: int, bracket: int) -> None:
        if self._word(bracket) != "(":
            return
        equals = self._find(replaceable, "=", "constrainedby")
        token = equals + 1 if self._defines_class(equals) else replaceable
        while self._word(token) not in ("(", "=", "if", "constrainedby") and self._word(token)[0] != '"':
            token = self._find(token + 1, "]") + 1 if self._word(token) == "[" else token + 1
        end = self._find(token + 1, ")") if self._word(token) == "(" else token - 1
        self._edit_modification(token, end, bracket)

    def _size(self, bracket: int) -> str:
        """The `n` of `A c[n](...)` or `A[n] c(...)`, and otherwise nothing."""
        close = bracket - 1 - self._word(bracket - 1).isidentifier()
        if self._word(close) != "]":
            return ""
        start, depth = close, -1
        while depth and start:
            start -= 1
            depth += DEPTH.get(self._word(start), 0)
        return self._one_line(start + 1, close) if self._find(start + 1, ",", ":", "]") == close else ""

    def _read(self, bracket: int, parent: _Modifier) -> None:
        start = bracket + 1
        while self._word(start - 1) in ("(", ",") and self._word(start) not in (")", ""):
            end = self._find(start, ",", ")")
            modifier, token = self._read_name(start, end, parent)
            if self._word(token) == "(":
                self._read(token, modifier)
                token = self._find(token + 1, ")") + 1
            modifier.rest += self._one_line(token, end)
            modifier.is_computed |= self._word(token) == "=" and self._is_computed(token + 1, end)
            start = end + 1

    def _is_computed(self, start: int, end: int) -> bool:
        bracket = start + (self._word(start) == "fill")
        if (self._word(start) == "{" or bracket > start) and self._find(bracket + 1, "}", ")") == end - 1:
            return False
        if _NAME.fullmatch(self._one_line(start, end)) or self._word(end - 1).startswith('"'):
            return False
        # Many tools forgive a missing `each`, so a scalar must be left as it is.
        return any(
            word in _MAKE_ARRAYS or (word in self._arrays and self._word(token + 1) != "[")
            for token, word in enumerate(self._words[start:end], start)
        )

    @cached_property
    def _arrays(self) -> set[str]:
        """The names in this text that may be arrays, or functions that may return one."""
        called = {a for a, b in pairwise(self._words) if b == "(" and a.isidentifier()}
        return (self._subscripted_names() | called) - _SCALAR_FUNCTIONS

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
