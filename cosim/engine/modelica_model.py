"""A controller's own Modelica model, bound to a loop's signals by name and unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controllers import DesignError, Loop, Note, SettingsError, Signal
from controllers.models.scaling import modelled_outputs
from controllers.signals import Array
from cosim.errors import InputError, did_you_mean
from cosim.progress import stage
from fmu import Assembly, FMUError, Plant, Port, SimulationError, Variable
from fmu.errors import UnsupportedModelError
from fmu.export import Build, build_fmu
from fmu.export.equations.compiled import Equations, compile_equations
from fmu.export.equations.terminal import Terminal
from fmu.export.literals import ParameterValue
from fmu.units import conversion


@dataclass(frozen=True)
class ModelicaModel:
    """A Modelica class as the model of an `NMPC`. It is compiled when the controller is designed.

    Parameters
    ----------
    model
        A class name, or a .mo file that holds one model.
    sources
        Files and folders to find the class in, as for `build_fmu`.
    parameters
        New values by name, such as the `values` of a fit.
    names
        The model's variable for each signal that it knows by another name.
    start
        The model's `time` at the start of a run.
    recorded
        Signals with no sensor, to be estimated for the report if the model has them.

    Examples
    --------
    >>> ModelicaModel("ThermoLoop.Solar.Field", parameters={"n": 8}, names={"outlet": "T_out"}).model
    'ThermoLoop.Solar.Field'
    """

    model: str
    sources: Sequence[Path | str] = ()
    parameters: Mapping[str, ParameterValue] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    start: float = 0.0
    recorded: Sequence[Signal] = ()

    def build(self) -> Build:
        """Its FMU, which solves the initial equations and describes the variables."""
        try:
            return build_fmu(self.model, sources=self.sources, compiler="builtin", parameters=self.parameters)
        except UnsupportedModelError as error:
            cause = str(error).partition(" Use OpenModelica")[0]
            raise InputError(
                f"{cause} A controller's model needs that compiler, so give it a simpler one."
            ) from None

    def bind(self, loop: Loop, parameters: Sequence[str], hidden: Sequence[str]) -> "BoundModel":
        with stage(f"Compiling {self.model} for the controller"):
            build = self.build()
            assembly = Assembly.of(build.path, parameters=build.parameters)
            finder = _Finder(self, assembly, build.parameters)
            known = {*loop.signals, *parameters, *hidden, *(signal.name for signal in self.recorded)}
            for name in self.names:
                if name not in known:
                    raise SettingsError(f'names: there is no signal "{name}".{did_you_mean(name, known)}')

            estimated = [finder.parameter(name) for name in parameters]
            inputs = [finder.needed(signal, "input") for signal in loop.manipulated.values()]
            inputs += [finder.optional(signal, "input") or signal for signal in loop.disturbances.values()]
            required = modelled_outputs(loop)
            sensors = [finder.needed(loop.signals[name], "output") for name in required]
            others = (
                finder.optional(x, "output") for name, x in loop.measured.items() if name not in required
            )
            sensors += filter(None, others)
            recorded = {signal.name: signal for signal in self.recorded}
            unseen = [finder.needed(recorded.get(name, Signal(name=name)), "output") for name in hidden]
            taken = {*loop.signals, *parameters, *hidden}
            unseen += filter(
                None, (finder.optional(x, "unknown") for x in self.recorded if x.name not in taken)
            )

            driving = [finder.terminals.get(signal.name, Terminal(None)) for signal in (*inputs, *estimated)]
            notes = finder.check_inputs(loop, driving)
            reading = [finder.terminals[signal.name] for signal in (*sensors, *unseen)]
            equations = compile_equations(build, self.model, self.sources, self.parameters, driving, reading)
        return BoundModel(equations, assembly, driving, self.start, estimated, sensors, unseen, notes)


class _Finder:
    """Looks signals up in the model, and keeps the `terminals` of those that it finds."""

    def __init__(
        self, model: ModelicaModel, assembly: Assembly, values: Mapping[str, ParameterValue]
    ) -> None:
        self._model, self._title, self._values = model, Path(model.model).name, values
        member = assembly.members["plant"]
        member.start_values()
        self._variables = member.archive.description.variables
        self.terminals: dict[str, Terminal] = {}

    def optional(self, signal: Signal, role: str) -> Signal | None:
        """The signal, with the model's unit if it had none."""
        found = signal.name in self._model.names or self._find(signal, role)
        return self.needed(signal, role) if found else None

    def needed(self, signal: Signal, role: str) -> Signal:
        if (variable := self._find(signal, role)) is None:
            wanted = self._model.names.get(signal.name, signal.variable or signal.name)
            choices = [name for name, x in self._variables.items() if self._suits(x, role)]
            elements = [name for name in choices if name.startswith(f"{wanted}[")]
            hint = f' It is an array: name one element, such as "{elements[-1]}".' if elements else ""
            kind = {"output": "variable", "parameter": "real parameter or input that can be set"}.get(
                role, role
            )
            raise SettingsError(
                f'{self._title} has no {kind} "{wanted}".{hint or did_you_mean(wanted, choices)} '
                f'If it goes by another name there, give names = {{ "{signal.name}" = "..." }}.'
            )
        try:
            scale, offset = conversion(variable.unit, signal.unit, signal.difference or variable.difference)
        except FMUError as error:
            raise SettingsError(
                f'"{variable.name}" of {self._title} does not suit "{signal.name}": {error}'
            ) from None
        self.terminals[signal.name] = Terminal(variable.name, scale, offset)
        return replace(signal, unit=signal.unit or variable.unit)

    def parameter(self, name: str) -> Signal:
        recorded = next((signal for signal in self._model.recorded if signal.name == name), Signal(name=name))
        signal = self.needed(replace(recorded, unit=""), "parameter")
        variable = self._variables[str(self.terminals[name].variable)]
        return replace(
            signal,
            nominal=float(self._values.get(variable.name, variable.start or 0.0)),
            typical=variable.nominal or math.nan,
            min=-math.inf if variable.minimum is None else variable.minimum,
            max=math.inf if variable.maximum is None else variable.maximum,
        )

    def check_inputs(self, loop: Loop, driving: Sequence[Terminal]) -> list[Note]:
        """A coarse model may lack a measured signal. But beside an idle input, that is a name gone wrong."""
        driven = [terminal.variable for terminal in driving if terminal.variable]
        if twice := [name for name in driven if driven.count(name) > 1]:
            raise SettingsError(f'Two signals are bound to "{twice[0]}" of {self._title}. Check `names`.')
        settled = {*driven, *self._values}
        idle = [x for name, x in self._variables.items() if x.causality == "input" and name not in settled]
        unused = [name for name, x in loop.signals.items() if x.variable and name not in self.terminals]
        if idle and (lost := [name for name in unused if name in loop.disturbances]):
            raise SettingsError(
                f'{self._title} has no input "{lost[0]}", and nothing drives its input "{idle[0].name}". '
                f'If they are the same, give names = {{ "{lost[0]}" = "{idle[0].name}" }}. '
                "If not, give that input a value under `parameters`."
            )
        notes = [
            Note(f'The model has no "{name}", so that reading is not used.', warning=True) for name in unused
        ]
        return notes + [
            Note(f'Nothing drives the model\'s input "{x.name}", which stays at {x.start}.') for x in idle
        ]

    def _find(self, signal: Signal, role: str) -> Variable | None:
        """By `names`, else by the signal's tag on the plant, by its name, or by the tag without its part."""
        given = self._model.names.get(signal.name)
        names = [given] if given else [signal.variable, signal.name, signal.variable.partition(".")[2]]
        found = (self._variables.get(name.replace(", ", ",")) for name in names)
        return next((x for x in found if x and self._suits(x, role)), None)

    @staticmethod
    def _suits(variable: Variable, role: str) -> bool:
        if role == "parameter":
            return variable.type == "Real" and variable.causality in ("parameter", "input")
        if role == "unknown":
            return variable.causality in ("output", "local") and variable.variability == "continuous"
        return variable.causality == "input" if role == "input" else not variable.name.startswith("der(")


