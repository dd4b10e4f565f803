"""The names under which controllers count events, so that one name means the same in every run."""

from collections.abc import Mapping

FAILED_SOLVES = "failed solves"
"""Samples at which the optimiser gave no plan, and the law fell back on something else."""
FAILED_ESTIMATES = "failed estimates"
"""Samples at which a nonlinear model could not be followed, and the estimate waited."""
MISSING_READINGS = "missing readings"
"""Samples at which a sensor that the law uses gave no reading."""
CUT_SHORT = "searches cut short"
"""Samples at which a branch-and-bound search ended on its budget, with the best plan so far."""

FORMER_NAMES = {"samples with a missing reading": MISSING_READINGS, "fallbacks to u*": FAILED_SOLVES}
"""Stored results and users' programs know these, so the laws that wrote them still do. Reports do not."""


def also_as(former: str, counts: Mapping[str, int]) -> dict[str, int]:
    """The counts, with one of them repeated under its former name if it has occurred."""
    count = counts.get(FORMER_NAMES[former])
    return {**counts, former: count} if count else dict(counts)
