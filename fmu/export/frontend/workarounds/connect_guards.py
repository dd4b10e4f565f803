"""Rumoca joins every element if it cannot evaluate the subscript of a `connect`.

It also makes a connection whose condition it cannot evaluate. Guards make it stop instead. It misreads a Real
in that condition, so the names are noted, to be checked in the flat model.
"""

import re

from fmu.export.frontend.outline import Enclosing, Outline
from fmu.export.frontend.sources import IDENTIFIER
from fmu.export.frontend.tokens import TokenEditor


def guard_connections(text: Outline) -> None:
    for section in text.equation_sections():
        deciding: list[str] = []
        for start, _, blocks in text.equations(section):
            if text.word(start) == "connect":
                heads = [x for block in blocks if block.keyword == "if" for x in block.heads if x != "true"]
                deciding += re.findall(r"[\w.]+", " ".join(heads).replace(" . ", "."))
                _guard_connection(text, start, blocks, heads)
        if deciding:
            text.put_before(section, text.note(section, " ".join(["condition", *deciding])))


def _guard_connection(text: TokenEditor, start: int, blocks: list[Enclosing], heads: list[str]) -> None:
    """Rumoca does stop at a range that it cannot evaluate, so each doubt is turned into one."""
    close = text.find(start + 2, ")")
    stop = f"for thermoloop_index in 1:min(1, 1) loop {text.one_line(start, close + 1)}; end for;"
    guards = [f"if {head} then if not ({head}) then {stop} end if; end if;" for head in heads]
    loops = " ".join(block.heads[0] for block in blocks if block.keyword == "for")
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
