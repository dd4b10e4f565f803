"""A study file of format 1, with the keys of its runs, controllers and claims."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PrivateAttr,
    model_validator,
)

from cosim.study.keys import FileName, Keys, Limit, Names, flattened, listed
from cosim.study.plant_keys import PlantKeys
from cosim.study.signal_keys import Controlled, Disturbance, Manipulated, Measured, Recorded

FORMAT = 1
MAX_SAMPLES = 10_000_000
MAX_SEEDS = 1000
SIGNAL_TABLES = ("manipulated", "controlled", "measured", "recorded", "disturbances")


Score = Literal[
    "iae",
    "ise",
    "itae",
    "itse",
    "mse",
    "mae",
    "peak",
    "overshoot",
    "rebound",
    "violation",
    "violation_integral",
    "travel",
    "switches",
    "cost",
    "mean",
]


class Simulation(Keys):
    step: PositiveFloat
    stop: PositiveFloat
    start: float = 0.0
    warmup: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 0
    check_step: bool = False

    @property
    def samples(self) -> int:
        return math.floor(self.stop / self.step + 1e-6) + 1

    @model_validator(mode="after")
    def _has_samples_to_score(self) -> Self:
        if self.stop < self.step:
            raise ValueError(f"stop ({self.stop:g} s) must be at least one step ({self.step:g} s)")
        if self.stop / self.step > MAX_SAMPLES:
            raise ValueError(
                f"a run takes at most {MAX_SAMPLES:,} steps; use a longer step or an earlier stop"
            )
        if self.warmup / self.step > self.samples - 2 + 1e-6:
            raise ValueError(f"warmup ({self.warmup:g} s) must end before stop ({self.stop:g} s)")
        return self


class Span(Keys):
    start: NonNegativeFloat = 0.0
    stop: Limit = math.inf

    @model_validator(mode="after")
    def _is_forward(self) -> Self:
        if not self.start < self.stop:
            raise ValueError(f"start ({self.start:g} s) must be before stop ({self.stop:g} s)")
        return self


class Fault(Span):
    sensor: str | None = None
    actuator: str | None = None
    parameter: str | None = None
    kind: Literal["bias", "drift", "gain", "intermittent", "stuck", "spikes", "missing"] | None = None
    size: float | None = None
    period: PositiveFloat | None = None
    duty: Annotated[float, Field(gt=0, le=1)] = 0.5
    probability: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._need_one_of("sensor", "actuator", "parameter")
        if self.kind is None and self.parameter is None:
            raise ValueError("give a kind: bias, drift, gain, intermittent, stuck, spikes or missing")
        if self.kind == "missing" and self.parameter is not None:
            raise ValueError("a parameter cannot be missing; leave kind out and give its new value as size")
        if self.size is None and self.kind not in ("stuck", "missing"):
            raise ValueError("give a size")
        return self

    @property
    def target(self) -> str:
        return self.sensor or self.actuator or self.parameter or ""


class Window(Span):
    unreachable: str | None = None
    by: str | None = None
    shade: bool | None = None

    @model_validator(mode="after")
    def _names_its_cause(self) -> Self:
        if (self.unreachable is None) != (self.by is None):
            raise ValueError("unreachable (an output) and by (a disturbance) go together")
        return self


class Claim(Keys):
    text: str
    controller: str
    signal: str | None = None
    figure: str | None = None
    scores: Annotated[list[Score], BeforeValidator(listed)] = ["iae"]
    against: Names = []
    below: float | None = None
    above: float | None = None
    seeds: Annotated[int, Field(ge=1, le=MAX_SEEDS)] = 1
    window: str | None = None
    against_window: str | None = None
    paper: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """What each figure must lie between. With neither bound given, it must be below 1."""
        if self.above is None:
            return -math.inf, 1.0 if self.below is None else self.below
        return self.above, math.inf if self.below is None else self.below

    @model_validator(mode="after")
    def _can_be_tested(self) -> Self:
        if self.figure is not None:
            if stray := self.model_fields_set & {
                "signal",
                "scores",
                "against",
                "window",
                "against_window",
                "seeds",
            }:
                raise ValueError(f"a figure of the controller's own tables takes no {min(stray)}")
        elif self.signal is None and self.scores != ["cost"]:
            raise ValueError('give a signal; only the total of scores = ["cost"] needs none')
        if not self.bounds[0] < self.bounds[1]:
            raise ValueError(f"above ({self.above:g}) must be less than below ({self.below:g})")
        return self


class Typed(Keys):
    """A table whose other keys are the options of the class that `type` names."""

    model_config = ConfigDict(extra="allow")
    type: str

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class ControllerKeys(Typed):
    faults: bool = True

    @property
    def looks_ahead(self) -> bool:
        """`look_ahead` stays among the options, since a user's class may have an argument of that name."""
        return self.options.get("look_ahead") is not False


