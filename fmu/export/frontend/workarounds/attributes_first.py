"""Rumoca loses the 2 in `k(displayUnit = "K") = 2`, which is how OMEdit writes it."""

import re
from collections.abc import Iterator

_ATTRIBUTE = "(?:start|fixed|min|max|nominal|unit|displayUnit|quantity|stateSelect)"
_BEFORE_A_VALUE = re.compile(
    rf"[(,]\s*(?:(?:each|final)\s+)*\w+\s*(\(\s*(?:(?:each|final)\s+)*{_ATTRIBUTE}\s*=[^()]*\))(?=\s*=[^=])"
)


def attributes_before_values(code: str) -> Iterator[tuple[int, int]]:
    """The brackets to keep from Rumoca. `bindings` reads them from the source."""
    return (found.span(1) for found in _BEFORE_A_VALUE.finditer(code))
