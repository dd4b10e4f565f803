"""Rumoca joins every element if it cannot evaluate the subscript of a `connect`.

It also makes a connection whose condition it cannot evaluate. Guards make it stop instead. It misreads a Real
in that condition, so the names are noted, to be checked in the flat model.
"""

import re

from fmu.export.frontend.outline import Outline, equations
from fmu.export.frontend.text import IDENTIFIER
from fmu.export.frontend.tokens import TokenEditor


def guard_connections(text: Outline) -> None:
    for section in (token for token, word in enumerate(text.words) if word == "equation"):
        deciding: list[str] = []
        for _, _, plain in equations(text, section + 1, len(text.words)):
            for start, _, heads, loops in (x for x in plain if text.word(x.start) == "connect"):
                deciding += re.findall(r"[\w.]+", " ".join(heads).replace(" . ", "."))
                _guard_connection(text, start, [x for x in heads if x != "true"], " ".join(loops))
        if deciding:
            text.put_before(section, text.note(section, " ".join(["condition", *deciding])))


def _guard_connection(text: TokenEditor, start: int, heads: list[str], loops: str) -> None:
    """Rumoca does stop at a range that it cannot evaluate, so each doubt is turned into one."""
    close = text.find(start + 2, ")")
    stop = f"for thermoloop_index in 1:min(1, 1) loop {text.one_line(start, close + 1)}; end for;"
    guards = [f"if {head} then if not ({head}) then {stop} end if; end if;" for head in heads]
    iterators = re.findall(rf"({IDENTIFIER}) in ", loops)
    for token in (t + 1 for t in range(start, close) if text.word(t) in ("[", ",") and t > start + 1):
        last = text.find(token, ",", "]", ")")
        in_subscript = text.words[start:token].count("[") > text.words[start:token].count("]")
        names = {word for word in text.words[token:last] if word.isidentifier()}
        if in_subscript and text.word(token) == "{":
            guards.append(stop)
        elif in_subscript and names.difference(iterators) and text.find(token, ":") > last:
            subscript = "min(1, 1)" if "end" in names else text.one_line(token, last)
            guards.append(stop.replace("1:min(1, 1)", f"({subscript}):({subscript})", 1))
    if guards:
        text.put_before(start, " ".join(guards))
