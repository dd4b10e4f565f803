"""Rumoca looks up `.A` like `A`. That gets a trap where a class inside another is called A."""

from fmu.export.frontend.outline import Outline


def trap_global_names(text: Outline) -> None:
    for token, word in enumerate(text.words):
        before = text.word(token - 1)
        if word == "." and not (before.isidentifier() or before in ("]", ")")):
            namesakes = (x for x in text.classes if x.name == text.word(token + 1))
            if any((owner := text.owner(x.end)) and owner.body <= token < owner.end for x in namesakes):
                text.changes[token + 1] = text.trap(token, "a global name that a local class hides")
