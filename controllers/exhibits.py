"""What a method has to show, as plain data. Reports decide how it looks; all text stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    caption: str = ""


@dataclass(frozen=True)
class Curve:
    """Curves with the same label share a colour and a legend entry."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "steps", "points", "bars", "box", "reference", "limit"] = "line"
    """A `reference` is a set point or the like; a `box` summarises the values `y` at each `x`."""


@dataclass(frozen=True)
class Panel:
    label: str
    curves: Sequence[Curve]
    log: bool = False


@dataclass(frozen=True)
class Band:
    """A shaded stretch of the x axis."""

    label: str
    start: float
    stop: float


@dataclass(frozen=True)
class Chart:
    """Panels over one x axis, which is time in seconds unless it has a label."""

    title: str
    panels: Sequence[Panel]
    x_label: str | None = None
    bands: Sequence[Band] = ()
    caption: str = ""


Exhibit = Note | Table | Chart


def labelled(name: str, unit: str) -> str:
    """A name with its unit, for an axis or a column."""
    return f"{name} [{unit}]" if unit and unit != "1" else name
