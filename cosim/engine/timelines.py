"""A signal's sources over the run and its previews: set point, limits, price, target and forecast."""

import math
from dataclasses import replace

import numpy as np

from controllers import Signal
from controllers.signals import Array
from cosim.engine.faults import random_stream
from cosim.engine.outlook import ROUNDING, Timeline
from cosim.engine.time_series import Sampler, slack
from cosim.errors import InputError, at
from cosim.study.schema import Study
from cosim.study.signal_keys import Controlled, Disturbance, Forecast, Manipulated, Measured, Source
from cosim.tables import Table

ERROR_SMOOTHING = 0.25
"""A forecast's error changes course over this share of its horizon. A rougher one would look like noise."""


class TimelineBuilder:
    """Each method samples one signal's keys, and returns its data sheet with what is known at the start."""

    def __init__(self, study: Study, sampler: Sampler) -> None:
        self.timelines: dict[str, Timeline] = {}
        """By the name that `Sample.ahead` takes."""
        self.disturbances: dict[str, Array] = {}
        """What really comes."""
        self._study, self._sampler, self._step = study, sampler, study.simulation.step
        self._samples = len(sampler.time)
        beyond = max(map(self._reach, study.previews.values()), default=0)
        self._time = np.arange(self._samples + beyond, dtype=np.float64) * self._step

    def manipulated(self, signal: Signal, keys: Manipulated, difference: bool) -> Signal:
        place = f"manipulated.{signal.name}"
        if keys.target is not None:
            with at(self._study.place(f"{place}.target")):
                target = self._sample(keys.target, signal, difference)
                outside = (target < signal.min) | (target > signal.max)
                if (k := self._first(outside)) is not None:
                    raise InputError(
                        f"{target[k]:g} at t = {self._time[k]:g} s is outside the input's range, "
                        f"{signal.min:g} to {signal.max:g}."
                    )
            self.timelines[f"{signal.name}.target"] = Timeline(target, len(target))
            signal = replace(signal, target=float(target[0]))
        return self._priced(signal, keys.price, place)

    def output(self, signal: Signal, keys: Measured, difference: bool) -> Signal:
        name, reach = signal.name, self._reach(keys.preview)
        place = f"{'controlled' if isinstance(keys, Controlled) else 'measured'}.{name}"
        low, high = (self._limit(signal, keys, key, difference, place) for key in ("min", "max"))
        if (k := self._first(low >= high, reach)) is not None:
            raise InputError(
                f"{self._study.place(place)}: min ({low[k]:g}) must be below max ({high[k]:g}), "
                f"but is not at t = {self._time[k]:g} s."
            )
        signal = replace(
            signal,
            min=float(low[0]),
            max=float(high[0]),
            max_above=keys.max_above,
            preview=keys.preview,
            limits_vary=f"{name}.min" in self.timelines or f"{name}.max" in self.timelines,
        )
        if isinstance(keys, Controlled):
            if keys.setpoint is None:
                setpoint = np.mean([limit for limit in (low, high) if math.isfinite(limit[0])], axis=0)
            else:
                with at(self._study.place(place)):
                    setpoint = self._sample(keys.setpoint, signal, difference)
            self.timelines[name] = Timeline(setpoint, reach)
            signal = replace(signal, initial=float(setpoint[0]), zone=keys.setpoint is None)
        return self._priced(signal, keys.price, place)

    def disturbance(self, signal: Signal, keys: Disturbance, difference: bool) -> Signal:
        name, forecast = signal.name, keys.forecast
        with at(self._study.place(f"disturbances.{name}")):
            truth = self._sample(keys, signal, difference, schedule=False)
        self.disturbances[name] = truth[: self._samples]
        if forecast is None:
            return replace(signal, initial=float(truth[0]))
        with at(self._study.place(f"disturbances.{name}.forecast")):
            issued = self._issued(forecast, keys)
            expected = truth if issued is None else self._sample(issued, signal, difference, schedule=False)
        reach, drift = self._reach(forecast.horizon), None
        if forecast.error:
            random = random_stream(self._study.simulation.seed, f"forecast {name}")
            drift = forecast.error * forecast_drift(random, len(truth), reach)
            expected = expected + drift
        self.timelines[name] = Timeline(expected, reach, drift, (signal.min, signal.max))
        return replace(signal, initial=float(truth[0]), preview=forecast.horizon)

    def _issued(self, forecast: Forecast, truth: Disturbance) -> Source | None:
        """The column of a forecast that was really issued, read like the log that it forecasts."""
        given = forecast.model_dump(exclude_unset=True, exclude={"horizon", "error"})
        if not given:
            return None
        alike = {"file", "column", "interpolation", "max_gap"}
        if forecast.file in (None, truth.file):
            alike |= {"time", "start", "scale"}
        elif truth.file is not None and forecast.start is None:
            log = self._sampler.table(truth.file, truth.time)
            given["start"] = self._same_start(
                log, truth.start, self._sampler.table(given["file"], forecast.time)
            )
        return Source.model_validate(truth.model_dump(exclude_unset=True, include=alike) | given)

    def _same_start(self, log: Table, start: float | None, other: Table) -> float | None:
        """The time in `other` at which the run begins: by the dates, else the same if it covers that."""
        if log.origin is not None and other.origin is not None and not (log.period or other.period):
            return (start or 0.0) + float((log.origin - other.origin) / np.timedelta64(1, "s"))
        clock = other.require_time()
        covered = start is not None and clock[0] <= start <= clock[-1] + other.period - self._sampler.time[-1]
        return start if covered else None

    def _limit(self, signal: Signal, keys: Measured, key: str, difference: bool, place: str) -> Array:
        limit = getattr(keys, key)
        if not isinstance(limit, Source):
            return np.broadcast_to(limit, len(self._time))
        with at(self._study.place(f"{place}.{key}")):
            values = self._sample(limit, signal, difference)
        if limit.value is None:
            self.timelines[f"{signal.name}.{key}"] = Timeline(values, self._reach(keys.preview))
        return values

    def _priced(self, signal: Signal, price: Source | None, place: str) -> Signal:
        if price is None:
            return signal
        with at(self._study.place(f"{place}.price")):
            values = self._sample(price, Signal(name="price"), False)
        self.timelines[f"{signal.name}.price"] = Timeline(values, len(values))
        return replace(signal, priced=True)

    def _sample(self, source: Source, signal: Signal, difference: bool, schedule: bool = True) -> Array:
        time = self._time
        if source.repeat is not None:
            time = time - source.repeat * np.floor((time + slack(time)) / source.repeat)
        return self._sampler.sample(
            source, signal.name, signal.unit, difference=difference, schedule=schedule, at=time
        )

    def _reach(self, seconds: float) -> int:
        return math.floor(seconds / self._step + ROUNDING)

    def _first(self, wrong: np.ndarray, beyond: int = 0) -> int | None:
        """The first sample of the run, or of so many `beyond` it, at which something is wrong."""
        found = np.flatnonzero(wrong[: self._samples + beyond])
        return int(found[0]) if found.size else None


def forecast_drift(random: np.random.Generator, samples: int, reach: int) -> Array:
    """A smoothed random walk whose change over `reach` samples has a standard deviation of 1.

    Its change since a forecast was issued is that forecast's error. So the error starts from zero, and is
    alike at neighbouring times and in successive forecasts.
    """
    width = max(round(ERROR_SMOOTHING * reach), 1)
    walk = np.cumsum(random.standard_normal(samples + width))
    smoothed = np.cumsum(walk[width:] - walk[:-width])
    # The change is a sum of independent steps, whose weights rise to `width`, stay there, and fall.
    weights = np.minimum(np.arange(1, reach + width), width).clip(max=np.arange(reach + width - 1, 0, -1))
    drift: Array = smoothed / np.linalg.norm(weights)
    return drift
