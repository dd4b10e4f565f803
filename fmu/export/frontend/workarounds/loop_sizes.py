"""Rumoca may size a loop by the wrong `n` in `wall(n = n)`. It is run again, with the number there."""

from collections import defaultdict
from collections.abc import Mapping

from fmu.export.frontend.tokens import Span


def spelled_out(
    passed_on: Mapping[Span, list[str]], values: Mapping[str, int | bool]
) -> dict[int, dict[Span, str]]:
    """By file, the literal for each value that gives all the parameters that it sets the same one."""
    literals: dict[int, dict[Span, str]] = defaultdict(dict)
    for span, names in passed_on.items():
        first, *others = {values.get(x) for x in names}
        if first is not None and not others:
            literals[span.source][span] = str(first).lower()
    return literals
