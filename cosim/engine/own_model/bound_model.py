"""A controller's compiled model, as the `Dynamics` that `nmpc` takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controllers import DesignError, Note, SettingsError, Signal
from controllers.signals import Array
from fmu import Assembly, FMUError, Plant, Port, SimulationError
from fmu.export.equations.compiled import Equations
from fmu.export.equations.terminal import Terminal


@dataclass
class BoundModel:
    """`assembly` is the model's own FMU, which solves its initial equations."""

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
