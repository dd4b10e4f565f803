"""Options and set points that general-purpose controllers treat alike."""

import math
from collections.abc import Collection, Mapping

from controllers.errors import SettingsError
from controllers.signals import Signal

CLEARANCE = 0.03
"""The share of an allowed rise that a set point leaves free: on the limit, half of all errors would break it."""


def check_names(option: str, names: Collection[str], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            choice = f"Choose from: {', '.join(known)}." if known else "The study has none."
            raise SettingsError(f'{option}: "{name}" is not {kind}. {choice}')


def by_output(
    option: str, value: float | Mapping[str, float] | None, outputs: Collection[str]
) -> dict[str, float]:
    """An option that is one number for all controlled outputs, or a table for some of them."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        check_names(option, value, outputs, "a controlled output")
        return dict(value)
    return dict.fromkeys(outputs, value)


class LimitedSetpoint:
    """An output's set point, held within its soft limits. A missing reading leaves a limit where it was."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._references = dict.fromkeys(signal.max_above, math.inf)

    def __call__(self, setpoint: float, measured: Mapping[str, float]) -> float:
        signal = self._signal
        setpoint = min(max(setpoint, signal.min), signal.max)
        for other, rise in signal.max_above.items():
            if math.isfinite(measured[other]):
                self._references[other] = measured[other]
            setpoint = min(setpoint, self._references[other] + rise - CLEARANCE * abs(rise))
        return setpoint
