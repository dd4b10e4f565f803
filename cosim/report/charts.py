"""A `Chart` as a Plotly figure: stacked panels that zoom together."""

import base64
import html
import math
import textwrap
from itertools import cycle
from typing import Any

import numpy as np

from controllers import Chart, Curve, Panel

# Okabe and Ito's palette, which colour-blind readers can tell apart, and a few more.
COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#6a3d9a",
    "#8c564b",
    "#7f7f00",
    "#17202a",
)
BAND_COLOURS = ("#7f8c9a", "#e69f00", "#cc79a7", "#56b4e9", "#009e73", "#d55e00")
REFERENCE_COLOUR, LIMIT_COLOUR = "#444c55", "#b02020"
MAX_POINTS = 4000
SHORT_PANEL, TALL_PANEL, PANEL_GAP, MARGINS = 140, 280, 26, 90  # pixels
TIME_UNITS = ((2 * 3600.0, 3600.0, "h"), (1200.0, 60.0, "min"), (0.5, 1.0, "s"), (0.0, 1e-3, "ms"))
"""The shortest span for each unit, and its length in seconds."""


def figure(chart: Chart) -> dict[str, Any]:
    scale, x_label = _x_axis(chart)
    curves = [(row, curve) for row, panel in enumerate(chart.panels, 1) for curve in panel.curves]
    labels = dict.fromkeys(
        curve.label for _, curve in curves if curve.label and curve.style not in ("reference", "limit")
    )
    colours = dict(zip(labels, cycle(COLOURS)))
    listed: set[str] = set()
    data = []
    for row, curve in curves:
        trace = _trace(curve, scale, colours.get(curve.label, REFERENCE_COLOUR))
        data.append(
            trace | {"yaxis": f"y{row}", "showlegend": bool(curve.label) and curve.label not in listed}
        )
        listed.add(curve.label)

    heights = [_height(panel, len(chart.panels)) for panel in chart.panels] or [SHORT_PANEL]
    height = sum(heights) + (len(heights) - 1) * PANEL_GAP
    axis = {
        "gridcolor": "#e6e9ed",
        "zeroline": False,
        "linecolor": "#b8c0c8",
        "automargin": True,
        "exponentformat": "e",
    }
    layout: dict[str, Any] = {
        "height": height + MARGINS,
        "margin": {"l": 80, "r": 40, "t": 40, "b": 50},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "showlegend": True,
        "modebar": {"orientation": "v"},
        "hovermode": "x" if chart.x_label is None else "closest",
        "xaxis": axis | {"title": {"text": _text(x_label)}, "anchor": f"y{len(heights)}"},
        "shapes": _bands(chart, scale),
    }
    for row, panel in enumerate(chart.panels, 1):
        top = height - sum(heights[: row - 1]) - (row - 1) * PANEL_GAP
        layout[f"yaxis{row if row > 1 else ''}"] = axis | {
            "title": {"text": "<br>".join(map(_text, textwrap.wrap(panel.label, 30)))},
            "domain": [(top - heights[row - 1]) / height, top / height],
            "type": "log" if panel.log else "linear",
        }
    return {"data": data, "layout": layout}


def _height(panel: Panel, panels: int) -> int:
    """Comparisons need the room; in a long stack, less of it."""
    if panels > 1 and len(panel.curves) == 1:
        return SHORT_PANEL
    return TALL_PANEL if panels <= 4 else (SHORT_PANEL + TALL_PANEL) // 2


def _x_axis(chart: Chart) -> tuple[float, str]:
    if chart.x_label is not None:
        return 1.0, chart.x_label
    span = max(
        (np.max(np.asarray(curve.x, float), initial=0) for panel in chart.panels for curve in panel.curves),
        default=0,
    )
    seconds, unit = next((seconds, unit) for least, seconds, unit in TIME_UNITS if not span < least)
    return seconds, f"time [{unit}]"


def _trace(curve: Curve, scale: float, colour: str) -> dict[str, Any]:
    x, y = np.asarray(curve.x), np.asarray(curve.y, dtype=float)
    if curve.style not in ("points", "bars", "box") and len(y) > MAX_POINTS:
        kept = _outline(y)
        x, y = x[kept], y[kept]
    trace = {
        "name": _text(curve.label),
        "legendgroup": curve.label,
        "x": _numbers(x / scale) if x.dtype.kind in "fiu" else [_text(str(label)) for label in x],
        "y": _numbers(y),
        "marker": {"color": colour},
    }
    match curve.style:
        case "bars":
            return trace | {"type": "bar"}
        case "box":
            return trace | {"type": "box"}
        case "points":
            return trace | {"mode": "markers", "marker": {"color": colour, "size": 5, "opacity": 0.7}}
        case "reference":
            line = {"color": REFERENCE_COLOUR, "width": 1.2, "dash": "dash"}
        case "limit":
            line = {"color": LIMIT_COLOUR, "width": 1, "dash": "dot"}
        case style:
            line = {"color": colour, "width": 1.5, "dash": "dot" if style == "dashed" else "solid"}
    held = curve.style == "steps" or (curve.style in ("reference", "limit") and len(y) > 2)
    return trace | {"mode": "lines", "line": line | {"shape": "hv" if held else "linear"}}


def _outline(values: np.ndarray) -> np.ndarray:
    """The indices of each stretch's extremes, so that thinning a long curve hides no spike."""
    width = math.ceil(2 * len(values) / MAX_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    extremes = np.concatenate(
        [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), [0, len(values) - 1]]
    )
    return np.unique(np.minimum(extremes, len(values) - 1))


def _bands(chart: Chart, scale: float) -> list[dict[str, Any]]:
    colours = dict(zip(dict.fromkeys(band.label for band in chart.bands), cycle(BAND_COLOURS)))
    first = {band.label: band for band in reversed(chart.bands)}
    return [
        {
            "type": "rect",
            "layer": "below",
            "yref": "paper",
            "x0": band.start / scale,
            "x1": band.stop / scale,
            "y0": 0,
            "y1": 1,
            "fillcolor": colours[band.label],
            "opacity": 0.16,
            "line": {"width": 0},
            "name": _text(band.label),
            "legendgroup": f"band {band.label}",
            "showlegend": first[band.label] is band,
        }
        for band in chart.bands
    ]


def _numbers(values: np.ndarray) -> dict[str, str]:
    """One of Plotly's typed arrays, which is half the size of text. Seven digits are enough for a plot."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    single = np.finfo(np.float32)
    kind = "f4" if ((float(single.tiny) < sizes) & (sizes < float(single.max))).all() else "f8"
    numbers = np.where(np.isfinite(values), values, np.nan).astype(f"<{kind}")
    return {"dtype": kind, "bdata": base64.b64encode(numbers.tobytes()).decode()}


def _text(label: str) -> str:
    """Plotly reads some HTML in its labels."""
    return html.escape(label, quote=False)
