"""How a model's variable is seen from outside."""

from typing import NamedTuple


class Terminal(NamedTuple):
    """Its user sees `scale * variable + offset`."""

    variable: str | None
    """None is an input that leads nowhere."""
    scale: float = 1.0
    offset: float = 0.0
