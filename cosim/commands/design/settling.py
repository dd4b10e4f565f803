"""Whether a loop has settled after each set-point step, and if not, why."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from controllers import Table
from controllers.signals import Array
from controllers.tuning.settling import BAND, final_part, settling_samples
from cosim.commands.design.draft import Draft

Trouble = Literal["oscillates", "is held back by an input limit", "is still on its way"]


@dataclass(frozen=True)
class Step:
    """One level of the set points. Times are in samples from its start."""

    start: int
    description: str
    settling: int
    """Until every output stays in its band."""
    resting: int
    """Until every output stays in a quarter of its band."""
    overshoot: float
    residual: float
    """The largest error in the quiet end of the hold, in bands."""
    trouble: Trouble

    @property
    def settled(self) -> bool:
        return self.residual <= 1


def judge_steps(draft: Draft, columns: Mapping[str, Array]) -> list[Step]:
    """The first is the approach to the operating point."""
    outputs = list(draft.levels[0])
    levels = np.array([[level[y] for y in outputs] for level in draft.levels])
    changes = np.diff(levels, axis=0, prepend=levels[:1])
    bands = BAND * np.where(changes != 0, np.abs(changes), np.inf).min(axis=0)
    bands += [2 * draft.ripple.get(y, 0.0) for y in outputs]
    values = np.column_stack([columns[y] for y in outputs])
    limited = np.any(
        [
            np.abs(columns[u] - (low + high) / 2) > 0.4999 * (high - low)
            for u, (low, high) in draft.ranges.items()
        ],
        axis=0,
    )
    steps = []
    for level, change, (start, stop) in zip(levels, changes, pairwise(draft.starts), strict=True):
        errors = values[start:stop] - level
        size, moved = np.abs(errors / bands), np.flatnonzero(change)
        quiet = final_part(size).max(axis=0)
        late = (errors / bands)[len(errors) // 2 :, quiet.argmax()]
        steps.append(
            Step(
                start=start,
                description=", ".join(f"{outputs[i]} to {level[i]:.12g}" for i in moved)
                or "the operating point",
                settling=settling_samples(errors, bands),
                resting=settling_samples(errors, bands / 4),
                overshoot=float((errors[:, moved] / change[moved]).max(initial=0.0)),
                residual=float(quiet.max()),
                trouble=_trouble(late, limited[(start + stop) // 2 : stop], starting=start == 0),
            )
        )
    return steps


def _trouble(errors: Array, limited: Array, starting: bool) -> Trouble:
    """From the second half of a hold. Ringing that the plant starts with only needs time to die down."""
    earlier, later = (np.abs(half).max(initial=0.0) for half in np.array_split(errors, 2))
    signs = np.sign(errors[np.abs(errors) > 0.5])
    if np.count_nonzero(np.diff(signs)) >= 3 and not (starting and later < earlier / 2):
        return "oscillates"
    first, middle, last = np.abs(errors[np.arange(3) * ((len(errors) - 1) // 2)])
    # On a limit a plant may be far slower than in the tests, so ask where its decay would end.
    before, since = first - middle, middle - last
    closing = last < 0.8 * first or (since > 1e-3 * last and since**2 > last * (before - since))
    return "is held back by an input limit" if limited.all() and not closing else "is still on its way"


def settling_table(steps: list[Step], step: float) -> Table:
    rows: list[list[str | float]] = [
        [
            each.start * step,
            each.description,
            each.settling * step if each.settled else f"not settled: it {each.trouble}",
            round(100 * each.overshoot, 1),
        ]
        for each in steps[1:]
    ]
    caption = f"Settled: every error stays within {BAND:.0%} of that output's smallest step, ripple apart."
    return Table("Set-point steps", ["At [s]", "Step", "Settling time [s]", "Overshoot [%]"], rows, caption)
