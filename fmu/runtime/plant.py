"""Any assembly of FMUs as a plant that can be stepped."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from operator import lt
from types import TracebackType
from typing import NoReturn, Self

from fmu.errors import FMUError, RepeatableError, SimulationError
from fmu.runtime import fmu_log
from fmu.runtime.assembly import Assembly, Port
from fmu.runtime.cosimulation import CoSimulation, GetAfterSetRefused
from fmu.runtime.coupling import Coupling
from fmu.runtime.description import InterfaceName, Value, Variable
from fmu.runtime.divergence import DivergenceWatch
from fmu.runtime.instance import EntryRefused, Failure, Getter, Instance, Setter
from fmu.runtime.member import Member


class Plant:
    """A fresh, initialised instance of an assembly, to be stepped with `read`, `write` and `advance`.

    The FMU's code runs in the calling process, so open a vendor's FMU inside a job of a `Runner`.

    Parameters
    ----------
    assembly : Assembly
        The FMUs and their connections.
    inputs : sequence of Port
        The inputs that `write` sets, in its order and in these units.
    outputs : sequence of Port
        The variables that `read` returns. Any variable of an FMU can be read.
    step : float
        The seconds by which `advance` moves on.
    initial : sequence of float
        The inputs with which the FMUs are initialised.
    start : float, default 0
        The FMUs' own clock at the outset, in seconds. `time`, `stop` and messages count from there.
    stop : float, optional
        How long the run will last. Some FMUs need to know, and an FMU may refuse to go further.

    Raises
    ------
    FMUError
        If a port or a parameter does not suit the FMU, or its binary does not load.
    SimulationError
        Here and from the methods, if an FMU fails. The message has the time, the inputs and its log.

    Examples
    --------
    >>> from fmu import Assembly, Plant, Port
    >>> from fmu.export import build_fmu
    >>> field = Assembly.of(build_fmu("ThermoLoop.Solar.LumpedField").path)
    >>> with Plant(field, [Port("q", "l/s")], [Port("T_out")], step=15.0, initial=[8.0]) as plant:
    ...     (before,) = plant.read()
    ...     plant.write([6.0])
    ...     plant.advance()
    ...     plant.time, plant.read()[0] > before
    (15.0, True)
    """

    _write: Setter
    _read: Getter
    _advance: Callable[[float, float], None]

    def __init__(
        self,
        assembly: Assembly,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        step: float,
        initial: Sequence[float],
        *,
        start: float = 0.0,
        stop: float | None = None,
    ) -> None:
        if not math.isfinite(start):
            raise FMUError(f"The start time must be a finite number of seconds, not {start}.")
        if stop is not None and not 0 <= stop < math.inf:
            raise FMUError(f"The stop time must be a number of seconds after the start, not {stop}.")
        self._assembly, self._step, self._count = assembly, float(step), 0
        self._sinks = [assembly.locate(assembly.variable(p.variable, "input").name, "input") for p in inputs]
        self._sources = [assembly.locate(port.variable, "output") for port in outputs]
        self._names = [port.variable for port in inputs]
        self._check_inputs(initial)
        self._input_units, self._output_units = self._conversions(inputs), self._conversions(outputs)
        nominals = [variable.nominal or 1.0 for _, variable in self._sources]
        self._watch = DivergenceWatch([port.variable for port in outputs], nominals, assembly.name)
        self._levels = self._watch.levels
        self._held = [float(value) for value in initial]
        self._instances: dict[str, Instance] = {}
        self._coupling: Coupling | None = None
        self._failed = False
        fmu_log.log.lines.clear()
        self._status = fmu_log.recorder.opened(assembly.name, self._names)
        self._status[:] = [0.0, *self._held]
        self._record_inputs = partial(struct.Struct(f"{len(initial)}d").pack_into, self._status, 8)
        try:
            self._open(float(start), stop)
        except BaseException:
            self.close()
            raise

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._count * self._step

    def write(self, values: Sequence[float]) -> None:
        """Set all inputs. They are held until the next write."""
        values = list(values)
        if values == self._held:
            return
        if len(values) != len(self._held):
            raise FMUError(f"The plant has {len(self._held)} inputs but was given {len(values)} values.")
        self._held = values
        self._record_inputs(*values)
        try:
            self._write(self._for_fmu(values))
        except Failure as failure:
            self._fail(failure)

    def read(self) -> list[float]:
        """All outputs at the present time."""
        try:
            values = self._read()
            if not all(map(lt, map(abs, values), self._levels)):  # which NaN is not
                self._watch.look(values, self._count)
        except Failure as failure:
            self._fail(failure)
        for index, scale, offset in self._output_units:
            values[index] = scale * values[index] + offset
        return values

    def advance(self) -> None:
        """Move one step on."""
        try:
            self._advance((self._count + 1) * self._step, self._step)
        except Failure as failure:
            self._fail(failure)
        self._count += 1
        self._status[0] = self._count * self._step

    def set_parameter(self, name: str, value: Value) -> None:
        """Change a tunable parameter, or an input that nothing drives. The value is in the FMU's own unit."""
        key, variable = self._assembly.locate(name, "parameter")
        member = self._assembly.members[key]
        if variable.causality == "input":
            if (key, variable) in self._driven:
                raise _driven_error(variable)
        elif not variable.tunable:
            raise FMUError(f'{member.path.name}: "{name}" is not tunable, so it cannot change during a run.')
        if key not in self._instances or self._failed:
            _closed()
        value = member.checked(variable, value)
        try:
            self._instances[key].writer([variable])([value])
            if self._instances[key].shows_feedthrough:
                self._read_back(key, [(variable, value)])
            if self._coupling is not None:
                self._coupling.refresh()
        except Failure as failure:
            self._fail(failure)

    def close(self) -> None:
        """Free the instances."""
        self._disconnect()
        while self._instances:
            key, instance = self._instances.popitem()
            # A vendor's FMU that has failed may crash when freed, and take the message with it.
            if not self._failed or self._assembly.members[key].trusted:
                instance.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()

    def _open(self, start: float, stop: float | None, inputs_first: bool = False) -> None:
        assembly = self._assembly
        steppings, wires = assembly.steppings(self._step), assembly.wires()
        starts = {key: member.start_values() for key, member in assembly.members.items()}
        self._driven = driven = {*self._sinks, *(wire.target for wire in wires)}
        for key, values in starts.items():
            for variable, _ in values:
                if (key, variable) in driven:
                    raise _driven_error(variable)
        try:
            for key, member in assembly.members.items():
                declared = member.stop_time(start, stop, self._step)
                instance = new_instance(member, steppings[key].interface, start, declared)
                self._instances[key] = instance
                instance.inputs_first |= inputs_first
                instance.instantiate()
                instance.set_start_values(starts[key])
            share = steppings[key].share
            if len(steppings) == 1 and not wires and share <= 1:
                self._start_alone(instance, share.denominator)
            else:
                self._coupling = coupling = Coupling(
                    self._instances, steppings, wires, self._sinks, self._step
                )
                coupling.initialise(self._for_fmu(self._held))
                self._write, self._advance = coupling.write, coupling.step
                self._read = coupling.reader(self._sources)
            for key, values in starts.items():
                self._read_back(key, values)
        except EntryRefused:  # its initial equations may want the inputs already
            self._failed = True
            self.close()
            self._failed = False
            self._open(start, stop, inputs_first=True)
        except Failure as failure:
            idle = [
                f'"{variable.name}"'
                for key, member in assembly.members.items()
                for variable in member.archive.description.variables.values()
                if variable.causality == "input" and variable.start in (0, None) and variable.continuous
                if (key, variable) not in driven and variable.name not in member.parameters
            ]
            hint = f". Nothing sets {', '.join(idle[:8])}, so it started with zero there" if idle else ""
            self._fail(Failure(f"during initialisation, {failure}{hint}"))

    def _start_alone(self, instance: Instance, substeps: int) -> None:
        """One FMU, with nothing between the caller and its functions."""
        write = instance.writer([variable for _, variable in self._sinks])
        instance.enter_initialisation(lambda: write(self._for_fmu(self._held)))
        instance.exit_initialisation()

        def step_in_parts(_elapsed: float, size: float) -> None:
            for part in range(self._count * substeps, (self._count + 1) * substeps):
                instance.step((part + 1) / substeps * size, size / substeps)

        self._write = write
        self._read = instance.reader([variable for _, variable in self._sources])
        self._advance = instance.step if substeps == 1 else step_in_parts

    def _check_inputs(self, initial: Sequence[float]) -> None:
        if len(initial) != len(self._sinks):
            raise FMUError(f"The plant has {len(self._sinks)} inputs but {len(initial)} initial values.")
        for index, sink in enumerate(self._sinks):
            if sink in self._sinks[:index]:
                raise FMUError(f'Two signals drive the input "{self._names[index]}". Remove one of them.')

    def _conversions(self, ports: Sequence[Port]) -> list[tuple[int, float, float]]:
        """Index, scale and offset from the FMU's unit, for the ports that need them."""
        pairs = (self._assembly.conversion(port) for port in ports)
        return [(index, *pair) for index, pair in enumerate(pairs) if pair != (1.0, 0.0)]

    def _for_fmu(self, values: list[float]) -> list[float]:
        if not math.isfinite(sum(values)):
            raise Failure(f"{self._assembly.name} was given an input that is not finite")
        if self._input_units:
            values = values.copy()
            for index, scale, offset in self._input_units:
                values[index] = (values[index] - offset) / scale
        return values

    def _read_back(self, key: str, settings: Sequence[tuple[Variable, Value]]) -> None:
        """An FMU may accept a value and then overwrite it."""
        instance = self._instances[key]
        # A guess is meant to change, and Simulink's FMUs show a new input only after the next step.
        settings = [(v, value) for v, value in settings if v.initial != "approx" and v.causality != "input"]
        found = instance.reader([variable for variable, _ in settings])()
        for (variable, value), kept in zip(settings, found, strict=True):
            if kept != value and (isinstance(value, str) or not math.isclose(kept, value, rel_tol=1e-6)):
                raise FMUError(
                    f'{instance.name}: "{variable.name}" cannot be set: given {value!r}, it reads back '
                    f"as {kept!r}. Set what it is calculated from, or change it in the model."
                )

    def _disconnect(self) -> None:
        self._write = self._read = self._advance = _closed

    def _fail(self, failure: Failure) -> NoReturn:
        self._failed = True
        self._disconnect()
        inputs = zip(self._names, self._held, strict=True)
        kind = RepeatableError if isinstance(failure, GetAfterSetRefused) else SimulationError
        raise kind(fmu_log.explain(str(failure), self.time, inputs, fmu_log.log.lines)) from None


def _driven_error(variable: Variable) -> FMUError:
    return FMUError(f'"{variable.name}" is driven as an input, and cannot be a parameter too.')


def _closed(*_: object) -> NoReturn:
    raise SimulationError("This plant has failed or been closed. Open a new one.")


def new_instance(member: Member, interface: InterfaceName, start: float, stop: float | None) -> Instance:
    if interface == "co-simulation":
        return CoSimulation(member.archive, member.compile, start, stop)
    try:
        from fmu.runtime.exchange import ModelExchange
    except OSError as error:
        raise FMUError(f"Model exchange needs FMPy's CVode, which does not load here: {error}") from error
    return ModelExchange(member.archive, member.compile, start, stop)
