"""Finding a loop's signals among the variables of a controller's model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from controllers import Loop, Note, SettingsError, Signal
from cosim.errors import did_you_mean
from fmu import FMUError, Member, Variable
from fmu.export.equations.terminal import Terminal
from fmu.units import conversion

Role = Literal["input", "output", "unknown", "parameter"]
KINDS = {
    "input": "input",
    "output": "variable",
    "unknown": "variable that its equations determine",
    "parameter": "real parameter or input that can be set",
}


class Finder:
    """Looks signals up in the model, and keeps the `terminals` of those that it finds."""

    def __init__(self, title: str, names: Mapping[str, str], member: Member) -> None:
        self._title, self._names, self._values = title, names, member.parameters
        member.start_values()
        self._variables = member.archive.description.variables
        self.terminals: dict[str, Terminal] = {}

    def available(self, signals: Iterable[Signal], role: Role) -> list[Signal]:
        """Those that the model has, or should have by its `names`."""
        return [self.needed(x, role) for x in signals if x.name in self._names or self._find(x, role)]

    def needed(self, signal: Signal, role: Role) -> Signal:
        """The signal, with the model's unit if it had none."""
        if (variable := self._find(signal, role)) is None:
            wanted = self._names.get(signal.name, signal.variable or signal.name)
            choices = [name for name, x in self._variables.items() if self._suits(x, role)]
            elements = [name for name in choices if name.startswith(f"{wanted}[")]
            hint = f' It is an array: name one element, such as "{elements[-1]}".' if elements else ""
            raise SettingsError(
                f'{self._title} has no {KINDS[role]} "{wanted}".{hint or did_you_mean(wanted, choices)} '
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

    def parameter(self, wanted: Signal) -> Signal:
        """In the model's own unit, with its value and its range."""
        signal = self.needed(replace(wanted, unit=""), "parameter")
        variable = self._variables[str(self.terminals[signal.name].variable)]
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

    def _find(self, signal: Signal, role: Role) -> Variable | None:
        """By `names`, else by the signal's tag on the plant, by its name, or by the tag without its part."""
        given = self._names.get(signal.name)
        names = [given] if given else [signal.variable, signal.name, signal.variable.partition(".")[2]]
        found = (self._variables.get(name.replace(", ", ",")) for name in names)
        return next((x for x in found if x and self._suits(x, role)), None)

    @staticmethod
    def _suits(variable: Variable, role: Role) -> bool:
        if role == "parameter":
            return variable.type == "Real" and variable.causality in ("parameter", "input")
        if role == "unknown":
            return variable.causality in ("output", "local") and variable.variability == "continuous"
        return variable.causality == "input" if role == "input" else not variable.name.startswith("der(")
