"""Rumoca drops an `assert` inside an if-equation, `terminate`, and calls that stand as equations.

The assertion is moved out, with the conditions put into its own. The others get a trap.
"""

from fmu.export.frontend.outline import Enclosing, Outline

_HARMLESS_CALLS = ("connect", "Connections", "annotation")


def keep_call_equations(text: Outline) -> None:
    for section in text.equation_sections():
        for start, end, blocks in text.equations(section):
            _edit_equation(text, start, end, blocks)


def _edit_equation(text: Outline, start: int, end: int, blocks: list[Enclosing]) -> None:
    keywords = [block.keyword for block in blocks]
    bracket = text.find(start, "(", ";")
    name = "".join(text.words[start:bracket])
    if "when" in keywords or bracket >= end or text.find(start, "=", ";") < end:
        return
    if name.partition(".")[0] in _HARMLESS_CALLS or name.endswith("Streams.print"):
        return
    if name.endswith("Streams.error"):
        _move_assertion(text, start, end, blocks, "false", f", {text.one_line(bracket + 1, end)}")
    elif name != "assert" or ("if" in keywords and text.word(bracket + 2) == "="):
        feature = f"`{name}` as an equation of its own" if name != "assert" else "this `assert`"
        text.put_before(start, f'assert({text.trap(start, feature)}, "");')
    elif "if" in keywords:
        comma = text.find(bracket + 1, ",", ")")
        _move_assertion(
            text, start, end, blocks, text.one_line(bracket + 1, comma), text.one_line(comma, end)
        )


def _move_assertion(
    text: Outline, start: int, end: int, blocks: list[Enclosing], condition: str, rest: str
) -> None:
    for block in reversed(blocks):
        if block.keyword == "if":
            earlier = "".join(f"if {head} then true else" for head in block.heads[:-1])
            condition = f"{earlier}if {block.heads[-1]} then ({condition}) else true"
    moved = f"assert({condition}{rest};"
    for block in reversed(blocks):
        if block.keyword == "for":
            moved = f"for {block.heads[0]} loop {moved} end for;"
    text.changes |= dict.fromkeys(range(start, min(end + 1, len(text.words))), "")
    text.put_before(blocks[0].start if blocks else start, moved)
