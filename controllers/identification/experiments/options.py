"""The keys of a study's `[identification]` table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, get_args

from controllers.base import Bench
from controllers.errors import SettingsError
from controllers.identification.experiments.excitation import Excitation
from controllers.identification.fitting.estimate import check_order


@dataclass(frozen=True, kw_only=True)
class IdentificationOptions:
    excitation: Excitation = "mixed"
    amplitude: float | dict[str, float] | None = None
    """The size of a test step: a share of each input's working range, or by name in the inputs' own units.
    If left out, it is 5 %, or what suits the plant better."""
    order: int | None = None
    """The number of states, dead times apart. Chosen from the data if left out."""
    refine: bool = True
    """Whether MON4SID's model is refined by its simulation error."""
    noise: bool = False
    """Whether the sensors' noise is on while the plant is excited."""

    fine: bool = False
    """Whether the model must show the loop's own samples, however slowly the plant settles."""

    def __post_init__(self) -> None:
        if self.excitation not in get_args(Excitation):
            raise SettingsError(
                f'excitation: "{self.excitation}" is none of {", ".join(get_args(Excitation))}.'
            )
        if isinstance(self.amplitude, Mapping):
            for name, size in self.amplitude.items():
                if not 0 < size < math.inf:
                    raise SettingsError(f"amplitude.{name}: must be a positive number, not {size}.")
        elif self.amplitude is not None and not 0 < self.amplitude <= 0.5:
            raise SettingsError(
                f"amplitude: a share of the range lies above 0 and up to 0.5, not at {self.amplitude}. "
                "For sizes in the inputs' own units, write amplitude = { NAME = SIZE }."
            )
        check_order(self.order)


def options_of(bench: Bench, **overrides: Any) -> IdentificationOptions:
    """The study's options, under any `overrides` that are not None."""
    keys = {key.name for key in fields(IdentificationOptions)}
    given = {key: value for key, value in bench.identification.items() if key in keys}
    return IdentificationOptions(
        **given | {key: value for key, value in overrides.items() if value is not None}
    )
