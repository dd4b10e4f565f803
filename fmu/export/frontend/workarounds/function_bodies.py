"""Rumoca refuses functions with some uses of `for`, `while`, `break` and `return`.

Such a function is renamed. A stand-in takes its place, and calls it only in a dead branch, where Rumoca does
not look.
"""

from collections.abc import Collection

from fmu.export.frontend.marks import BODY_SUFFIX
from fmu.export.frontend.tokens import TokenEditor

# Stand-ins take their results from this, so that Rumoca can never mistake one for a known value.
OPAQUE_FUNCTION = """function thermoloop_opaque input Real x; output Real y;
    external "C" y = opaque(x); end thermoloop_opaque;"""


def hide_functions(text: TokenEditor, names: Collection[str]) -> None:
    for token, name in enumerate(text.words):
        if name not in names or text.word(token - 1) != "function":
            continue
        end = next((t for t in range(token, len(text.words)) if text.words[t : t + 2] == ["end", name]), 0)
        body = text.find(token, "algorithm")
        if body < end and "function" not in text.words[token:body]:  # else the body is an inner one's
            inputs, outputs = (_declared(text, token, body, kind) for kind in ("input", "output"))
            results = "".join(f"{x} := {_opaque_value(x, *form)}; " for x, form in outputs.items())
            targets = f"({', '.join(outputs)})" if len(outputs) > 1 else "".join(outputs)
            call = f"if false then {targets} := {name}{BODY_SUFFIX}({', '.join(inputs)}); end if;"
            stand_in = f"{text.one_line(token, body)} algorithm {results}{call} end {name};"
            text.changes[token] = f"{stand_in} function {name}{BODY_SUFFIX}"
            text.changes[end + 1] = name + BODY_SUFFIX


def _declared(text: TokenEditor, start: int, end: int, kind: str) -> dict[str, tuple[str, int]]:
    """The type and the number of dimensions of each input, or each output."""
    found = {}
    for first in (token + 1 for token in range(start, end) if text.words[token] == kind):
        token = first + 1
        while text.word(token) == ".":
            token += 2
        shared = _rank(text, token)
        token = text.find(token + 1, "]") + 1 if shared else token
        while token < end and text.word(token - 1) != ";":
            found[text.word(token)] = (text.word(first), shared + _rank(text, token + 1))
            token = text.find(token, ",", ";") + 1
    return found


def _rank(text: TokenEditor, token: int) -> int:
    rank = 0
    while text.word(token) == ("," if rank else "["):
        rank, token = rank + 1, text.find(token + 1, ",", "]")
    return rank


def _opaque_value(name: str, type_name: str, rank: int) -> str:
    form = {"Integer": "integer({})", "Boolean": "{} > 0"}.get(type_name, "{}")
    scalar = form.format("thermoloop_opaque(0.0)")
    return f"fill({scalar}{''.join(f', size({name}, {d + 1})' for d in range(rank))})" if rank else scalar
