"""Which variants of a study a sweep runs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from cosim.engine.faults import random_stream
from cosim.errors import InputError
from cosim.progress import say
from cosim.study import Study, load_study
from cosim.study.overrides import located
from cosim.study.schema import Distribution

DEFAULT_SAMPLES = 20
MAX_CASES = 100_000
SEED = "simulation.seed"
_DESIGN_KEYS = ("nominal", "measured", "unit", "preview", "span", "horizon")
_DESIGN_TABLES = {"min", "max", "max_above", "price"}  # each a number or a table


@dataclass(frozen=True)
class Case:
    """The values of the varied keys. A key written `a+b` sets both to the same value."""

    values: Mapping[str, Any]

    @property
    def overrides(self) -> dict[str, Any]:
        return {key.strip(): value for keys, value in self.values.items() for key in keys.split("+")}

    def study(self, base: Study) -> Study:
        return load_study(base, self.overrides)

    def design_study(self, base: Study) -> Study | None:
        """What controllers that keep the nominal model are designed on. None where they identify anew."""
        if base.sweep.models == "identify":
            return None
        return load_study(
            base, {key: value for key, value in self.overrides.items() if _is_design_choice(key)}
        )


def _is_design_choice(key: str) -> bool:
    """The engineer's choices reach the design; what the world does to the plant does not."""
    table, last = key.partition(".")[0], key.rpartition(".")[2]
    if table in ("controlled", "measured", "disturbances"):
        return last in _DESIGN_KEYS or not _DESIGN_TABLES.isdisjoint(key.split(".")[2:])
    return (
        table in ("controllers", "identification", "manipulated", "soft_sensors") or key == "simulation.step"
    )


def plan_cases(study: Study, vary: Mapping[str, Sequence[Any]], samples: int | None) -> list[Case]:
    """Every grid point with every sample. The points share their draws, so that they compare fairly."""
    for key, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key}: give a list of values to try.")
    random = {key: shape for key, shape in study.sweep.random.items() if key not in vary}
    if samples is None and not vary:
        if not random:
            raise InputError(
                "Nothing to sweep. Give --vary or --samples, or declare [sweep.random] in the study."
            )
        samples = DEFAULT_SAMPLES
    if samples is not None and samples < 1:
        raise InputError(f"The number of samples must be at least 1, not {samples}.")
    count = math.prod(len(values) for values in vary.values()) * (samples or 1)
    if count > MAX_CASES:
        raise InputError(f"That is {count:,} runs, and a sweep takes at most {MAX_CASES:,}. Split it.")

    draws: list[dict[str, Any]] = [{}]
    if samples is not None:
        if not study.sweep.random:
            say("The study has no [sweep.random], so samples differ only in their noise and random faults.")
        seed = study.simulation.seed
        columns = {
            key: _latin_hypercube(shape, samples, random_stream(seed, key)) for key, shape in random.items()
        }
        if SEED not in (*vary, *columns):
            columns[SEED] = list(range(seed, seed + samples))
        draws = [{key: column[index] for key, column in columns.items()} for index in range(samples)]
    axes = [
        located(
            key,
            np.asarray(values, dtype=object).tolist() if isinstance(values, np.ndarray) else list(values),
            study.folder,
        )
        for key, values in vary.items()
    ]
    return [
        Case(dict(zip(vary, point, strict=True)) | draw)
        for point in itertools.product(*axes)
        for draw in draws
    ]


def _latin_hypercube(shape: Distribution, samples: int, random: np.random.Generator) -> list[Any]:
    """One draw from each of `samples` equally likely slices, in random order."""
    quantiles = ((random.permutation(samples) + random.uniform(1e-9, 1, samples)) / samples).tolist()
    if shape.uniform:
        low, high = shape.uniform
        return [low + q * (high - low) for q in quantiles]
    if shape.loguniform:
        low, high = shape.loguniform
        return [low * (high / low) ** q for q in quantiles]
    if shape.normal:
        return [NormalDist(*shape.normal).inv_cdf(q) for q in quantiles]
    assert shape.choice
    return [shape.choice[int(q * len(shape.choice))] for q in quantiles]
