"""Rumoca drops a `redeclare` inside another modification, or of an inherited component. Each gets a trap."""

from collections.abc import Callable

from fmu.export.frontend.tokens import CLASS_KINDS, TrapEditor


def trap_redeclarations(text: TrapEditor, declares: Callable[[str, str], bool]) -> None:
    """`declares(cls, name)` is whether cls itself declares name."""
    brackets: list[int] = []
    for token, word in enumerate(text.words):
        if word == "(":
            brackets.append(token)
        elif word == ")" and brackets:
            brackets.pop()
        elif word == "redeclare" and brackets and text.word(brackets[0] - 1) != "annotation":
            if len(brackets) > 1:
                feature = "`redeclare` inside another modification"
            elif _redeclares_inherited_component(text, token, brackets[0], declares):
                feature = "`redeclare` of a component that the extended class inherits"
            else:
                continue
            trap = text.trap(token, feature)
            text.put_before(brackets[0] + 1, f"{trap} = {trap},")


def _redeclares_inherited_component(
    text: TrapEditor, token: int, bracket: int, declares: Callable[[str, str], bool]
) -> bool:
    before = bracket - 2
    while text.word(before) == ".":
        before -= 1 if text.word(before - 1) in ("extends", "=") else 2
    end = text.find(token, "(", ")", ",", "=", "constrainedby")
    names = [word for word in text.words[token : min(end, text.find(token, "["))] if word.isidentifier()]
    if text.word(before) not in ("extends", "=") or CLASS_KINDS.intersection(names):
        return False
    return not declares(text.word(bracket - 1), names[-1])
