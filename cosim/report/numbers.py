"""Figures as an engineer would write them, for tables on a page or a terminal."""

import math
from numbers import Real


def cell_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "-"
    if 1000 <= abs(number) < 1e6:
        return f"{number:,.0f}"
    text = f"{number:.4g}" if 1 <= abs(number) < 1000 else f"{number + 0.0:.3g}"
    return text.replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def is_number(value: object) -> bool:
    return isinstance(value, Real)
