"""What a plant is made of: one FMU, or several wired together. Nothing here runs its code."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fmu.errors import FMUError
from fmu.runtime.binary import find_binary, try_loading
from fmu.runtime.description import Variable
from fmu.runtime.member import Member, Stepping, VariableRole, suggest
from fmu.units import conversion

COUPLING_SUBSTEPS = 10  # how often wired members exchange values in a step, unless they have their own


@dataclass(frozen=True)
class Port:
    """A variable of a plant, in the unit in which the caller wants it.

    Parameters
    ----------
    variable : str
        Its name in the FMU. In an assembly of several, it is written "member.variable".
    unit : str, optional
        The unit to convert to and from. Without one, values are in the FMU's own.
    difference : bool, default False
        Whether it is a difference, such as a temperature rise, which is converted without an offset.

    Examples
    --------
    >>> from fmu import Port
    >>> Port("rise", "degC", difference=True)
    Port(variable='rise', unit='degC', difference=True)
    """

    variable: str
    unit: str | None = None
    difference: bool = False


@dataclass(frozen=True)
class Wire:
    """A connection, resolved: target = scale * source + offset."""

    source: tuple[str, Variable]
    target: tuple[str, Variable]
    scale: float
    offset: float


@dataclass(frozen=True)
class Assembly:
    """What a plant is made of: one FMU, or several wired together. A `Plant` runs it.

    Parameters
    ----------
    members : mapping of str to Member
        The FMUs, each under a name of your choice. `Assembly.of` is shorter for a single one, whose
        variables go by their bare names.
    connections : sequence of (str, str)
        From an output to an input, each written "member.variable". Units are converted on the way.

    Examples
    --------
    >>> from fmu import Assembly, Member
    >>> from fmu.export import build_fmu
    >>> field = Member(build_fmu("ThermoLoop.Solar.LumpedField").path)
    >>> series = Assembly({"first": field, "second": field}, [("first.T_out", "second.T_in")])
    >>> series.check(step=15.0)
    []
    >>> [variable.name for variable in series.variables("input") if "T_in" in variable.name]
    ['first.T_in']
    """

    members: Mapping[str, Member]
    connections: Sequence[tuple[str, str]] = ()

    def __post_init__(self) -> None:
        if not self.members:
            raise FMUError("A plant needs at least one FMU.")
        object.__setattr__(self, "members", dict(self.members))
        object.__setattr__(self, "connections", tuple((start, end) for start, end in self.connections))

    @classmethod
    def of(cls, path: Path | str, **member_options: Any) -> Assembly:
        """A plant of one FMU.

        Parameters
        ----------
        path : str or Path
            The .fmu file.
        **member_options
            `parameters`, `step`, `interface` and `compile`, as for `Member`.

        Returns
        -------
        Assembly
        """
        return cls({"plant": Member(Path(path), **member_options)})

    @property
    def trusted(self) -> bool:
        """Whether every member says that it came from ThermoLoop's built-in compiler."""
        return all(member.trusted for member in self.members.values())

    @property
    def name(self) -> str:
        return " + ".join(member.path.name for member in self.members.values())

    def variable(self, name: str, role: VariableRole) -> Variable:
        """Look a variable up. An "output" is any that can be read; a "parameter" any that can be set."""
        key, variable = self.locate(name, role)
        if role == "input":
            for wire in self.wires():
                if wire.target == (key, variable):
                    source = self._named(*wire.source).name
                    raise FMUError(f'"{name}" is not free: it is connected to "{source}".')
        return self._named(key, variable)

    def variables(self, role: VariableRole) -> list[Variable]:
        """The declared parameters, or the declared inputs or outputs that can be signals of the plant."""
        wired = {wire.target for wire in self.wires()} if role == "input" else set()
        return [
            self._named(key, variable)
            for key, member in self.members.items()
            for variable in member.archive.description.variables.values()
            if variable.causality == role
            and (variable.numeric or role == "parameter")
            and (key, variable) not in wired
        ]

    def conversion(self, port: Port, role: VariableRole = "output") -> tuple[float, float]:
        """The scale and offset from the FMU's unit to the port's, knowing the units that the FMU defines."""
        key, variable = self.locate(port.variable, role)
        archive = self.members[key].archive
        difference = port.difference or variable.difference
        try:
            return conversion(variable.unit, port.unit or "", difference, archive.description.units)
        except FMUError as error:
            raise FMUError(f'{archive.name}: "{variable.name}" is in {variable.unit}, and {error}') from None

    def check(self, step: float, start: float = 0.0) -> list[str]:
        """Raise FMUError unless the plant can run here. A vendor's binary is tried in a process of its own.

        Parameters
        ----------
        step : float
            The plant's step, in seconds.
        start : float, default 0
            The FMUs' clock at the outset.

        Returns
        -------
        list of str
            Warnings to record with the results.
        """
        self.wires()
        warnings: list[str] = []
        for key, stepping in self.steppings(step).items():
            member = self.members[key]
            member.start_values()
            archive, side = member.archive, member.archive.description.interfaces[stepping.interface]
            binary = find_binary(archive, side, member.compile)
            warnings += stepping.warnings
            if stepping.share > 1:
                warnings.append(
                    f"{archive.name} steps every {member.step:g} s, and its outputs are held between."
                )
            if member.trusted:
                continue
            if not start and (suggested := archive.description.experiment.get("startTime")):
                warnings.append(
                    f"{archive.name} suggests a start at t = {suggested:.10g} s, and is started at 0. "
                    "To follow it, set simulation.start (--start on the command line)."
                )
            warnings += try_loading(binary, archive.name)
            if binary.stem != side.identifier:
                warnings.append(f"{archive.name} has a misnamed binary, {binary.name}, which is used.")
            if "needsExecutionTool" in side.flags:
                warnings.append(
                    f"{archive.name} needs its tool ({archive.description.tool}) to be installed."
                )
            if violations := archive.violations:
                more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
                warnings.append(f"{archive.name} fails FMI validation: {violations[0]}{more}")
        return list(dict.fromkeys(warnings))

    def halved(self, step: float) -> Assembly:
        """The plant for a step-halving check. It equals this one if nothing can be made finer.

        An FMU with a fixed-step solver would give the same wrong answer at any communication step,
        so its model-exchange side is taken where it has one.
        """
        members = dict(self.members)
        for key, stepping in self.steppings(step).items():
            member = members[key]
            share = stepping.share / 2 if stepping.share <= 1 else stepping.share // 2
            half = replace(member, step=float(share) * step, interface=stepping.interface)
            if not stepping.fixed:
                members[key] = half
            elif "model-exchange" in member.archive.description.interfaces:
                members[key] = replace(half, interface="model-exchange")
            elif self.connections:
                with suppress(FMUError):
                    finer = half.stepping(step)
                    if finer.share < stepping.share and not finer.warnings:
                        members[key] = half
        return replace(self, members=members)

    def steppings(self, step: float) -> dict[str, Stepping]:
        if not 0 < step < math.inf:
            raise FMUError(f"The step must be a positive number of seconds, not {step}.")
        substeps = COUPLING_SUBSTEPS if self.connections else 1
        return {key: member.stepping(step, substeps) for key, member in self.members.items()}

    def locate(self, name: str, role: VariableRole) -> tuple[str, Variable]:
        """The member that has a variable, and the variable under its name there."""
        if len(self.members) == 1:
            ((key, member),) = self.members.items()
            bare = name.removeprefix(f"{key}.")
            variables = member.archive.description.variables
            return key, member.variable(bare if name not in variables and bare in variables else name, role)
        for key in sorted(self.members, key=len, reverse=True):
            if name.startswith(f"{key}."):
                return key, self.members[key].variable(name[len(key) + 1 :], role)
        names = [
            f"{key}.{variable.name}"
            for key, member in self.members.items()
            for variable in member.archive.description.variables.values()
            if variable.causality == role
        ]
        exact = [other for other in names if other.endswith(f".{name}")]
        hint = f'Did you mean "{exact[0]}"?' if exact else suggest(name, names, role)
        raise FMUError(f'The plant has no {role} "{name}": a name starts with that of its FMU. {hint}')

    def wires(self) -> list[Wire]:
        wires: dict[tuple[str, Variable], Wire] = {}
        for start, end in self.connections:
            try:
                source, target = self.locate(start, "output"), self.locate(end, "input")
                if target in wires:
                    raise FMUError(f'"{end}" is connected twice. Remove one of its connections.')
                (first, output), (second, input_) = source, target
                units = {**self.members[second].archive.description.units}
                units |= self.members[first].archive.description.units
                difference = output.difference or input_.difference
                wires[target] = Wire(source, target, *conversion(output.unit, input_.unit, difference, units))
            except FMUError as error:
                raise FMUError(f"Connection from {start} to {end}: {error}") from None
        return list(wires.values())

    def _named(self, key: str, variable: Variable) -> Variable:
        return variable if len(self.members) == 1 else replace(variable, name=f"{key}.{variable.name}")
