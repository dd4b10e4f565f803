"""`type = "fmu"`: a controller that is an FMU, whether exported, drawn in Modelica or a vendor's."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool, ValidationError

from controllers import Controller, Diagnostics, Loop, Sample, SettingsError
from controllers.events import FAILED_SOLVES, MISSING_READINGS
from controllers.export import ports
from controllers.signals import Array
from cosim.errors import InputError, at, did_you_mean
from cosim.study import Study
from cosim.study.assembling import member_of
from cosim.study.complaints import complaint
from cosim.study.plant_keys import Part
from cosim.study.schema import SIGNAL_TABLES
from fmu import Assembly, FMUError, Member, Plant, Port, Variable
from fmu.runtime import fmu_log

NOW = np.zeros(1)


class FMUKeys(Part):
    names: dict[str, str] = Field(default_factory=dict)
    look_ahead: StrictBool = True


@dataclass(frozen=True)
class Feed:
    """What some inputs of the FMU get: a reading, or with `times` what `Sample.ahead` gives."""

    key: str
    times: Array | None
    ports: list[Port]


class FMUController(Controller):
    """At each sample its inputs are set and it takes one step. Its outputs are then the moves."""

    def __init__(
        self,
        member: Member,
        names: Mapping[str, str] | None = None,
        differences: frozenset[str] = frozenset(),
    ) -> None:
        """`names` has the FMU's name for each of ours that differs. `differences` convert with no offset."""
        self._member, self._names, self._differences = member, dict(names or {}), differences
        self._assembly = Assembly({"controller": member})
        self._running: Plant | None = None
        self.inputs: dict[str, float] = {}
        """What the FMU was last given, by its own names."""

    def start(self, loop: Loop) -> None:
        self._close()
        self._loop, self._variables = loop, self._member.archive.description.variables
        self._assembly.check(loop.step)
        self._feeds = self._connect(loop)
        self._ports = [port for feed in self._feeds for port in feed.ports]
        self._outputs = [self._port(self._named(u, "output"), u) for u in loop.manipulated]
        self._exported = self._member.trusted and ports.SAMPLE_TIME in self._variables
        self._check_all_connected()
        self._outputs += [Port(ports.STATUS)] if self._exported else []
        self._statuses: list[float] = []
        self.inputs = {port.variable: self._start_value(port) for port in self._ports}

    def step(self, sample: Sample) -> Mapping[str, float]:
        for feed in self._feeds:
            values = [sample.measured[feed.key]] if feed.times is None else sample.ahead(feed.key, feed.times)
            for port, value in zip(feed.ports, map(float, values), strict=True):
                # Any other FMU is not told of a missing reading: it keeps the last one.
                if math.isfinite(value) or self._exported:
                    self.inputs[port.variable] = value if math.isfinite(value) else ports.MISSING
        inputs = list(self.inputs.values())
        if self._running is None:  # only now, so that its initial equations see the first readings
            with fmu_log.aside():
                self._running = Plant(self._assembly, self._ports, self._outputs, self._loop.step, inputs)
        self._running.write(inputs)
        self._running.advance()
        outputs = self._running.read()
        if self._exported:
            self._statuses.append(outputs.pop())
        return dict(zip(self._loop.manipulated, outputs, strict=True))

    def diagnostics(self) -> Diagnostics:
        self._close()
        bits = {MISSING_READINGS: ports.MISSING_READING, FAILED_SOLVES: ports.FAILED_SOLVE}
        counts = Counter(
            event for status in self._statuses for event, bit in bits.items() if int(status) & bit
        )
        return Diagnostics(traces={ports.STATUS: self._statuses} if self._exported else {}, counts=counts)

    def _close(self) -> None:
        if self._running is not None:
            self._running.close()
        self._running = None

    def _connect(self, loop: Loop) -> list[Feed]:
        """Each input of the FMU that has the name of something that the loop knows."""
        keys = {name: name for name in loop.controlled}
        keys |= {f"{name}.{kind}": name for name in loop.signals for kind in ports.WORDS}
        offered = {ports.port_name(loop, key): (key, signal) for key, signal in keys.items()}
        readings = [name for name in loop.signals if name not in loop.manipulated]
        offered |= {name: (name, name) for name in readings}
        known = [*loop.signals, *offered]
        for name in self._names:
            if name not in known:
                raise SettingsError(
                    f'names: the loop has nothing called "{name}".{did_you_mean(name, known)}'
                )
        feeds = []
        for name, (key, signal) in offered.items():
            found = self._variables.get(name)
            if name not in self._names and (
                not found
                or found.causality != "input"
                or name in (*self._names.values(), *self._member.parameters)
            ):
                continue
            variable, signal = (
                self._named(name, "input"),
                "" if name.endswith("_price") and key != name else signal,
            )
            feeds.append(Feed(key, None if name in readings else NOW, [self._port(variable, signal)]))
            if name not in readings or name in loop.disturbances:
                values, times = map(self._array, ports.preview_names(variable.name))
                if values and len(values) == len(times):
                    seconds = np.array(
                        [self._member.parameters.get(each.name, each.start) for each in times], float
                    )
                    feeds.append(Feed(key, seconds, [self._port(each, signal) for each in values]))
        return feeds

    def _named(self, name: str, role: Literal["input", "output"]) -> Variable:
        try:
            return self._member.variable(self._names.get(name, name), role)
        except FMUError as error:
            raise SettingsError(
                f'{error} Give the FMU\'s name for it in names = {{ "{name}" = "..." }}.'
            ) from None

    def _array(self, name: str) -> list[Variable]:
        elements = takewhile(self._variables.__contains__, (f"{name}[{i}]" for i in count(1)))
        return [self._variables[element] for element in elements]

    def _port(self, variable: Variable, signal: str) -> Port:
        unit = self._loop.signals[signal].unit if signal else ""
        port = Port(variable.name, unit or None, signal in self._differences)
        self._assembly.conversion(port)
        return port

    def _start_value(self, port: Port) -> float:
        scale, offset = self._assembly.conversion(port)
        return scale * float(self._variables[port.variable].start or 0.0) + offset

    def _check_all_connected(self) -> None:
        """An input that is left at its start value would give a score that says nothing."""
        settled = {port.variable for port in self._ports} | set(self._member.parameters)
        if self._exported:
            settled |= {ports.MANUAL, *(ports.manual_name(port.variable) for port in self._outputs)}
            samples = float(self._variables[ports.SAMPLE_TIME].start or 0.0) / self._loop.step
            if not math.isclose(samples, round(samples), rel_tol=1e-9):
                raise SettingsError(
                    f"{self._member.path.name} samples every {samples * self._loop.step:g} s, which "
                    f"simulation.step ({self._loop.step:g} s) must divide."
                )
        if idle := [each.name for each in self._assembly.variables("input") if each.name not in settled]:
            raise SettingsError(
                f'nothing feeds the input "{idle[0]}" of {self._member.path.name}. Say in `names` which '
                "signal it takes, or give it a value in `parameters`."
            )


def make_fmu_controller(study: Study, name: str) -> FMUController:
    try:
        keys = FMUKeys.model_validate(study.controllers[name].options, context={"folder": study.folder})
    except ValidationError as error:
        raise InputError(study.place(complaint(error, FMUKeys, ("controllers", name)))) from None
    with at(study.place(f"controllers.{name}.{'fmu' if keys.fmu else 'model'}")):
        member, _ = member_of(keys, study.folder)
    signals = {signal: each for table in SIGNAL_TABLES for signal, each in getattr(study, table).items()}
    return FMUController(
        member, keys.names, frozenset(key for key, each in signals.items() if each.difference)
    )