class Identification(Keys):
    model_config = ConfigDict(extra="allow")
    baseline: str | None = None


class Distribution(Keys):
    uniform: tuple[float, float] | None = None
    loguniform: tuple[PositiveFloat, PositiveFloat] | None = None
    normal: tuple[float, PositiveFloat] | None = None
    choice: list[Any] | None = None

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        self._need_one_of("uniform", "loguniform", "normal", "choice")
        if (ends := self.uniform or self.loguniform) and not ends[0] < ends[1]:
            raise ValueError(f"the low end ({ends[0]:g}) must come before the high end ({ends[1]:g})")
        return self


class Sweep(Keys):
    models: Literal["nominal", "identify"] = "nominal"
    random: dict[str, Distribution] = {}

    @model_validator(mode="before")
    @classmethod
    def _join_dotted_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("random"), Mapping):
            random: dict[str, Any] = {}
            for key, value in flattened(data["random"]).items():
                varied, _, shape = key.rpartition(".")
                random.setdefault(varied or key, {})[shape] = value
            return {**data, "random": random}
        return data


class Study(Keys):
    """A checked study file. Make one with `load_study` or `parse_study`."""

    format: Literal[1] = 1
    title: str = ""
    description: str = ""
    plant: PlantKeys
    simulation: Simulation
    manipulated: dict[str, Manipulated] = {}
    controlled: dict[str, Controlled] = {}
    measured: dict[str, Measured] = {}
    recorded: dict[str, Recorded] = {}
    disturbances: dict[str, Disturbance] = {}
    soft_sensors: dict[str, Typed] = {}
    faults: list[Fault] = []
    identification: Identification = Identification()
    controllers: dict[FileName, ControllerKeys] = {}
    windows: dict[str, Window] = {}
    claims: list[Claim] = []
    sweep: Sweep = Sweep()

    _path: Path = PrivateAttr(Path("study"))
    _label: str = PrivateAttr("study")
    _notes: tuple[str, ...] = PrivateAttr(())

    @property
    def name(self) -> str:
        """A short name for titles and default folders."""
        return (
            self._path.parent.name if self._path.name in ("study.toml", "summary.json") else self._path.stem
        )

    @property
    def folder(self) -> Path:
        return self._path.parent

    @property
    def notes(self) -> tuple[str, ...]:
        """What loading left out or changed, for the report."""
        return self._notes

    @property
    def signals(self) -> list[str]:
        """The names in all the signals' tables."""
        return [name for table in (*SIGNAL_TABLES, "soft_sensors") for name in getattr(self, table)]

    @property
    def outputs(self) -> dict[str, Measured]:
        """Those that have a sensor."""
        return {**self.controlled, **self.measured}

    @property
    def previews(self) -> dict[str, float]:
        """The seconds of each preview and forecast, by its dotted key."""
        return {
            f"{table}.{name}.preview": keys.preview
            for table in ("controlled", "measured")
            for name, keys in getattr(self, table).items()
            if keys.preview
        } | {
            f"disturbances.{name}.forecast.horizon": keys.forecast.horizon
            for name, keys in self.disturbances.items()
            if keys.forecast
        }

    def place(self, key: str) -> str:
        """Where a message should point."""
        return f"{self._label}: {key}" if self._label else key

    def document(self) -> dict[str, Any]:
        """The study as plain data.

        Returns
        -------
        dict
            The keys that were given, with absolute paths. `parse_study` takes it back.

        Examples
        --------
        >>> import cosim
        >>> cosim.load_study("cfb-ramps").document()["plant"]
        {'model': 'ThermoLoop.CFB.Unit'}
        """
        return _plain(self.model_dump(exclude_unset=True, exclude_none=True))


def _plain(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return str(data) if isinstance(data, Path) else data
