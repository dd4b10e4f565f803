"""The log of suspects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Evidence = Literal["no reading", "frozen", "jump", "spike", "balances", "formula"]
Action = Literal["rebuilt", "jump removed", "left out", "recomputed", "passed on"]


@dataclass(slots=True)
class Finding:
    """A period in which a signal was distrusted. Times are in seconds."""

    signal: str
    evidence: Evidence
    action: Action
    began: float
    """As estimated in hindsight."""
    detected: float
    size: float = math.nan
    """By how much the reading jumped or differed from its formula."""
    rivals: tuple[str, ...] = ()
    """Signals whose fault would have looked the same."""
    ended: float = math.nan
    """When it was trusted again, if it was."""


class Findings:
    """Opens a finding when a signal first comes under suspicion, and closes it when it no longer is."""

    def __init__(self) -> None:
        self._all: list[Finding] = []
        self.wrong: dict[str, Finding] = {}
        self.absent: dict[str, Finding] = {}

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._all)

    def suspect(self, finding: Finding) -> None:
        """A finding that calls for action takes over from one that did not."""
        earlier = self.wrong.get(finding.signal)
        if earlier and earlier.action == "passed on" != finding.action:
            self.clear(finding.signal, finding.detected)
        if self.wrong.setdefault(finding.signal, finding) is finding:
            self._all.append(finding)

    def clear(self, signal: str, time: float) -> None:
        if signal in self.wrong:
            self.wrong.pop(signal).ended = time

    def lose(self, finding: Finding) -> None:
        self.absent[finding.signal] = finding
        self._all.append(finding)

    def regain(self, signal: str, time: float) -> None:
        self.absent.pop(signal).ended = time

    def note(self, finding: Finding, time: float) -> None:
        """One that is already over."""
        finding.ended = time
        self._all.append(finding)
