"""Numbers, tables and users' names as C text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from controllers.errors import SettingsError

MOST_NUMBERS = 2_000_000
"""In all tables together, which are then 16 MB. A house with a day's preview has about a hundredth."""


def number(value: float) -> str:
    """Exact, as a double."""
    return repr(float(value)) if math.isfinite(value) else {math.inf: "INFINITY"}.get(value, "-INFINITY")


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores. It may begin with a digit."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", plain)) or "x"


def distinct(identifiers: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in identifiers:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def comment(text: str) -> str:
    """With nothing that could open or close a comment, join two lines or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:;()\[\]%^+=/<>'-]", "_", text.replace("*", "."))


def initialiser(values: Iterable[str]) -> str:
    """C has no empty array, so one with nothing in it gets a zero."""
    text = ", ".join(values) or "0"
    if len(text) < 60:
        return f"{{{text}}}"
    return "{\n" + textwrap.indent("\n".join(re.findall(r"\S.{0,104}(?:,|$)", text)), "    ") + "\n}"


@dataclass
class Tables:
    """A law's design as C definitions, and the lengths of the arrays in its memory."""

    lines: list[str] = field(default_factory=list)
    lengths: dict[str, int] = field(default_factory=dict)
    _numbers: int = 0

    def heading(self, text: str) -> None:
        self.lines.append(f"\n/* {text} */")

    def counts(self, **counts: int) -> None:
        self.lines.append(f"enum {initialiser(f'{name} = {int(n)}' for name, n in counts.items())};")

    def scalars(self, **values: float) -> None:
        self.lines += [f"static const double {name} = {number(value)};" for name, value in values.items()]

    def reals(self, **arrays: ArrayLike) -> None:
        """A matrix is stored row by row."""
        for name, values in arrays.items():
            self.lines.append(
                f"static const double {name}[] = {initialiser(map(number, self._flat(values)))};"
            )

    def integers(self, **arrays: ArrayLike) -> None:
        for name, values in arrays.items():
            self.lines.append(f"static const int {name}[] = {initialiser(map(str, self._flat(values)))};")

    def records(self, kind: str, name: str, records: Sequence[Mapping[str, float]]) -> None:
        def member(key: str, value: float) -> str:
            return f".{key} = {int(value) if isinstance(value, int) else number(value)}"

        rows = [", ".join(member(*each) for each in record.items()) for record in records] or ["0"]
        body = "".join(f"    {{{row}}},\n" for row in rows)
        self.lines.append(f"static const {kind} {name}[] = {{\n{body}}};")

    def _flat(self, values: ArrayLike) -> list[float]:
        flat = np.ravel(values)
        self._numbers += len(flat)
        if self._numbers > MOST_NUMBERS:
            raise SettingsError(
                f"its tables would hold over {MOST_NUMBERS:,} numbers. Use fewer moves, or a smaller model."
            )
        return list(flat.tolist())
