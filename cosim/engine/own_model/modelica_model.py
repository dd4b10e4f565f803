"""A controller's own Modelica model, bound to a loop's signals by name and unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from controllers import Loop, SettingsError, Signal
from controllers.models.scaling import modelled_outputs
from cosim.engine.own_model.bound_model import BoundModel
from cosim.engine.own_model.finder import Finder
from cosim.errors import InputError, did_you_mean
from cosim.progress import stage
from fmu import Assembly
from fmu.errors import UnsupportedModelError
from fmu.export import Build, build_fmu
from fmu.export.equations.compiled import compile_equations
from fmu.export.equations.terminal import Terminal
from fmu.export.literals import ParameterValue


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

    def bind(self, loop: Loop, parameters: Sequence[str], hidden: Sequence[str]) -> BoundModel:
        asked = {*loop.signals, *parameters, *hidden}
        unsensed = {name: Signal(name=name) for name in (*parameters, *hidden)} | {
            x.name: x for x in self.recorded
        }
        for name in self.names:
            if name not in (known := asked | unsensed.keys()):
                raise SettingsError(f'names: there is no signal "{name}".{did_you_mean(name, known)}')
        with stage(f"Compiling {self.model} for the controller"):
            build = self.build()
            assembly = Assembly.of(build.path, parameters=build.parameters)
            finder = Finder(Path(self.model).name, self.names, assembly.members["plant"])
            required = modelled_outputs(loop)
            others = [signal for name, signal in loop.measured.items() if name not in required]

            for signal in loop.manipulated.values():
                finder.needed(signal, "input")
            finder.available(loop.disturbances.values(), "input")
            estimated = [finder.parameter(unsensed[name]) for name in parameters]
            sensors = [finder.needed(loop.signals[name], "output") for name in required]
            sensors += finder.available(others, "output")
            unseen = [finder.needed(unsensed[name], "output") for name in hidden]
            unseen += finder.available((x for x in self.recorded if x.name not in asked), "unknown")

            inputs = (*loop.manipulated, *loop.disturbances, *parameters)
            driving = [finder.terminals.get(name, Terminal(None)) for name in inputs]
            reading = [finder.terminals[signal.name] for signal in (*sensors, *unseen)]
            notes = finder.check_inputs(loop, driving)
            equations = compile_equations(build, self.model, self.sources, self.parameters, driving, reading)
        return BoundModel(equations, assembly, driving, self.start, estimated, sensors, unseen, notes)
