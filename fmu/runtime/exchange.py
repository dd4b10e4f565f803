"""A model-exchange FMU, integrated by CVode with its time, state and step events."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from ctypes import byref
from typing import Any

from fmpy import fmi1, fmi2

from fmu.runtime.cvode import CVode
from fmu.runtime.description import Variable
from fmu.runtime.instance import DISCARD, WARNING, Failure, Instance, Setter

TOLERANCE = 1e-7
_MAX_EVENT_ITERATIONS = 1000
_MAX_STALLS = 5000  # solver steps in a row that gain no time to speak of


class ModelExchange(Instance):
    interface = "model-exchange"
    _solver: CVode | None = None

    def enter_initialisation(self, set_inputs: Callable[[], None]) -> None:
        super().enter_initialisation(set_inputs)
        if self.version == 1:
            self.call("SetTime", self.start)

    def exit_initialisation(self) -> None:
        self._next_event = math.inf
        self._states, self._indicators = self.description.states, self.description.indicators
        if self.version == 1:
            info = fmi1.fmi1EventInfo()
            self.call("Initialize", 1, TOLERANCE, byref(info))
            self._schedule(
                info.terminateSimulation != b"\0", info.upcomingTimeEvent != b"\0", info.nextEventTime
            )
            self._set_inputs()
        else:
            self.call("ExitInitializationMode")
            self._set_inputs()
            if self.version == 3:  # which may be asked only in event mode
                self._states = self._count("GetNumberOfContinuousStates")
                self._indicators = self._count("GetNumberOfEventIndicators")
            self._settle_event()
        self._get_derivatives = "GetContinuousStateDerivatives" if self.version == 3 else "GetDerivatives"
        tolerance = min(TOLERANCE, abs(self.description.experiment.get("tolerance", TOLERANCE)))
        # A model without states gets one that stays put, so that its state events are still found.
        self._solver = CVode(
            self._states or 1, self._indicators, self._derivatives, self._crossings, tolerance
        )
        self._restart = self.running = True

    def writer(self, variables: Sequence[Variable]) -> Setter:
        """During a run, a new value is an event: it may switch a relation, and the solver must start anew."""
        write = super().writer(variables)

        def write_at_event(values: Sequence[Any]) -> None:
            if not self.running or self.ended_at is not None:
                write(values)
                return
            self._enter_event()
            write(values)
            self._settle_event()

        return write_at_event

    def step(self, elapsed: float, size: float) -> None:
        end = self.start + elapsed
        instant = max(1e-12 * size, 256 * math.ulp(end))  # times closer than this are the same
        stalls = 0
        while end - self._time > instant:
            if self.ended_at is not None:
                raise self.ended()
            began = self._time
            # An event at the end of the step is taken at the FMU's own idea of that time.
            limit = self._next_event if self._next_event <= end + instant else end
            if limit - began > instant:
                event = self._integrate(limit)
            else:
                event, self._time = True, max(began, limit)
                self.call("SetTime", self._time)
            if self.ended_at is None and (event or self._time >= self._next_event):
                self._enter_event()
                self._settle_event()
            stalls = stalls + 1 if self._time - began < 1e-9 * size else 0
            if stalls > _MAX_STALLS:
                raise Failure(f"{self.name} is stuck at {self.when(self._time)}: it chatters or is singular")

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
        super().close()

    def _integrate(self, limit: float) -> bool:
        """Take one solver step. Returns whether it ends at an event."""
        solver = self._solver
        assert solver is not None
        if self._restart:
            if self._states:
                nominals = (
                    "GetNominalContinuousStates" if self.version == 1 else "GetNominalsOfContinuousStates"
                )
                self.call("GetContinuousStates", solver.states, self._states)
                self.call(nominals, solver.nominals, self._states)
            else:
                solver.nominals[0] = 1.0
            solver.restart(self._time)
            self._restart = False
        if (result := solver.step(limit)) is None:
            raise Failure(f"the solver failed on {self.name} ({solver.complaint})")
        self._time, root = result
        if not self._evaluate(self._time, solver.states):
            raise Failure(f"{self.name} rejected its states at {self.when(self._time)}")
        flag: Any = (ctypes.c_char, ctypes.c_int, ctypes.c_bool)[self.version - 1]
        event, stop = flag(), flag()
        if self.version == 1:
            self.call("CompletedIntegratorStep", byref(event))
        else:
            self.call("CompletedIntegratorStep", True, byref(event), byref(stop))
        if stop:
            self.ended_at = self._time
        return root or bool(event)

    def _derivatives(self, time: float, states: Any, result: Any) -> bool:
        if not self._states:
            result[0] = 0.0
            return True
        valid = self._evaluate(time, states) and self._try(self._get_derivatives, result, self._states)
        return valid and math.isfinite(sum(result[: self._states]))

    def _crossings(self, time: float, states: Any, result: Any) -> bool:
        if not self._evaluate(time, states):
            return False
        if self._is_openmodelicas:
            # Its indicators update only what the derivatives need, and any read updates the rest. An
            # assertion may fail here, beyond an event that is yet to be found, so the status is ignored.
            self.library["GetReal"](self.handle, None, 0, None)
        return self._try("GetEventIndicators", result, self._indicators)

    def _evaluate(self, time: float, states: Any) -> bool:
        self.call("SetTime", time)
        return not self._states or self._try("SetContinuousStates", states, self._states)

    def _try(self, function: str, *arguments: Any) -> bool:
        """False if the FMU asks for a shorter step."""
        status = self.library[function](self.handle, *arguments)
        if status > DISCARD:
            raise self.failure(function, status)
        return bool(status <= WARNING)

    def _enter_event(self) -> None:
        if self.version > 1:
            self.call("EnterEventMode")

    def _settle_event(self) -> None:
        self._restart = True
        for _ in range(_MAX_EVENT_ITERATIONS):
            again = self._update_discrete_states()
            if self.ended_at is not None:
                return
            if not again:
                if self.version > 1:
                    self.call("EnterContinuousTimeMode")
                return
        raise Failure(f"an event of {self.name} at {self.when(self._time)} does not settle")

    def _update_discrete_states(self) -> bool:
        """One event iteration. Returns whether another is needed."""
        if self.version == 1:
            info = fmi1.fmi1EventInfo()
            self.call("EventUpdate", 0, byref(info))
            self._schedule(
                info.terminateSimulation != b"\0", info.upcomingTimeEvent != b"\0", info.nextEventTime
            )
            return bool(info.iterationConverged == b"\0")
        if self.version == 2:
            info = fmi2.fmi2EventInfo()
            self.call("NewDiscreteStates", byref(info))
            self._schedule(info.terminateSimulation, info.nextEventTimeDefined, info.nextEventTime)
            return bool(info.newDiscreteStatesNeeded)
        again, stop, nominals, states, timed = (ctypes.c_bool() for _ in range(5))
        when = ctypes.c_double()
        self.call("UpdateDiscreteStates", *map(byref, (again, stop, nominals, states, timed)), byref(when))
        self._schedule(stop.value, timed.value, when.value)
        return again.value

    def _schedule(self, stop: bool, timed: bool, when: float) -> None:
        # Some FMUs go on announcing an event that has passed.
        self._next_event = when if timed and when > self._time else math.inf
        if stop:
            self.ended_at = self._time

    def _count(self, function: str) -> int:
        count = ctypes.c_size_t()
        self.call(function, byref(count))
        return count.value
