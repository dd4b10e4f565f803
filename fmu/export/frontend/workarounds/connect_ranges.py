"""In a `connect` with a range on one side, Rumoca needs one for `a[:].p` or `a.p` on the other too."""

from fmu.export.frontend.tokens import CLASS_KINDS, TokenEditor


def add_range(text: TokenEditor, keyword: int) -> None:
    comma = text.find(keyword + 2, ",")
    sides = [(keyword + 2, comma), (comma + 1, text.find(comma + 1, ")"))]
    for (start, end), other in zip(sides, reversed(sides), strict=True):
        if _ranges(text, start, end) or len(ranges := _ranges(text, *other)) != 1:
            continue
        first, *step, last = ranges[0]
        count = f"div(({last}) - ({first}), {step[0]}) + 1" if step else f"({last}) - ({first}) + 1"
        if colons := [token for token in range(start, end) if text.word(token) == ":"]:
            text.changes[colons[0]] = f"1:{count}"
        elif text.word(start + 1) == "." and _is_declared_as_array(text, start):
            text.changes[start] = f"{text.word(start)}[1:{count}]"


def _ranges(text: TokenEditor, start: int, end: int) -> list[list[str]]:
    """The bounds and the step of each subscript that is a range."""
    ranges = []
    for token in (t for t in range(start, end) if text.word(t) in ("[", ",")):
        parts: list[str] = []
        while token < end and (not parts or text.word(token) == ":"):
            following = text.find(token + 1, ":", ",", "]", ")", "}")
            parts.append(text.one_line(token + 1, following))
            token = following
        if len(parts) > 1 and all(parts):
            ranges.append(parts)
    return ranges


def _is_declared_as_array(text: TokenEditor, use: int) -> bool:
    """By the text of its own class, which begins at the last class keyword that has not ended."""
    name, ended = text.word(use), ""
    for token in range(use - 1, 0, -1):
        word, before, after = text.word(token), text.word(token - 1), text.word(token + 1)
        if ended:
            ended = "" if word == ended and before in CLASS_KINDS else ended
        elif before == "end" and after == ";" and word not in ("if", "for", "when", "while"):
            ended = word
        elif before in CLASS_KINDS and after != "=":
            return False
        elif word == name and before != "." and (after == "[" or before == "]"):
            return True
    return False
