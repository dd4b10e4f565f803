"""How process historians arrange readings: a tag per row, a time column per tag, and quality flags."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.tables.clocks import DATE_ONLY, Clock, stamp_kind
from cosim.tables.grid import Column, Grid, rows_by_text
from cosim.tables.headers import bare_unit, is_time_name, tidy
from cosim.tables.numbers import is_missing, is_number
from cosim.tables.timeaxis import Series

MAX_TAGS = 20_000

_TAG = re.compile(
    r"(tag|var|variable|point|item|signal|sensor|channel|parameter|metric|entity|node) ?(name|path|id|index)?"
    r"|name|id|field|messstelle"
)
_VALUE = re.compile(r"(var|tag|raw|float)? ?(value|val) ?y?|reading|state|wert|messwert")
_UNIT = re.compile(r"(eng|engineering)? ?units?( of measure(ment)?)?|uom|einheit")
_QUALITY = re.compile(
    r"(?P<tag>.*?) ?(?:data ?|opc ?)?(?:(?P<quality>quality|qualität|qual|qc)|(?P<valid>validity|valid|good)"
    r"|(?P<doubt>questionable)|status|flags?|(?<= )q)(?: ?(?:code|flag))?(?: \d+)?"
)
_GOOD = re.compile(r"(good|ok|valid|gut|192\b|0x0*c0\b).*|g")
_BAD = re.compile(r"bad|uncertain|invalid|questionable|suspect|doubtful|stale|comm\w* ?(fail|err)|schlecht")
_ZONE = re.compile(r"(?<![a-z])(utc|gmt|local|lst)(?![a-z])")
_MOST_FLAGS = 50  # a column with more distinct values is a signal
_OPC_GOOD = 192  # the least quality code that OPC calls good


def tag_clocks(grid: Grid, time: Column | None) -> dict[Column, Sequence[Column]]:
    """Each time column with the columns that it is for, if every tag has its own. Otherwise empty."""
    columns = grid.columns
    kind = (False, False) if time is None else stamp_kind(time)
    if kind == DATE_ONLY and any(stamp_kind(column)[1] for column in columns):
        return {}
    starts = [
        i for i, column in enumerate(columns) if _is_time_like(column, kind, columns[max(i - 1, 0) : i + 2])
    ]
    if len(starts) < 2 or (time and columns.index(time) not in starts) or (np.diff(starts) == 1).any():
        return {}
    if len({str(_ZONE.findall(columns[i].header.lower())) for i in starts}) > 1:  # one time in two zones
        return {}
    after_values = starts[-1] == len(columns) - 1
    edges = [0, *(i + 1 for i in starts)] if after_values else [0, *starts[1:], len(columns)]
    groups = {
        columns[i]: columns[start:stop] for i, (start, stop) in zip(starts, pairwise(edges), strict=True)
    }
    alike = len({_without_tags(clock, group) for clock, group in groups.items()}) == 1
    if alike or (any(kind) and len(set(np.diff(edges))) == 1):
        return groups
    if time and any(kind) and not after_values:
        other = next(clock for clock in groups if clock is not time)
        grid.warn(f'{grid.path}: "{other.name}" holds times too, but every column is read by "{time.name}".')
    return {}


def with_flags(columns: Sequence[Column]) -> list[Column]:
    """The columns, with the readings marked that a quality column calls bad.

    A flag is for the column that it is named after, or else for those since the flag before it.
    """
    marked = list(columns)
    positions = {_words(alias): i for i, c in enumerate(columns) for alias in (_tag_of(c), c.name)}
    since = 0
    for index, flags in enumerate(columns):
        match = _QUALITY.fullmatch(_words(flags.name))
        if match is None or (match["tag"] and match["tag"] not in positions):
            continue
        targets = [positions[match["tag"]]] if match["tag"] else range(since, index)
        if (bad := _bad_readings(flags, match, is_for_one=bool(match["tag"]))) is not None:
            since = index + 1
            for target in targets:
                marked[target] = _flagged(marked[target], bad)
    return [replace(c, aliases=(*c.aliases, tag)) if (tag := _tag_of(c)) != c.name else c for c in marked]


def by_tag(grid: Grid, time: Column, clock: Clock) -> list[Series]:
    """A series for each tag, if the table has a column that says which tag a row is of. Otherwise empty."""
    others = [c for c in grid.columns if not (c is time or is_time_name(c.name) or any(stamp_kind(c)))]
    flags = {c: match for c in others if (match := _QUALITY.fullmatch(_words(c.name))) and not match["tag"]}
    units = next((c for c in others if c.is_text and _UNIT.fullmatch(_words(c.name))), None)
    others = [c for c in others if c not in flags and c is not units]
    named = [c for c in others if _VALUE.fullmatch(_words(c.name)) and not _is_labels(c)][:1]
    candidates = [c for c in others if c not in named and _may_name_tags(c)]
    candidates.sort(key=lambda column: (not _TAG.fullmatch(_words(column.name)), not column.is_text))
    if not candidates:
        return []
    tags = candidates[0]
    values = named or [c for c in others if c is not tags and not _is_labels(c)]
    is_declared = bool(named and _TAG.fullmatch(_words(tags.name)))
    if not values or not (is_declared or _tells_rows_apart(tags, clock)):
        return []
    rows = _rows_by_label(tags)
    if len(rows) > MAX_TAGS:
        raise InputError(f'{grid.path}: column "{tags.name}" names more than the limit of {MAX_TAGS:,} tags.')

    for column, match in flags.items():
        if (bad := _bad_readings(column, match, is_for_one=True)) is not None:
            values = [_flagged(value, bad) for value in values]
    if len(rows) == 1:  # nothing to sort out, so the file's own columns stay
        column = _tag_column(values[0], next(iter(rows)), units, slice(None))
        column = replace(column, name=values[0].name, aliases=(column.name,))
        return [Series(clock, [column if c.cells is values[0].cells else c for c in grid.columns])]
    return [
        Series(
            clock.take(index),
            [_tag_column(v, tag if len(values) == 1 else f"{tag}.{v.name}", units, index) for v in values],
        )
        for tag, index in rows.items()
    ]


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name).strip().lower()


def _tag_of(column: Column) -> str:
    """The "TI-101" of "TI-101 Value"."""
    return re.sub(r"(?i)(?<=\S)[ ._-]{1,3}value ?y?$", "", column.name)


def _without_tags(clock: Column, group: Sequence[Column]) -> str:
    """The "time" of "TI-101 Time" or "time_2"."""
    name = clock.name
    for tag in sorted((_tag_of(column) for column in group if column is not clock), key=len, reverse=True):
        name = re.sub(rf"^{re.escape(tag)}(?![a-z])|(?<=[\W_]){re.escape(tag)}\W?$", "", name)
    return re.sub(r"[\W\d_]+", " ", name).strip()


def _is_time_like(column: Column, kind: tuple[bool, bool], neighbours: Sequence[Column]) -> bool:
    if any(kind):
        if stamp_kind(column) != kind:
            return False
        cells = column.sample()  # unlike the date of the last service, a tag's time moves on
        return 2 * len(set(cells)) > len(cells)
    if column.is_text or not is_time_name(_without_tags(column, neighbours)):
        return False
    steps = np.diff(column.cells[np.isfinite(column.cells)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _is_labels(column: Column) -> bool:
    cells = [cell for cell in column.sample() if not is_missing(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _may_name_tags(column: Column) -> bool:
    name = _words(column.name)
    if not _TAG.fullmatch(name):
        return _is_labels(column)
    if column.is_text:
        return _is_labels(column) or name.startswith("tag")
    is_numbered = column.cells.dtype.kind == "f" and name.endswith(("id", "index", "channel", "tag"))
    return is_numbered and 2 * len(np.unique(column.cells)) <= len(column.cells)


def _tells_rows_apart(tags: Column, clock: Clock) -> bool:
    """Whether many rows share their time with another, and few share both time and tag."""
    times = len(np.unique(clock.seconds))
    if times > 0.75 * len(clock.seconds):
        return False
    rows = _rows_by_label(tags).values()
    if 2 * len(rows) > len(clock.seconds):  # remarks
        return False
    return sum(len(np.unique(clock.seconds[index])) for index in rows) > 0.95 * len(clock.seconds)


def _rows_by_label(column: Column) -> dict[str, NDArray[np.intp]]:
    """Empty cells are left out, and labels that look the same are one."""
    rows = rows_by_text(
        column.cells if column.is_text else (f"{cell:.15g}" for cell in column.cells.tolist())
    )
    spellings = defaultdict(list)
    for label, found in rows.items():
        spellings[tidy(label)].append(found)
    return {
        label: np.sort(np.hstack(found)) for label, found in spellings.items() if label not in ("", "nan")
    }


def _tag_column(values: Column, tag: str, units: Column | None, index: NDArray | slice) -> Column:
    taken = values.take(index)
    stated = [] if units is None else list(_rows_by_label(units.take(index)))
    column = Column.headed(tag, taken.cells, taken.rows, bare_unit(stated[0]) if stated else values.unit)
    fault = f'"{tag}" is logged both in {stated[0]} and in {stated[1]}. Use one.' if len(stated) > 1 else ""
    return replace(column, flagged=taken.flagged, fault=taken.fault or fault)


def _flagged(column: Column, bad: NDArray[np.bool_]) -> Column:
    return replace(column, flagged=bad if column.flagged is None else bad | column.flagged)


def _bad_readings(flags: Column, name: re.Match[str], is_for_one: bool) -> NDArray[np.bool_] | None:
    """None if the column holds no flags: a steam quality or a pump's status is a signal of its own."""
    if flags.cells.dtype.kind in "mM" or len(np.unique(flags.cells[:1000])) > _MOST_FLAGS:
        return None
    rows = _rows_by_label(flags)
    commonest_first = sorted(rows, key=lambda label: -len(rows[label]))
    labels = [{"true": "1", "false": "0"}.get(label.lower(), label.lower()) for label in commonest_first]
    if not 0 < len(labels) <= _MOST_FLAGS or (bad := _bad_labels(labels, name, is_for_one)) is None:
        return None
    flagged = np.zeros(len(flags.cells), dtype=bool)
    for label in compress(commonest_first, bad):
        flagged[rows[label]] = True
    return flagged


def _bad_labels(labels: list[str], name: re.Match[str], is_for_one: bool) -> list[bool] | None:
    if not all(re.fullmatch(r"[0-9]{1,10}", label) for label in labels):
        good = [bool(_GOOD.fullmatch(label)) for label in labels]
        if any(good) and (name["quality"] or "good" in labels):
            return [not each for each in good]
        bad = [bool(_BAD.search(label)) for label in labels]
        return bad if any(bad) or any(good) else None
    codes = list(map(int, labels))
    if _OPC_GOOD in codes and all(code < 32 or 64 <= code < 96 or 192 <= code < 224 for code in codes):
        return [code < _OPC_GOOD for code in codes]
    if name["valid"] or name["doubt"]:
        return [code != bool(name["valid"]) for code in codes]
    # Makers disagree on whether 0 is good, but most readings are.
    return [code != codes[0] for code in codes] if name["quality"] and is_for_one else None
