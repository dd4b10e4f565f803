"""Steer Rumoca around valid Modelica that it would drop in silence, or refuse without need.

The edits go into the build's copy of a source, and keep every line in its place.

- Some modifiers are dropped or misread (see `modifiers`), and some classes mixed up (see `classes`).
- An `assert` inside an if-equation is dropped. It is moved out, with the conditions put into its own.
- `der` of an input, an expression or `cells.T` is refused. It is disguised as `smooth(DERIVATIVE_MARK, ...)`.
- Functions with some uses of `for`, `while`, `break` and `return` are refused. On request such a function is
  renamed, and a stand-in takes its place that calls it only in a dead branch, where Rumoca does not look.
- A `connect` joins every element if Rumoca cannot evaluate its subscript, and is made if it cannot evaluate
  its condition. Guards make it stop instead. It misreads a Real in that condition, so the names are noted.
- `{x for i in a, j in b}` is given the wrong size. It becomes `{{x for i in a} for j in b}`.
- `terminate`, calls that stand as equations, and two forms of `redeclare` are dropped. Each gets a trap.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from fmu.export.modifiers import mend_modifiers
from fmu.export.sources import IDENTIFIER, code_only
from fmu.export.tokens import CLASS_KINDS, DEPTH, Trap, TrapEditor

DERIVATIVE_MARK = 987_654
BODY_SUFFIX = "_thermoloop_body"
# Stand-ins take their results from this, so that Rumoca can never mistake one for a known value.
OPAQUE_FUNCTION = """function thermoloop_opaque input Real x; output Real y;
    external "C" y = opaque(x); end thermoloop_opaque;"""
_PLAIN_VARIABLE = re.compile(rf"{IDENTIFIER}(\.{IDENTIFIER})*(\[[^\]]*\])?")
_BRACKET = re.compile(r"[()]")
_HARMLESS_CALLS = ("connect", "Connections", "annotation")


class _Open(NamedTuple):
    """An if, for or when equation that has not ended yet."""

    keyword: str
    start: int
    heads: list[str]  # the conditions so far, with "true" for else, or the iterators


def prepare(text: str) -> str:
    return mend_modifiers(_without_drawings(text))


def rewrite(
    text: str,
    prefix: str,
    traps: dict[str, Trap],
    declares: Callable[[str, str], bool],
    hidden_functions: Collection[str],
) -> str:
    """Edit a prepared text, and add to `traps`. `declares(cls, name)` is whether cls itself declares name."""
    editor = _Editor(text, prefix, traps)
    editor.edit_comprehensions()
    editor.edit_equations()
    editor.edit_derivatives()
    editor.edit_redeclarations(declares)
    editor.hide_functions(hidden_functions)
    return editor.result()


def _without_drawings(text: str) -> str:
    """Icons, diagrams and documentation are most of a library, and of the time to parse it."""
    code, pieces, done = code_only(text), [], 0
    for found in re.finditer(r"\bannotation\s*\(", code):
        depth = 1
        for bracket in _BRACKET.finditer(code, found.end()):
            depth += DEPTH[bracket[0]]
            if depth == 0:
                inside = code[found.end() : bracket.start()]
                if found.start() >= done and "Evaluate" not in inside:
                    pieces += [text[done : found.end()], "\n" * inside.count("\n")]
                    done = bracket.start()
                break
    return "".join([*pieces, text[done:]])


def _opaque_value(name: str, type_name: str, rank: int) -> str:
    form = {"Integer": "integer({})", "Boolean": "{} > 0"}.get(type_name, "{}")
    scalar = form.format("thermoloop_opaque(0.0)")
    return f"fill({scalar}{''.join(f', size({name}, {d + 1})' for d in range(rank))})" if rank else scalar


class _Editor(TrapEditor):
    def edit_equations(self) -> None:
        for token, word in enumerate(self._words):
            if word == "equation":
                self._deciding: list[str] = []
                self._edit_section(token + 1)
                if self._deciding:
                    self._put_before(token, self._note(token, " ".join(["condition", *self._deciding])))

    def _edit_section(self, token: int) -> None:
        blocks: list[_Open] = []
        while (word := self._word(token)) not in (
            "",
            "initial",
            "equation",
            "algorithm",
            "public",
            "protected",
        ):
            if word in ("if", "for", "when"):
                blocks.append(_Open(word, token, []))
            if word in ("if", "elseif", "for", "when", "elsewhen", "else") and blocks:
                end = token if word == "else" else self._find(token, "then", "loop")
                blocks[-1].heads.append(self._one_line(token + 1, end) or "true")
            else:
                end = self._find(token, ";")
                if word != "end":
                    self._edit_equation(token, end, blocks)
                elif blocks:
                    blocks.pop()
                else:
                    return
            token = end + 1

    def _edit_equation(self, start: int, end: int, blocks: list[_Open]) -> None:
        keywords = [block.keyword for block in blocks]
        bracket = self._find(start, "(", ";")
        name = "".join(self._words[start:bracket])
        if "when" in keywords or bracket >= end or self._find(start, "=", ";") < end:
            return
        if name == "connect":
            self._guard_connection(start, blocks)
        if name.partition(".")[0] in _HARMLESS_CALLS or name.endswith("Streams.print"):
            return
        if name.endswith("Streams.error"):
            self._move_assertion(start, end, blocks, "false", f", {self._one_line(bracket + 1, end)}")
        elif name != "assert" or ("if" in keywords and self._word(bracket + 2) == "="):
            feature = f"`{name}` as an equation of its own" if name != "assert" else "this `assert`"
            self._put_before(start, f'assert({self._trap(start, feature)}, "");')
        elif "if" in keywords:
            comma = self._find(bracket + 1, ",", ")")
            self._move_assertion(
                start, end, blocks, self._one_line(bracket + 1, comma), self._one_line(comma, end)
            )

    def _guard_connection(self, start: int, blocks: list[_Open]) -> None:
        """Rumoca does stop at a range that it cannot evaluate, so each doubt is turned into one."""
        close = self._find(start + 2, ")")
        heads = [head for block in blocks if block.keyword == "if" for head in block.heads if head != "true"]
        self._deciding += re.findall(r"[\w.]+", " ".join(heads).replace(" . ", "."))
        stop = f"for thermoloop_index in 1:min(1, 1) loop {self._one_line(start, close + 1)}; end for;"
        guards = [f"if {head} then if not ({head}) then {stop} end if; end if;" for head in heads]
        loops = " ".join(block.heads[0] for block in blocks if block.keyword == "for")
        iterators = re.findall(rf"({IDENTIFIER}) in ", loops)
        for token in (t + 1 for t in range(start, close) if self._word(t) in ("[", ",") and t > start + 1):
            last = self._find(token, ",", "]", ")")
            in_subscript = self._words[start:token].count("[") > self._words[start:token].count("]")
            names = {word for word in self._words[token:last] if word.isidentifier()}
            if in_subscript and self._word(token) == "{":
                guards.append(stop)
            elif in_subscript and names.difference(iterators) and self._find(token, ":") > last:
                subscript = "min(1, 1)" if "end" in names else self._one_line(token, last)
                guards.append(stop.replace("1:min(1, 1)", f"({subscript}):({subscript})", 1))
        if guards:
            self._put_before(start, " ".join(guards))

    def edit_comprehensions(self) -> None:
        for token, word in enumerate(self._words):
            if (
                word == "{"
                and (keyword := self._find(token + 1, "for", "}", ","))
                and self._word(keyword) == "for"
            ):
                while self._word(keyword := self._find(keyword + 1, ",", "}")) == ",":
                    self._changes[keyword] = "} for"
                    self._put_before(token, "{")

    def _move_assertion(self, start: int, end: int, blocks: list[_Open], condition: str, rest: str) -> None:
        for block in reversed(blocks):
            if block.keyword == "if":
                earlier = "".join(f"if {head} then true else" for head in block.heads[:-1])
                condition = f"{earlier}if {block.heads[-1]} then ({condition}) else true"
        moved = f"assert({condition}{rest};"
        for block in reversed(blocks):
            if block.keyword == "for":
                moved = f"for {block.heads[0]} loop {moved} end for;"
        self._changes |= dict.fromkeys(range(start, min(end + 1, len(self._words))), "")
        self._put_before(blocks[0].start if blocks else start, moved)

    def edit_derivatives(self) -> None:
        inputs = {
            name
            for token, word in enumerate(self._words)
            if word in ("input", "parameter") or word.endswith("RealInput")
            for name in self._declared_names(token + 1 if word.islower() else token)
        }
        arrays = self._subscripted_names()
        for token, word in enumerate(self._words):
            if word == "der" and self._word(token + 1) == "(" and token + 1 not in self._changes:
                end = self._find(token + 2, ")", ",")
                operand = "".join(self._words[token + 2 : end])
                is_state = _PLAIN_VARIABLE.fullmatch(operand) and self._word(token + 2) not in inputs
                is_state = is_state and not arrays.intersection(operand.split(".")[:-1])
                if self._word(end) == ")" and not is_state:
                    self._changes[token] = self._changes.get(token, word).removesuffix(word) + "smooth"
                    self._changes[token + 1] = f"({DERIVATIVE_MARK}, "

    def _declared_names(self, type_name: int) -> Iterator[str]:
        token = self._after_name(type_name)
        token = self._find(token + 1, "]") + 1 if self._word(token) == "[" else token
        while self._word(token - 1) not in (";", ""):
            yield self._word(token)
            token = self._find(token, ",", ";") + 1

    def hide_functions(self, names: Collection[str]) -> None:
        for token, name in enumerate(self._words):
            if name not in names or self._word(token - 1) != "function":
                continue
            end = next(
                (t for t in range(token, len(self._words)) if self._words[t : t + 2] == ["end", name]), 0
            )
            body = self._find(token, "algorithm")
            if body < end and "function" not in self._words[token:body]:  # else the body is an inner one's
                inputs, outputs = (self._declared(token, body, kind) for kind in ("input", "output"))
                results = "".join(f"{x} := {_opaque_value(x, *form)}; " for x, form in outputs.items())
                targets = f"({', '.join(outputs)})" if len(outputs) > 1 else "".join(outputs)
                call = f"if false then {targets} := {name}{BODY_SUFFIX}({', '.join(inputs)}); end if;"
                stand_in = f"{self._one_line(token, body)} algorithm {results}{call} end {name};"
                self._changes[token] = f"{stand_in} function {name}{BODY_SUFFIX}"
                self._changes[end + 1] = name + BODY_SUFFIX

    def _declared(self, start: int, end: int, kind: str) -> dict[str, tuple[str, int]]:
        """The type and the number of dimensions of each input, or each output."""
        found = {}
        for first in (token + 1 for token in range(start, end) if self._words[token] == kind):
            token = first + 1
            while self._word(token) == ".":
                token += 2
            shared = self._rank(token)
            token = self._find(token + 1, "]") + 1 if shared else token
            while token < end and self._word(token - 1) != ";":
                found[self._word(token)] = (self._word(first), shared + self._rank(token + 1))
                token = self._find(token, ",", ";") + 1
        return found

    def _rank(self, token: int) -> int:
        rank = 0
        while self._word(token) == ("," if rank else "["):
            rank, token = rank + 1, self._find(token + 1, ",", "]")
        return rank

    def edit_redeclarations(self, declares: Callable[[str, str], bool]) -> None:
        brackets: list[int] = []
        for token, word in enumerate(self._words):
            if word == "(":
                brackets.append(token)
            elif word == ")" and brackets:
                brackets.pop()
            elif word == "redeclare" and brackets and self._word(brackets[0] - 1) != "annotation":
                if len(brackets) > 1:
                    feature = "`redeclare` inside another modification"
                elif self._redeclares_inherited_component(token, brackets[0], declares):
                    feature = "`redeclare` of a component that the extended class inherits"
                else:
                    continue
                trap = self._trap(token, feature)
                self._put_before(brackets[0] + 1, f"{trap} = {trap},")

    def _redeclares_inherited_component(
        self, token: int, bracket: int, declares: Callable[[str, str], bool]
    ) -> bool:
        before = bracket - 2
        while self._word(before) == ".":
            before -= 1 if self._word(before - 1) in ("extends", "=") else 2
        end = self._find(token, "(", ")", ",", "=", "constrainedby")
        names = [
            word for word in self._words[token : min(end, self._find(token, "["))] if word.isidentifier()
        ]
        if self._word(before) not in ("extends", "=") or CLASS_KINDS.intersection(names):
            return False
        return not declares(self._word(bracket - 1), names[-1])