@dataclass
class BoundModel:
    """The `Dynamics` of a `ModelicaModel`."""

    equations: Equations
    assembly: Assembly
    terminals: Sequence[Terminal]
    start: float
    parameters: Sequence[Signal]
    sensors: Sequence[Signal]
    hidden: Sequence[Signal]
    notes: Sequence[Note]
    _constants: Array = field(default_factory=lambda: np.empty(0))

    @property
    def bounds(self) -> tuple[Array, Array]:
        equations = self.equations
        return np.divide(equations.low, equations.scales), np.divide(equations.high, equations.scales)

    def initial(self, inputs: Array) -> Array:
        """It also reads the constants, some of which the initial equations may solve for."""
        member, equations = self.assembly.members["plant"], self.equations
        variables = member.archive.description.variables
        if lacking := [name for name in equations.constants if name not in variables]:
            raise SettingsError(
                f'The model solves for the protected parameter "{lacking[0]}". Make it public.'
            )
        given = {
            x.variable: (value - x.offset) / x.scale
            for x, value in zip(self.terminals, inputs.tolist(), strict=True)
            if x.variable
        }
        driven = {name: given.pop(name) for name in list(given) if variables[name].causality == "input"}
        kept = {name: value for name, value in member.parameters.items() if name not in driven}
        assembly = Assembly({"model": replace(member, parameters=kept | given)})
        readable = [name for name in (*equations.unknowns, *equations.constants) if name in variables]
        ports = [[Port(name) for name in names] for names in (driven, readable)]
        try:
            with Plant(assembly, ports[0], ports[1], 1.0, list(driven.values()), start=self.start) as plant:
                values = dict(zip(readable, plant.read(), strict=True))
        except (SimulationError, FMUError) as error:
            raise DesignError(f"The controller's model does not start: {error}") from error
        self._constants = np.array([values[name] for name in equations.constants], float)
        unknowns = [
            values.get(name, start) for name, start in zip(equations.unknowns, equations.starts, strict=True)
        ]
        return np.divide(unknowns, equations.scales)

    def input_slopes(self, x: Array, inputs: Array) -> Array:
        return self.equations.input_slopes(self.start, x, inputs, self._constants)

    def simulate(
        self, times: Array, values: Array, seeds: Array, x: Array, dx: Array, loads: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        return self.equations.simulate(
            times + self.start, values, seeds, x, dx, self._constants, loads, tolerance
        )
