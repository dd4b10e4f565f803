"""The keys of a study's signals, and of the sources of their values."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    model_validator,
)

from cosim.study.keys import Keys, Limit, StudyPath

MAX_LEVELS = 1000


class FileKeys(Keys):
    """A column of a data file, and how it is read."""

    file: StudyPath | None = None
    column: str | None = None
    time: str | None = None
    start: float | None = None
    scale: float = 1.0
    interpolation: Literal["hold", "linear"] = "hold"
    max_gap: PositiveFloat | None = None


class Source(FileKeys):
    """A signal over time: a number, (time, value) points, or a column of a file."""

    value: float | None = None
    points: list[tuple[float, float]] | None = None
    repeat: PositiveFloat | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, data: Any) -> Any:
        keys = dict(data) if isinstance(data, Mapping) else {"value": data}
        if isinstance(keys.get("value"), Mapping):
            keys = {**keys.pop("value"), **keys}  # the outer key is the one that --set writes
        if isinstance(keys.get("value"), list | tuple):
            keys["points"] = keys.pop("value")
        return keys

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        self._need_one_of("value", "points", "file")
        times = [time for time, _ in self.points or ()]
        for earlier, later in pairwise(times):
            if later < earlier:
                raise ValueError(f"the times must not decrease, but {later:g} follows {earlier:g}")
        if self.repeat is not None and not (times and times[0] >= 0 and times[-1] <= self.repeat):
            raise ValueError(f"repeat needs points, with times from 0 to at most {self.repeat:g} s")
        return self


VaryingLimit = Annotated[
    Annotated[Limit, Tag("float")] | Annotated[Source, Tag("[source]")],
    Discriminator(
        lambda given: "[source]" if isinstance(given, Mapping | list | tuple | Source) else "float"
    ),
]


class Forecast(FileKeys):
    """A disturbance as it is expected: perfectly, with a random `error`, or as a file has it."""

    horizon: PositiveFloat
    error: NonNegativeFloat = 0.0

    @property
    def issued(self) -> bool:
        """Whether it is read from a file."""
        return self.file is not None or self.column is not None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.issued and self.error:
            raise ValueError("give an error, or the file of a forecast that has its own, not both")
        if not self.issued and (stray := sorted(self.model_fields_set - {"horizon", "error"})):
            raise ValueError(f"{stray[0]} describes a file, so give file or column too")
        return self


class Recorded(Keys):
    variable: str | None = None
    unit: str | None = None
    difference: bool = False


def _check_range(low: float, high: float) -> None:
    if not low < high:
        raise ValueError(f"min ({low:g}) must be below max ({high:g})")


class Manipulated(Recorded):
    min: Limit = -math.inf
    max: Limit = math.inf
    rate: Annotated[Limit, Field(gt=0)] = math.inf
    initial: float | None = None
    nominal: float | None = None
    price: Source | None = None
    target: Source | None = None
    levels: Annotated[list[float], Field(max_length=MAX_LEVELS)] | None = None
    dwell: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        _check_range(self.min, self.max)
        levels = [("each level", level) for level in self.levels or ()]
        for key, value in (("initial", self.initial), ("nominal", self.nominal), *levels):
            if value is not None and not self.min <= value <= self.max:
                raise ValueError(
                    f"{key} ({value:g}) must lie between min ({self.min:g}) and max ({self.max:g})"
                )
        return self

    @model_validator(mode="after")
    def _can_reach_its_levels(self) -> Self:
        if self.levels is None:
            return self
        if len(set(self.levels)) < 2:
            raise ValueError("levels needs at least two different values")
        if self.initial is not None and self.initial not in self.levels:
            listed = ", ".join(f"{level:g}" for level in self.levels)
            raise ValueError(f"initial ({self.initial:g}) must be one of the levels: {listed}")
        if math.isfinite(self.rate):
            raise ValueError("an input with levels jumps, so it can have no rate. Slow it with dwell")
        return self


class Measured(Recorded):
    min: VaryingLimit = -math.inf
    max: VaryingLimit = math.inf
    max_above: dict[str, float] = {}
    noise: NonNegativeFloat = 0.0
    preview: NonNegativeFloat = 0.0
    price: Source | None = None
    span: PositiveFloat | None = None

    def constant_limit(self, key: str) -> float:
        """`min` or `max`, or no limit if that one varies."""
        limit = getattr(self, key)
        if not isinstance(limit, Source):
            return float(limit)
        return Measured.model_fields[key].default if limit.value is None else limit.value * limit.scale

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        _check_range(self.constant_limit("min"), self.constant_limit("max"))
        return self


class Controlled(Measured):
    setpoint: Source | None = None
    nominal: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _gather_setpoint(cls, data: Any) -> Any:
        """`file`, `column` and the like may stand beside `setpoint`, as they do for a disturbance."""
        if not isinstance(data, Mapping) or not (
            loose := data.keys() & (Source.model_fields.keys() - {"value"})
        ):
            return data
        setpoint = {key: data[key] for key in loose} | {"value": data.get("setpoint")}
        return {key: value for key, value in data.items() if key not in loose} | {"setpoint": setpoint}

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.setpoint is None and (self.min, self.max) == (-math.inf, math.inf):
            raise ValueError("give a setpoint, or a min or max to keep it within")
        return self


class Disturbance(Source, Recorded):
    measured: bool = True
    noise: NonNegativeFloat = 0.0
    nominal: float | None = None
    forecast: Forecast | None = None

    @model_validator(mode="after")
    def _forecast_has_a_file(self) -> Self:
        if self.forecast and self.forecast.issued and not (self.forecast.file or self.file):
            raise ValueError("forecast.column needs a forecast.file, since the disturbance itself has none")
        return self
