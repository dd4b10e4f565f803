"""The co-simulation master.

At t_k = k * step it sets the disturbances, reads the outputs, passes them through noise and faults, asks the
controller, and holds the move until t_k+1. Row k holds y(t_k) and the u held from t_k, with no hidden delay.
"""

# ruff: noqa: B905 (in a loop as tight as this, a keyword makes `zip` markedly slower)
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from operator import add
from time import perf_counter
from typing import Any

from controllers import Controller, Diagnostics, Sample, SettingsError
from controllers.signals import Array
from cosim.engine.failures import ControllerError, describe_failure
from cosim.engine.levels import StagedInput
from cosim.engine.loop_ports import Wiring
from cosim.engine.outlook import RunOutlook
from cosim.engine.scenario import Scenario
from cosim.errors import did_you_mean
from fmu import Plant


class EndOfExperiment(Exception):
    """Raised by a controller's step when an experiment has shown enough. The rows so far stand."""


@dataclass(frozen=True)
class MasterLog:
    """What a run has to tell beside its rows."""

    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    mean_step_seconds: float = math.nan
    longest_step_seconds: float = math.nan
    warnings: Sequence[str] = ()
    """The plant's own, such as those of its assertions."""


def cosimulate(wiring: Wiring, scenario: Scenario, controller: Controller | None, rows: Array) -> MasterLog:
    """Fill `rows`, laid out as `wiring.columns`, so that a failure leaves the rows so far."""
    loop, step, last = wiring.loop, wiring.loop.step, scenario.samples - 1
    manipulated, controlled, sensors = list(loop.manipulated), list(loop.controlled), wiring.sensors
    first_sensed = len(wiring.outputs) + len(loop.disturbances) - len(sensors)
    limits = [
        (signal.min, signal.max, signal.rate * step if controller else math.inf)
        for signal in loop.manipulated.values()
    ]
    flaws = {name: channel.start() for name, channel in scenario.sensors.items()}
    soft_sensors = [(name, sensor.read, flaws.pop(name, None)) for name, sensor in loop.soft_sensors.items()]
    noisy = list(flaws.items())
    faulty = [(manipulated.index(name), channel.start()) for name, channel in scenario.actuators.items()]
    staged = [
        (index, StagedInput(signal, step, scenario.initial[index]))
        for index, signal in enumerate(loop.manipulated.values())
        if controller and (signal.levels or signal.dwell)
    ]
    changes, outlook = scenario.parameter_changes, RunOutlook(loop, scenario.timelines)
    for sensor in loop.soft_sensors.values():
        sensor.start(loop)
    if controller:
        _guarded("in start", controller.start, loop)

    commanded = applied = list(scenario.initial)
    total_seconds = longest_seconds = 0.0
    initial = [*applied, *scenario.disturbances[0].tolist()]
    moves = repeat(None) if scenario.moves is None else _rows_of(scenario.moves)
    schedule = zip(_rows_of(scenario.disturbances), _rows_of(scenario.setpoints), moves)
    row, memory = struct.Struct(f"{rows.shape[1]}d"), rows.data  # several times quicker than `rows[k] = ...`
    with Plant(
        wiring.assembly,
        list(wiring.inputs.values()),
        list(wiring.outputs.values()),
        step,
        initial,
        start=wiring.start,
        stop=last * step,
    ) as plant:
        for k, (disturbances, setpoints, move) in enumerate(schedule):
            time = k * step
            if k in changes:
                for name, value in changes[k]:
                    plant.set_parameter(name, value)
            if disturbances:
                plant.write(applied + disturbances)
            outputs = plant.read()

            measured = dict(zip(sensors, outputs[first_sensed:] + disturbances))
            for name, flaw in noisy:
                measured[name] = flaw(k, measured[name])
            if controller or soft_sensors:
                wanted, held = dict(zip(controlled, setpoints)), dict(zip(manipulated, commanded))
                sample = Sample(time, measured, wanted, held, outlook)
                outlook.sample, outlook.readings = k, measured
                for name, read, soft_flaw in soft_sensors:
                    measured[name] = soft_flaw(k, read(sample)) if soft_flaw else read(sample)
            readings = list(measured.values())  # now, in case the controller writes in its sample

            if controller:
                began = perf_counter()
                try:
                    answer = controller.step(sample)
                except EndOfExperiment:
                    break
                except (Exception, SystemExit) as error:
                    raise ControllerError(describe_failure(f"at t = {time:g} s", error)) from error
                seconds = perf_counter() - began
                total_seconds += seconds
                if seconds > longest_seconds:
                    longest_seconds = seconds
                asked = _as_move(answer, manipulated, commanded, time)
                move = asked if move is None else list(map(add, asked, move))
            if move is not None:
                commanded = list(map(_limited, move, commanded, limits))
            for index, stage in staged:
                commanded[index] = stage(k, commanded[index])
            applied = commanded.copy()
            for index, channel in faulty:
                applied[index] = min(max(channel(k, commanded[index]), limits[index][0]), limits[index][1])

            row.pack_into(
                memory, k * row.size, time, *outputs, *applied, *disturbances, *readings, *commanded
            )
            if k < last:
                plant.write(applied + disturbances)
                plant.advance()
    if not controller:
        return MasterLog()
    return MasterLog(
        _guarded("in diagnostics", controller.diagnostics), total_seconds / (last + 1), longest_seconds
    )


def _rows_of(table: Array, block: int = 4096) -> Iterator[list[float]]:
    """Plain floats are several times quicker than NumPy's here; blocks keep a long run's memory small."""
    for start in range(0, len(table), block):
        yield from table[start : start + block].tolist()


def _limited(wanted: float, before: float, limits: tuple[float, float, float]) -> float:
    low, high, most = limits
    if low <= wanted <= high and before - most <= wanted <= before + most:
        return wanted
    return min(max(wanted, before - most, low), before + most, high)


def _as_move(answer: Any, names: list[str], before: list[float], time: float) -> list[float]:
    try:
        move = before.copy()
        for name, value in answer.items():
            move[names.index(name)] = float(value)
        if math.isfinite(sum(move)):
            return move
    except (AttributeError, TypeError, ValueError):
        pass
    problem = f"step returned {answer!r:.200}; it must return a dict of finite numbers by input name."
    if isinstance(answer, Mapping) and (unknown := [str(name) for name in answer if name not in names]):
        problem = (
            f'step returned "{unknown[0]}", which is no manipulated input.{did_you_mean(unknown[0], names)}'
        )
    raise ControllerError(f"at t = {time:g} s: {problem}")


def _guarded(when: str, method: Any, *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except SettingsError:
        raise
    except (Exception, SystemExit) as error:
        raise ControllerError(describe_failure(when, error)) from error
