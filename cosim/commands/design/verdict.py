"""Whether a loop has settled at each level of its set points, and if not, why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import accumulate, pairwise

import numpy as np

from controllers.signals import Array
from controllers.tuning.settling import final_part, settling_samples
from controllers.tuning.step_measures import overshoot
from cosim.commands.design.draft import Level

WIDE_BAND = 0.05
"""Of the step, in place of 2 %, where noise or the plant's own motion keeps disturbing the loop."""
AT_REST = 0.25
"""Of the band."""
FALLING = 0.95
"""An error that ends above this share of its worst is not worth waiting for."""
CROSSINGS_PER_CYCLE = 12
"""An error that changes sign more often than this does not come from the plant's own motion."""


class Trouble(StrEnum):
    OSCILLATES = "oscillates"
    SATURATES = "is held back by an input limit"
    CREEPS = "is still on its way"
    LAGS = "does not keep up with the plant's own motion"
    AMPLIFIES = "shakes its input"
    FAILS = "makes the plant fail"


@dataclass(frozen=True)
class Hold:
    """How the loop did at one level. Times are in samples."""

    level: Level
    start: int
    length: int
    description: str
    settling: int
    """Until every output stays in its band."""
    resting: int
    """Until every output stays within `AT_REST` of its band."""
    overshoot: float
    residual: float
    """The largest error in the judged end of the hold, in bands."""
    reached: Mapping[str, float]
    """The outputs at that moment."""
    converging: bool
    """Whether that moment comes at the very start of the judged end, and the error then falls."""
    trouble: Trouble | None

    def unjudged(self) -> "Hold":
        return replace(self, residual=0.0, trouble=None)


@dataclass(frozen=True)
class Criterion:
    """Every error stays within its band for the last quarter of each hold, and for a whole cycle."""

    bands: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    cycle: int = 0
    """Samples of the plant's own motion, if it has any."""

    def judge(
        self, levels: Sequence[Level], holds: Sequence[int], columns: Mapping[str, Array]
    ) -> list[Hold]:
        spans = pairwise(accumulate(holds, initial=0))
        return [
            self.judge_hold(before, level, start, {name: rows[start:stop] for name, rows in columns.items()})
            for before, level, (start, stop) in zip([levels[0], *levels], levels, spans, strict=False)
        ]

    def judge_hold(self, before: Level, level: Level, start: int, rows: Mapping[str, Array]) -> Hold:
        """From the hold's own `rows`."""
        outputs = list(self.bands)
        values = np.column_stack([rows[y] for y in outputs])
        errors = (values - [level[y] for y in outputs]) / list(self.bands.values())
        sizes = np.nan_to_num(np.abs(errors), nan=np.inf)
        end = sizes[-max(len(final_part(sizes)), self.cycle) :]
        row, column = map(int, np.unravel_index(end.argmax(), end.shape))
        worst, residual = len(sizes) - len(end) + row, float(end[row, column])
        limited = np.any(
            [np.abs(rows[u] - sum(ends) / 2) > 0.4999 * np.ptp(ends) for u, ends in self.ranges.items()],
            axis=0,
        )
        changes = {name: value - before[name] for name, value in level.items() if value != before[name]}
        beyond = [overshoot(rows[y] - before[y], changes[y]) for y in outputs if y in changes]
        trouble = None if residual <= 1 else self._trouble(errors[:, column], limited, worst)
        return Hold(
            level=level,
            start=start,
            length=len(values),
            description=", ".join(f"{name} to {level[name]:.12g}" for name in changes),
            settling=settling_samples(errors, 1),
            resting=settling_samples(errors, AT_REST),
            overshoot=max(beyond, default=0.0),
            residual=residual,
            reached=dict(zip(outputs, values[worst].tolist(), strict=True)),
            converging=row < len(end) / 10 and end[-1, column] < FALLING * residual,
            trouble=trouble or (Trouble.CREEPS if len(values) < self.cycle else None),
        )

    def _trouble(self, errors: Array, limited: Array, worst: int) -> Trouble:
        """`errors` are in bands, and `worst` is the sample that failed."""
        if not np.isfinite(errors).all():
            return Trouble.FAILS
        late = errors[len(errors) // 2 :]
        crossings = np.count_nonzero(np.diff(np.sign(late[np.abs(late) > 0.5])))
        earlier, later = (np.abs(half).max(initial=0.0) for half in np.array_split(late, 2))
        if self.cycle:
            if crossings > CROSSINGS_PER_CYCLE * len(late) / self.cycle:
                return Trouble.OSCILLATES
            # What a limit did outlasts it, so look back to where the error left the band.
            left = int(np.flatnonzero(np.abs(errors[:worst]) <= 1).max(initial=-1))
            # A heavy plant takes days to get there on a limit. Each shows progress over the one before.
            now, cycle_ago = np.abs(errors[[-1, max(-1 - self.cycle, -len(errors))]])
            if left < 0 and now < FALLING * cycle_ago:
                return Trouble.CREEPS
            if limited[left if left >= 0 else worst : worst + 1].any():
                return Trouble.SATURATES
            return Trouble.LAGS if left >= 0 else Trouble.CREEPS
        if crossings >= 2 and later > earlier / 2:
            return Trouble.OSCILLATES
        first, middle, last = np.abs(late[np.arange(3) * ((len(late) - 1) // 2)])
        # On a limit a plant may be far slower than in the tests, so ask where its decay would end.
        before, since = first - middle, middle - last
        closing = since > 1e-3 * last and since**2 > last * (before - since)
        return Trouble.SATURATES if limited[len(errors) // 2 :].all() and not closing else Trouble.CREEPS


def smallest_steps(levels: Sequence[Level], outputs: Sequence[str]) -> dict[str, float]:
    """By output. One whose set point never moves is given a hundredth of its value."""

    def smallest(y: str) -> float:
        steps = [abs(later[y] - earlier[y]) for earlier, later in pairwise(levels)]
        return min(filter(None, steps), default=abs(levels[0][y]) / 100 or 1.0)

    return {y: smallest(y) for y in outputs}
