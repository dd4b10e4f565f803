"""Walking a loop through its levels, each held only for as long as the verdict needs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from controllers.tuning.settling import FINAL_SHARE
from cosim.commands.design.draft import Level
from cosim.commands.design.verdict import Criterion, Hold, Trouble

SHORTEST_HOLD, LONGEST_HOLD = 20, 12_000
"""Samples. A cycle of the plant's own motion comes on top of the longest."""
GROWTH = 1.1
"""A hold is looked at each time it has grown by this much."""
RINGING = 8
"""An oscillation gets up to so many usual holds to die away, if it halves each time the hold doubles."""
CLEAR = 0.5
"""Of the band. An error that is larger, and still falling, is followed further."""


@dataclass
class LevelSequence:
    """It decides from the rows alone, so a copy can replay them to find the holds that a run had."""

    levels: Sequence[Level]
    criterion: Criterion
    shortest: int
    """Samples. Any sooner, a loop may only seem to be at rest."""
    usual: int
    """Samples after which a loop that is not at rest is judged, unless it is still on its way."""
    lead_in: bool = False
    """Whether the first level only brings the plant there, and need not last a cycle."""
    judged: list[Hold] = field(default_factory=list)
    start: int = 0
    """The sample at which the present level began."""

    def __post_init__(self) -> None:
        self.due = self._first_look()
        self._ringing: Hold | None = None

    @property
    def over(self) -> bool:
        """A limit does no harm to the levels that follow, and those show how far the range must shrink."""
        failed = any(hold.trouble not in (None, Trouble.SATURATES, Trouble.CREEPS) for hold in self.judged)
        return failed or len(self.judged) == len(self.levels)

    @property
    def longest(self) -> int:
        return LONGEST_HOLD + self.criterion.cycle

    @property
    def level(self) -> Level:
        return self.levels[len(self.judged)]

    def look(self, columns: Mapping[str, ArrayLike]) -> None:
        """At the sample that is `due`, with the rows before it. The hold ends there, or goes on."""
        length, before = self.due - self.start, self.levels[max(len(self.judged) - 1, 0)]
        rows = {name: np.asarray(values)[self.start : self.due] for name, values in columns.items()}
        hold = self.criterion.judge_hold(before, self.level, self.start, rows)
        if self._leading_in:
            hold = hold.unjudged()
        elif length < self.longest and not self._is_decided(hold):
            self.due = self.start + min(readable(GROWTH * length), self.longest)
            return
        self.judged.append(hold)
        self.start, self._ringing = self.due, None
        self.due += self._first_look()

    def replay(self, columns: Mapping[str, ArrayLike], samples: int) -> None:
        while not self.over and self.due <= samples:
            self.look(columns)

    @property
    def _leading_in(self) -> bool:
        return self.lead_in and bool(self.criterion.cycle) and not self.judged

    def _first_look(self) -> int:
        cycle = self.criterion.cycle
        first = self.usual - cycle if self._leading_in else self.usual if cycle else self.shortest
        return min(max(first, SHORTEST_HOLD), self.longest)

    def _is_decided(self, hold: Hold) -> bool:
        if hold.resting <= (1 - 1.2 * FINAL_SHARE) * hold.length and not self.criterion.cycle:
            return True
        if hold.length < self.usual or hold.trouble == Trouble.CREEPS:
            return hold.trouble == Trouble.FAILS
        if hold.trouble == Trouble.OSCILLATES:
            return bool(self.criterion.cycle) or not self._may_die_away(hold)
        # Under the plant's own motion, only the place of the worst error shows that a step is not over yet.
        may_improve = hold.residual > CLEAR and (hold.trouble is None or bool(self.criterion.cycle))
        return not (may_improve and hold.converging)

    def _may_die_away(self, hold: Hold) -> bool:
        earlier = self._ringing = self._ringing or hold
        if hold.length < 2 * earlier.length:
            return hold.length < RINGING * self.usual
        self._ringing = hold
        return hold.residual < earlier.residual / 2


def readable(samples: float) -> int:
    """Rounded up, by at most a twentieth."""
    unit = 10 ** max(math.floor(math.log10(samples / 20)), 0)
    return int(math.ceil(samples / unit) * unit)
