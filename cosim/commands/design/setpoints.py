"""The range of set points that is tested, and how it is narrowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cosim.commands.design.draft import Level, rounded, tidy

CLEARANCE = 0.1
"""The share of the range that is left between a set point and a limit that the loop has met."""
NARROWEST = 0.2
"""Of the first range. A loop that works only on less than this has failed."""
SHRINK = 0.6


@dataclass(frozen=True)
class SetpointRange:
    """Excursions from the operating point. Each goes to one end, to the other and home."""

    home: Mapping[str, float]
    excursions: Sequence[tuple[Mapping[str, float], Mapping[str, float]]]
    """The two ends of each, as changes of the outputs that it moves."""
    halfway: bool = False
    """Whether it also stops halfway to each end."""
    centred: bool = False
    """Whether the operating point may move, to stay between the two ends of a single loop."""
    precision: float = 0.02
    """Set points are rounded to this share of their step. Those that must move together need more digits."""
    share: float = 1.0
    """Of the first range."""

    def levels(self) -> list[Level]:
        ends = [end for excursion in self.excursions for end in excursion]
        grain = {
            y: self.precision * min((abs(end[y]) for end in ends if y in end), default=0) for y in self.home
        }

        def moved(change: Mapping[str, float], share: float) -> Level:
            exact = {y: value + share * change.get(y, 0.0) for y, value in self.home.items()}
            return {y: tidy(rounded(value, grain[y]) if grain[y] else value) for y, value in exact.items()}

        levels = [home := moved({}, 0)]
        shares = (0.5, 1) if self.halfway else (1,)
        for excursion in self.excursions:
            levels += [moved(end, share) for end in excursion if end for share in shares] + [home]
        return levels

    def extremes(self) -> list[Level]:
        """The operating point, one end of each excursion, and both ends of the last."""
        home, *others = replace(self, halfway=False).levels()
        firsts = [level for before, level in zip([home, *others], others, strict=False) if before is home]
        return [home, *firsts, *([] if others[-2] is firsts[-1] else [others[-2]])]

    def extent(self, output: str) -> tuple[float, float]:
        values = [level[output] for level in self.levels()]
        return min(values), max(values)

    def short_of(self, level: Level, reached: Mapping[str, float]) -> "SetpointRange":
        """The range without `level`, where an input limit kept the outputs at `reached`."""
        if not self.centred:
            return self.without(level)
        (y,), (low, high) = self.home, self.extent(*self.home)
        width = high - low
        if reached[y] < level[y]:
            high = min(reached[y], high) - CLEARANCE * width
        else:
            low = max(reached[y], low) + CLEARANCE * width
        share = self.share * (high - low) / width
        return self if share < NARROWEST else replace(self._between(low, high), share=share)

    def _between(self, low: float, high: float) -> "SetpointRange":
        """A single loop's, about its middle. That makes the smallest step, and so the band, the largest."""
        (y,), home = self.home, (low + high) / 2
        return replace(self, home={y: home}, excursions=[({y: high - home}, {y: low - home})])

    def without(self, level: Level | None) -> "SetpointRange":
        """With the end that lies most nearly towards `level` drawn in; with every end, for None."""
        home, ends = self.levels()[0], [end for excursion in self.excursions for end in excursion]

        def nearness(end: Mapping[str, float]) -> tuple[bool, float]:
            moved = {y for y in self.home if level and level[y] != home[y]}
            return moved == set(end), min(((level or home)[y] - home[y]) / by for y, by in end.items())

        nearest = max(filter(None, ends), key=nearness)
        share = self.share * (SHRINK if level is None else 1 - (1 - SHRINK) / len(ends))
        if share < NARROWEST or (level is not None and nearness(nearest)[1] <= 0):
            return self

        def drawn_in(end: Mapping[str, float]) -> Mapping[str, float]:
            return {y: SHRINK * by for y, by in end.items()} if level is None or end is nearest else end

        less = replace(self, excursions=[(drawn_in(a), drawn_in(b)) for a, b in self.excursions], share=share)
        return less._between(*less.extent(*self.home)) if self.centred else less
