"""Limits on a study's size, each far above real use, so that a slip gets a message and not a full memory."""

import re
from collections.abc import Mapping
from typing import Any

from cosim.errors import InputError
from cosim.study.schema import MAX_SAMPLES, SIGNAL_TABLES, Study

MAX_DEPTH = 32
MAX_ENTRIES = 1000
"""Of controllers, faults, windows, claims and soft sensors, each."""
MAX_VALUES = 100_000_000
"""Steps times signals. A run of that size takes about 3 GB."""
MAX_PREVIEW_SAMPLES = 1_000_000
MAX_FMU_STEPS = 1_000_000_000
"""In a run, where an FMU has a shorter step than the study. They take hours."""
MAX_INPUTS_FOR_REACH = 8
"""A plant's reach is measured at every combination of its inputs' limits."""

TOO_DEEP = f"tables and lists may be nested at most {MAX_DEPTH} deep."
_LONG_KEY = re.compile(
    rf"""(?:^|[\[{{,])[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{4 * MAX_DEPTH}}}""",
    re.MULTILINE,
)


def check_key_lengths(toml: str) -> None:
    """The time that the parser takes grows with the square of a dotted key's length."""
    if _LONG_KEY.search(toml):
        raise InputError(TOO_DEEP)


def check_depth(data: Any) -> None:
    level = [data]
    for _ in range(MAX_DEPTH):
        inner = (
            each for outer in level for each in (outer.values() if isinstance(outer, Mapping) else outer)
        )
        level = list({id(each): each for each in inner if isinstance(each, dict | list | tuple)}.values())
    if level:
        raise InputError(TOO_DEEP)


def check_sizes(study: Study) -> None:
    def refuse(key: str, problem: str) -> InputError:
        return InputError(f"{study.place(key)}: {problem}.")

    for table in ("controllers", "faults", "windows", "claims", "soft_sensors"):
        if (count := len(getattr(study, table))) > MAX_ENTRIES:
            raise refuse(table, f"a study may have {MAX_ENTRIES:,} of these, not {count:,}")
    step, signals = study.simulation.step, sum(len(getattr(study, table)) for table in SIGNAL_TABLES)
    for key, seconds in study.previews.items():
        if seconds < step * (1 - 1e-6):
            raise refuse(key, f"{seconds:g} s is less than one step ({step:g} s)")
        if seconds > MAX_PREVIEW_SAMPLES * step:
            raise refuse(key, f"a controller may see at most {MAX_PREVIEW_SAMPLES:,} steps ahead")
    steps = study.simulation.samples - 1 + round(max(study.previews.values(), default=0) / step)
    if steps * signals > MAX_VALUES:
        raise refuse(
            "simulation",
            f"{steps:,} steps of {signals} signals are over the limit of {MAX_VALUES:,} values. "
            "Use a longer step, an earlier stop or fewer signals",
        )
    for name, part in study.plant.members.items():
        if part.step and study.simulation.stop > MAX_FMU_STEPS * part.step:
            raise refuse(f"{study.plant.place(name)}.step", f"a run takes at most {MAX_FMU_STEPS:,} of these")
    for name, keys in study.manipulated.items():
        if keys.dwell > MAX_SAMPLES * step:
            raise refuse(f"manipulated.{name}.dwell", f"it may last at most {MAX_SAMPLES:,} steps")
    for name, window in study.windows.items():
        if window.by and len(study.manipulated) > MAX_INPUTS_FOR_REACH:
            raise refuse(
                f"windows.{name}", f"reach is measured for at most {MAX_INPUTS_FOR_REACH} manipulated inputs"
            )
