"""Matching a study's signals to its plant. Every name and unit is checked here, before the first step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controllers import Loop, Signal
from controllers.signals import Array
from cosim.engine.faults import make_channel, replaced_by
from cosim.engine.levels import nearest_level
from cosim.engine.loop_ports import Wiring
from cosim.engine.own_model.hindsight import true_values
from cosim.engine.plugins import make_soft_sensor
from cosim.engine.scenario import Scenario, stacked
from cosim.engine.time_series import Sampler
from cosim.engine.timelines import TimelineBuilder
from cosim.errors import InputError, at
from cosim.study.schema import Study
from cosim.study.signal_keys import Disturbance, Manipulated, Measured, Recorded
from fmu import Assembly, Port


@dataclass(frozen=True)
class Attachment:
    """A plant variable as the study sees it: its range and start value are in the study's unit."""

    port: Port
    signal: Signal


def wire(study: Study, assembly: Assembly, sampler: Sampler) -> tuple[Wiring, Scenario, dict[str, Signal]]:
    """The wiring, the fault-free scenario, and every signal's data sheet, hidden signals included."""
    ports: dict[str, Port] = {}
    signals: dict[str, Signal] = {}
    builder = TimelineBuilder(study, sampler)
    for table in ("manipulated", "disturbances", "recorded", "controlled", "measured"):
        for name, keys in getattr(study, table).items():
            attached = _attach(study, assembly, table, name, keys)
            ports[name], signal, difference = attached.port, attached.signal, attached.port.difference
            if isinstance(keys, Manipulated):
                with at(study.place(f"{table}.{name}")):
                    signal = _manipulated(signal, keys)
                signal = builder.manipulated(signal, keys, difference)
            elif isinstance(keys, Measured):
                signal = builder.output(signal, keys, difference)
            elif isinstance(keys, Disturbance):
                signal = builder.disturbance(signal, keys, difference)
            nominal = getattr(keys, "nominal", None)
            signals[name] = replace(
                signal,
                nominal=signal.initial if nominal is None else nominal,
                noise=getattr(keys, "noise", 0.0) if getattr(keys, "measured", True) else 0.0,
            )

    truths = list(dict.fromkeys(true_values(study, assembly)))
    for name in truths:
        attached = _attach(study, assembly, "recorded", name, Recorded())
        ports[name], signals[name] = attached.port, attached.signal

    seen = [name for name, keys in study.disturbances.items() if keys.measured or keys.forecast]
    inputs = [*study.manipulated, *seen, *(name for name in study.disturbances if name not in seen)]
    _check_driven_once(study, {name: ports[name] for name in inputs})
    soft_sensors = {name: make_soft_sensor(study, name) for name in study.soft_sensors}
    estimated = {
        name: signals.get(name) or Signal(name=name, unit=sensor.unit)
        for name, sensor in soft_sensors.items()
        if name not in (*study.controlled, *seen)
    }
    loop = Loop(
        step=study.simulation.step,
        manipulated={name: signals[name] for name in study.manipulated},
        controlled={name: signals[name] for name in study.controlled},
        disturbances={name: signals[name] for name in seen},
        measured={name: signals[name] for name in study.measured} | estimated,
        soft_sensors=soft_sensors,
    )
    for name, sensor in soft_sensors.items():
        with at(study.place(f"soft_sensors.{name}")):
            sensor.start(loop)
    recorded = sorted([*study.recorded, *truths], key=lambda name: name in soft_sensors)
    wiring = Wiring(
        assembly,
        loop,
        inputs={name: ports[name] for name in inputs},
        outputs={name: ports[name] for name in (*recorded, *study.controlled, *study.measured)},
        start=study.simulation.start,
    )
    timelines, samples = builder.timelines, len(sampler.time)
    scenario = Scenario(
        initial=[signal.initial for signal in loop.manipulated.values()],
        disturbances=stacked([builder.disturbances[name] for name in wiring.disturbances], samples),
        setpoints=stacked([timelines[name].values[:samples] for name in loop.controlled], samples),
        sensors={
            name: make_channel(name, sampler.time, study.simulation.seed, signal.noise)
            for name, signal in loop.signals.items()
            if signal.noise
        }
        | {name: replaced_by(timelines[name].present[:samples]) for name in _only_forecast(study)},
        timelines=timelines,
    )
    return wiring, scenario, signals | estimated


def _only_forecast(study: Study) -> list[str]:
    """The disturbances with no sensor, for which the forecast's present value stands in as the reading."""
    return [name for name, keys in study.disturbances.items() if keys.forecast and not keys.measured]


def without_previews(loop: Loop) -> Loop:
    def blind(signals: Mapping[str, Signal]) -> dict[str, Signal]:
        return {name: replace(signal, preview=0.0) for name, signal in signals.items()}

    return replace(
        loop,
        controlled=blind(loop.controlled),
        measured=blind(loop.measured),
        disturbances=blind(loop.disturbances),
    )


