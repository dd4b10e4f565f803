"""What a method has to show, as plain data. Reports decide how it looks; all text stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Note:
    """A paragraph.

    Parameters
    ----------
    text
        Plain text.
    warning
        Whether it stands out as a warning.

    Examples
    --------
    >>> Note("The valve saturated in the step test.", warning=True).warning
    True
    """

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of figures and words.

    Parameters
    ----------
    title
        Above it; may be empty.
    columns
        The headings.
    rows
        A cell for each column. Numbers are rounded for show, and NaN is a dash.
    caption
        Below it.

    Examples
    --------
    >>> Table("Tuning", ["Loop", "Gain"], [["T", 250.0]]).rows[0]
    ['T', 250.0]
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    caption: str = ""


@dataclass(frozen=True)
class Curve:
    """A series in a panel. Curves with the same label share a colour and a legend entry.

    Parameters
    ----------
    label
        Its entry in the legend; with an empty one it has none.
    x, y
        Its points. A NaN in `y` leaves a gap.
    style
        How it is drawn. A `reference` is a set point or the like; a `box` summarises the values `y` at each
        `x`.

    Examples
    --------
    >>> Curve("heat", [0, 60, 120], [0.0, 500.0, 500.0], "steps").style
    'steps'
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "steps", "points", "bars", "box", "reference", "limit"] = "line"


@dataclass(frozen=True)
class Panel:
    """Curves on one y axis.

    Parameters
    ----------
    label
        Of the y axis.
    curves
        What it shows.
    log
        Whether the y axis is logarithmic.

    Examples
    --------
    >>> from controllers import Curve
    >>> len(Panel("T [degC]", [Curve("estimate", [0, 60], [19.0, 19.4])]).curves)
    1
    """

    label: str
    curves: Sequence[Curve]
    log: bool = False


@dataclass(frozen=True)
class Band:
    """A shaded stretch of the x axis.

    Parameters
    ----------
    label
        Its entry in the legend. Bands with the same label share a colour.
    start, stop
        Its ends.

    Examples
    --------
    >>> Band("probe suspected", 500.0, 1000.0).stop
    1000.0
    """

    label: str
    start: float
    stop: float


@dataclass(frozen=True)
class Chart:
    """Panels over one x axis, which is time in seconds unless it has a label.

    Parameters
    ----------
    title
        Above it; may be empty.
    panels
        From top to bottom. They zoom together.
    x_label
        For an x axis that is not time.
    bands
        Shaded across all the panels.
    caption
        Below it.

    Examples
    --------
    >>> from controllers import Curve, Panel
    >>> Chart("Estimate", [Panel("T [degC]", [Curve("", [0, 60], [19.0, 19.4])])]).title
    'Estimate'
    """

    title: str
    panels: Sequence[Panel]
    x_label: str | None = None
    bands: Sequence[Band] = ()
    caption: str = ""


Exhibit = Note | Table | Chart


def labelled(name: str, unit: str) -> str:
    """A name with its unit, for an axis or a column."""
    return f"{name} [{unit}]" if unit and unit != "1" else name
