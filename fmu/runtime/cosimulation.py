"""A co-simulation FMU, which brings its own solver."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

from fmpy import fmi2

from fmu.runtime import fmu_log
from fmu.runtime.archive import Archive
from fmu.runtime.description import Variable
from fmu.runtime.instance import DISCARD, WARNING, Failure, Getter, Instance, Setter

_refusers: set[str] = set()  # the digests of FMUs that have refused a get after a set


class GetAfterSetRefused(Failure):
    """The FMU holds its importer to the rule, and its later instances will not be asked to bend it."""


class CoSimulation(Instance):
    """FMI 2.0 and 3.0 allow no get after a set until a step has been taken, so sets wait for the next step.

    They go sooner only for a get of something that may depend on them directly. That departs from the
    rule, and is the one way to see feedthrough without a step's delay.
    """

    interface = "co-simulation"

    def __init__(self, archive: Archive, compile: bool, start: float, stop: float | None) -> None:
        super().__init__(archive, compile, start, stop)
        self._digest = archive.digest
        self._sets_wait = self.version > 1 and not self.description.from_thermoloop
        self._waiting: dict[Setter, tuple[Sequence[Variable], Sequence[Any]]] = {}
        self._repeats = self._waiting.copy()
        self._has_allowed_it = archive.initialises_on_entry  # as all those tools do
        self.shows_feedthrough = archive.digest not in _refusers
        if not self.shows_feedthrough:
            text = "cannot be read between a new input and the next step, so its feedthrough is a step late."
            fmu_log.note(WARNING, f"{self.name} {text}".encode())

    def writer(self, variables: Sequence[Variable]) -> Setter:
        write = super().writer(variables)

        def write_at_next_step(values: Sequence[Any]) -> None:
            if self.running:
                self._waiting[write] = variables, values
            else:
                write(values)

        return write_at_next_step if self._sets_wait else write

    def reader(self, variables: Sequence[Variable]) -> Getter:
        read = super().reader(variables)
        if not (self._sets_wait and self.shows_feedthrough and variables):
            return read
        known = self.description.feedthrough
        declared = all(v.causality == "output" and v.reference in known for v in variables)
        causes = {cause for v in variables for cause in known.get(v.reference, ())}

        def read_with_feedthrough() -> list[Any]:
            changed = (variable for written, _ in self._waiting.values() for variable in written)
            if not any(not declared or v.causality != "input" or v.reference in causes for v in changed):
                return read()
            self._send_waiting()
            try:
                values = read()
            except Failure as failure:
                if self._has_allowed_it:  # so the new values are at fault
                    raise
                _refusers.add(self._digest)
                raise GetAfterSetRefused(f"{failure} after its inputs were set") from None
            self._has_allowed_it = True
            return values

        return read_with_feedthrough

    def _send_waiting(self) -> None:
        for write, (_, values) in (*self._repeats.items(), *self._waiting.items()):
            write(values)
        self._repeats.clear()
        self._waiting.clear()

    def exit_initialisation(self) -> None:
        if self.version == 1:
            self.call("InitializeSlave", *self._span())
        else:
            self.call("ExitInitializationMode")
        self.running = True
        self._set_inputs()
        if not self._has_allowed_it:  # a mere repeat is no reason to depart from the rule
            self._repeats, self._waiting = self._waiting, {}
        self._do_step = self.library["DoStep"]
        self._variable_step = self.description.interfaces[self.interface].variable_step
        self._terminated, self._reached = ctypes.c_bool(), ctypes.c_double()
        self._results: tuple[Any, ...] = ()
        if self.version == 3:
            results: tuple[Any, ...] = (ctypes.c_bool(), self._terminated, ctypes.c_bool(), self._reached)
            self._results = tuple(map(ctypes.byref, results))

    def step(self, elapsed: float, size: float) -> None:
        """Each communication point is the last one plus its step, to the bit.

        Where the FMU allows it, the step takes up the rounding, so that the points do not drift.
        """
        if self.ended_at is not None:
            raise self.ended()
        if self._waiting or self._repeats:
            self._send_waiting()
        time = self._time
        if self._variable_step:
            size = self.start + elapsed - time
        self._time = time + size
        status = self._do_step(self.handle, time, size, 1, *self._results)
        if status > WARNING or self._terminated:
            self._stopped(status, time, size)

    def _stopped(self, status: int, time: float, size: float) -> None:
        if status == DISCARD and self.version == 2:
            flag, self._reached.value = ctypes.c_int(), time
            self.library["GetBooleanStatus"](self.handle, fmi2.fmi2Terminated, ctypes.byref(flag))
            self.library["GetRealStatus"](
                self.handle, fmi2.fmi2LastSuccessfulTime, ctypes.byref(self._reached)
            )
            self._terminated.value = bool(flag)
        if status > DISCARD or not self._terminated:
            raise self.failure("DoStep", status)
        self.ended_at = self._reached.value
        if self.ended_at < time + size * (1 - 1e-6):  # else this step's outputs are good, and the next fails
            raise self.ended()