def without_forecasts(study: Study, loop: Loop, scenario: Scenario) -> Scenario:
    """What `look_ahead = false` leaves: present values, and the nominal one where only a forecast told it."""
    return replace(
        scenario,
        timelines={
            name: replace(timeline, reach=0)
            for name, timeline in scenario.timelines.items()
            if name not in loop.disturbances
        },
        sensors=dict(scenario.sensors)
        | {
            name: replaced_by(np.full(scenario.samples, loop.disturbances[name].nominal))
            for name in _only_forecast(study)
        },
    )


def with_faults(study: Study, wiring: Wiring, scenario: Scenario, time: Array) -> Scenario:
    sensors, actuators = dict(scenario.sensors), {}
    changes: dict[int, list[tuple[str, float]]] = {}
    for index, fault in enumerate(study.faults):
        name = fault.target
        alike = [
            f
            for f in study.faults
            if (f.sensor, f.actuator, f.parameter) == (fault.sensor, fault.actuator, fault.parameter)
        ]
        if fault is not alike[0]:
            continue
        noise = wiring.loop.signals[name].noise if fault.sensor else 0.0
        channel = make_channel(name, time, study.simulation.seed, noise, alike)
        if fault.sensor:
            sensors[name] = channel
        elif fault.actuator:
            actuators[name] = channel
        else:
            with at(study.place(f"faults.{index}.parameter")):
                healthy = _tunable_value(wiring.assembly, name)
            values = channel.gain * healthy + channel.offset
            for k in np.flatnonzero(np.diff(values, prepend=healthy)).tolist():
                changes.setdefault(k, []).append((name, float(values[k])))
    return replace(scenario, sensors=sensors, actuators=actuators, parameter_changes=changes)


def _attach(study: Study, assembly: Assembly, table: str, name: str, keys: Recorded) -> Attachment:
    tag = keys.variable or name
    is_input = table in ("manipulated", "disturbances")
    with at(study.place(f"{table}.{name}.variable")):
        variable = assembly.variable(tag, "input" if is_input else "output")
    port = Port(tag, keys.unit, keys.difference or variable.difference)
    with at(study.place(f"{table}.{name}.unit")):
        scale, offset = assembly.conversion(port, "input" if is_input else "output")

    def converted(value: object, default: float) -> float:
        return scale * value + offset if is_input and isinstance(value, int | float) else default

    signal = Signal(
        name=name,
        unit=keys.unit or variable.unit,
        difference=port.difference,
        variable=tag,
        min=converted(variable.minimum, -math.inf),
        max=converted(variable.maximum, math.inf),
        typical=converted(variable.start, math.nan),
    )
    return Attachment(port, signal)


def _manipulated(signal: Signal, keys: Manipulated) -> Signal:
    """The study's limits, else the FMU's; its start value, else the FMU's or mid-range."""
    low = keys.min if "min" in keys.model_fields_set else signal.min
    high = keys.max if "max" in keys.model_fields_set else signal.max
    levels = tuple(sorted(set(keys.levels or ())))
    if levels:
        if levels[0] < low or levels[-1] > high:
            raise InputError(f"the levels must lie within the FMU's range, {low:g} to {high:g}.")
        low, high = levels[0], levels[-1]
    if not low < high:
        raise InputError(
            f"min ({low:g}) must be below max ({high:g}); the one not given is the FMU's. Give both."
        )
    initial = signal.typical if keys.initial is None else keys.initial
    initial = nearest_level(levels, initial)
    if not low <= initial <= high:
        if keys.initial is not None:
            raise InputError(f"initial ({initial:g}) is outside the FMU's range, {low:g} to {high:g}.")
        initial = (low + high) / 2 if math.isfinite(low + high) else min(max(0.0, low), high)
    return replace(
        signal, min=low, max=high, rate=keys.rate, initial=initial, levels=levels, dwell=keys.dwell
    )


def _check_driven_once(study: Study, inputs: dict[str, Port]) -> None:
    drivers = {target: "plant.connections" for _, target in study.plant.connections}
    for name, port in inputs.items():
        key = f"{'manipulated' if name in study.manipulated else 'disturbances'}.{name}"
        if (other := drivers.setdefault(port.variable, key)) != key:
            raise InputError(f'{study.place(key)}: {other} already drives "{port.variable}". Keep one.')


def _tunable_value(assembly: Assembly, name: str) -> float:
    variable = assembly.variable(name, "parameter")
    if not variable.tunable and variable.causality != "input":
        raise InputError(
            f'the FMU fixes "{name}" at initialisation, as those from OpenModelica do with every parameter. '
            f"Declare it as an input instead: input Real {name.rpartition('.')[2]}(start = ...)."
        )
    single = len(assembly.members) == 1
    for prefix, member in assembly.members.items():
        for given, value in member.parameters.items():
            if name in (f"{prefix}.{given}", given if single else None):
                return float(value)
    if variable.start is None:
        raise InputError(f'the FMU does not state the value of "{name}". Set it in plant.parameters.')
    return float(variable.start)
