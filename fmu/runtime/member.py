"""One FMU of a plant, and the choice of how to step it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from fmu.errors import FMUError
from fmu.runtime.archive import Archive, open_archive
from fmu.runtime.description import REAL_TYPES, InterfaceName, Value, Variable

VariableRole = Literal["input", "output", "parameter"]

# These tools declare that they take any step, and then snap to the grid of their fixed-step solver.
_SNAPPING_TOOLS = ("Simulink", "Reference FMUs")
_ADAPTIVE_TOOLS = ("ThermoLoop", "OpenModelica", "Dymola", "JModelica")
_WHOLE_DAY_TOOLS = ("EnergyPlus", "idf-to-fmu")  # the second is how its exporter signs
_DAY = 86400.0


@dataclass(frozen=True)
class Stepping:
    """How a member is run."""

    interface: InterfaceName
    share: Fraction  # its communication step, in steps of the plant
    fixed: bool  # whether the FMU has a time grid of its own
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Member:
    """One FMU of an `Assembly`, with its settings.

    Parameters
    ----------
    path : str or Path
        The .fmu file.
    parameters : mapping, optional
        Values in the FMU's own units, for parameters, start values and inputs that nothing drives.
    step : float, optional
        Its own communication step in seconds, a whole fraction or multiple of the plant's. The default
        is the plant's step, or a tenth of it where FMUs are connected.
    interface : {"auto", "co-simulation", "model-exchange"}
        "auto" takes co-simulation, unless that side of the FMU is known to give wrong results.
    compile : bool, default False
        Whether its C sources may be compiled if it has no binary for this machine.

    Examples
    --------
    >>> from fmu import Member
    >>> from fmu.export import build_fmu
    >>> field = Member(build_fmu("ThermoLoop.Solar.LumpedField").path, interface="model-exchange")
    >>> field.variable("T_out", "output").unit
    'degC'
    """

    path: Path
    parameters: Mapping[str, Value] = field(default_factory=dict)
    step: float | None = None
    interface: Literal["auto", "co-simulation", "model-exchange"] = "auto"
    compile: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path).absolute())
        object.__setattr__(self, "parameters", dict(self.parameters))

    @property
    def archive(self) -> Archive:
        return open_archive(self.path)

    @property
    def trusted(self) -> bool:
        return self.archive.description.from_thermoloop

    @property
    def starts_a_tool(self) -> bool:
        """Two such instances at once may compete for a licence, a port or a working folder."""
        description = self.archive.description
        declared = any("needsExecutionTool" in side.flags for side in description.interfaces.values())
        return declared or any(tool in description.tool for tool in _WHOLE_DAY_TOOLS)

    def variable(self, name: str, role: VariableRole) -> Variable:
        variables = self.archive.description.variables
        variable = variables.get(name) or variables.get(name.replace(", ", ","))
        if variable is None:
            fitting = [v for v in variables.values() if not _objection(v, role)]
            declared = [v.name for v in fitting if v.causality == role]
            hint = suggest(name, declared, role, others=(v.name for v in fitting))
            raise FMUError(f'{self.path.name} has no {role} "{name}". {hint}')
        if objection := _objection(variable, role):
            if role == "input":
                inputs = [v.name for v in variables.values() if not _objection(v, role)]
                objection += f". {suggest(name, inputs, role).removesuffix('.')}"
            ending = "" if objection.endswith("?") else "."
            verb = {"input": "be used as an input", "output": "be read", "parameter": "be set"}[role]
            raise FMUError(f'{self.path.name}: "{name}" cannot {verb}: {objection}{ending}')
        return variable

    def start_values(self) -> list[tuple[Variable, Value]]:
        """The parameters, each checked against its variable."""
        variables = [self.variable(name, "parameter") for name in self.parameters]
        return [
            (v, self.checked(v, value)) for v, value in zip(variables, self.parameters.values(), strict=True)
        ]

    def checked(self, variable: Variable, value: Value) -> Value:
        """The value in the variable's type. FMUError if it has another, or is out of range."""
        place = f'{self.path.name}: parameter "{variable.name}"'
        if variable.type == "String":
            if not isinstance(value, str):
                raise FMUError(f"{place} takes text, not {value!r}. Put it in quotes.")
            return value
        if variable.type == "Boolean":
            if str(value).lower() not in ("true", "false", "1", "0", "1.0", "0.0"):
                raise FMUError(f"{place} takes true or false, not {value!r}.")
            return str(value).lower() in ("true", "1", "1.0")
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        whole = variable.type not in REAL_TYPES
        if not math.isfinite(number) or (whole and not number.is_integer()):
            raise FMUError(f"{place} takes a {'whole' if whole else 'finite'} number, not {value!r}.")
        if variable.minimum is not None and number < variable.minimum:
            raise FMUError(f"{place} is {number:g}, below its minimum of {variable.minimum:g}.")
        if variable.maximum is not None and number > variable.maximum:
            raise FMUError(f"{place} is {number:g}, above its maximum of {variable.maximum:g}.")
        return (value if isinstance(value, int) else int(number)) if whole else number

    def stepping(self, step: float, substeps: int = 1) -> Stepping:
        """How to follow a plant's `step`. Where nothing else decides, it is divided into `substeps`."""
        archive, name = self.archive, self.path.name
        if self.step is not None and not 0 < self.step < math.inf:
            raise FMUError(f"{name}: its step must be a positive number of seconds, not {self.step}.")
        own = self.step or step
        interface, warnings = self._choose_interface(own)
        share = self._share(own, step) if self.step else Fraction(1, substeps)
        if interface == "model-exchange":
            return Stepping(interface, share, False, tuple(warnings))

        grid, certain = self.grid()
        preferred = archive.description.experiment.get("stepSize", 0.0)
        adaptive = any(tool in archive.description.tool for tool in _ADAPTIVE_TOOLS)
        if grid is not None and _on_grid(own, grid):
            if self.interface == "auto" and len(archive.description.interfaces) > 1:
                warnings.append(
                    f"{name} runs on its own fixed-step solver, which has no error control. "
                    'With interface = "model-exchange" it would run under CVode.'
                )
            if not archive.description.interfaces[interface].variable_step:
                share = self._share(grid, step)
            elif self.step is None:  # the fewest equal parts that are each a whole number of its steps
                count = round(step / grid)
                parts = (n for n in range(substeps, min(count, 100 * substeps)) if count % n == 0)
                share = Fraction(1, next(parts, count))
        elif grid is not None:
            if certain or self.step is None:
                raise FMUError(
                    f"{name} has a fixed step of {grid:g} s and cannot take a step of {own:g} s. "
                    f"Use a whole multiple of it, such as {max(1, round(own / grid)) * grid:.10g} s."
                )
            warnings.append(f"{name} may snap its step of {own:g} s to its own grid of {grid:g} s.")
        elif archive.explicit_euler:
            if self.step is None and self.interface == "auto":
                # As many as can be afforded: the error falls only in proportion.
                share = Fraction(1, 1000 if archive.description.states <= 10 else 100)
            warnings.append(
                f"{name} takes explicit Euler steps of {float(share) * step:g} s, which can be wrong with no "
                "error. Check the result by halving its step, or export it with --fmiFlags=s:cvode."
            )
        elif archive.misses_events:
            warnings.append(
                f"{name} notices events only every {float(share) * step:g} s, which can be wrong with no "
                "error. Check the result by halving its step, or run it as model exchange."
            )
        elif preferred > 0 and not adaptive and not _on_grid(float(share) * step, preferred):
            warnings.append(
                f"{name} prefers steps of {preferred:g} s, and {float(share) * step:g} s is no multiple of "
                "that. If it has a fixed-step solver, its outputs will be off in time."
            )
        return Stepping(interface, share, grid is not None, tuple(warnings))

    def _share(self, own: float, step: float) -> Fraction:
        if _on_grid(step, own):
            return Fraction(1, round(step / own))
        if _on_grid(own, step):
            return Fraction(round(own / step))
        raise FMUError(
            f"{self.path.name}: its step of {own:g} s does not fit the plant's step of {step:g} s. "
            "Make one a whole multiple of the other."
        )

    def _choose_interface(self, step: float) -> tuple[InterfaceName, list[str]]:
        archive, name = self.archive, self.path.name
        offered = list(archive.description.interfaces)
        if not offered:
            raise FMUError(f"{name} offers neither co-simulation nor model exchange. Export it as either.")
        if self.interface != "auto":
            if self.interface not in offered:
                raise FMUError(
                    f'{name} has no "{self.interface}" interface. It offers: {", ".join(offered)}.'
                )
            return self.interface, []
        if len(offered) == 1:
            return offered[0], []
        grid, _ = self.grid()
        if archive.explicit_euler:
            reason = "is explicit Euler"
        elif archive.cvode_without_states:
            reason = "fails when there is no continuous state"
        elif archive.misses_events:
            reason = "notices events only at the end of a step"
        elif grid is not None and not _on_grid(step, grid):
            reason = f"takes only multiples of {grid:g} s"
        else:
            return "co-simulation", []
        return "model-exchange", [f"{name} runs as model exchange because its co-simulation side {reason}."]

    def stop_time(self, start: float, duration: float | None, step: float) -> float | None:
        """The stop time to declare to the FMU, on its own clock, for a run of this duration.

        It lies a step beyond the run, since a step that passes it by a rounding error is refused.
        EnergyPlus wants a whole number of days, and a year stands in for a duration that is not known.
        """
        if any(tool in self.archive.description.tool for tool in _WHOLE_DAY_TOOLS):
            return start + _DAY * (365 if duration is None else max(1, math.ceil(duration / _DAY - 1e-9)))
        return None if duration is None else start + duration + step

    def grid(self) -> tuple[float | None, bool]:
        """The step of which the co-simulation side takes only multiples, and whether it says so itself."""
        description = self.archive.description
        side = description.interfaces["co-simulation"]
        if side.internal_step is not None and side.internal_step > 0:
            return side.internal_step, True
        preferred = description.experiment.get("stepSize", 0.0)
        declared = not side.variable_step
        if preferred > 0 and (declared or any(tool in description.tool for tool in _SNAPPING_TOOLS)):
            return preferred, declared
        return None, False


def suggest(name: str, names: list[str], noun: str, others: Iterable[str] = ()) -> str:
    """A sentence that offers the nearest of `names`, else of `others`, else lists `names`."""
    for candidates in (names, list(others)):
        if elements := [other for other in candidates if other.startswith(f"{name}[")]:
            return f'It is an array: name one element, such as "{elements[0]}".'
        folded = {other.casefold(): other for other in reversed(candidates)}
        if close := difflib.get_close_matches(name.casefold(), folded, n=1):
            return f'Did you mean "{folded[close[0]]}"?'
    if not names:
        return f"It has no {noun}s."
    return f"Its {noun}s are: {', '.join(names[:12])}{', and more' if len(names) > 12 else ''}."


def _objection(variable: Variable, role: VariableRole) -> str:
    """Why the variable cannot play this role, or nothing."""
    if not variable.numeric and not (role == "parameter" and variable.type == "String"):
        return f"it is a {variable.type}, not a number"
    if role == "input" and variable.causality != "input":
        return f"its causality is {variable.causality}"
    if role == "parameter":
        if variable.causality == "structuralParameter":
            return "it is structural. Change it in the model and export the FMU again"
        if variable.variability == "constant":
            return "it is a constant. Change it in the model and export the FMU again"
        if variable.initial == "calculated" or variable.causality == "calculatedParameter":
            return "the FMU calculates it. Set the parameters it depends on, or change it in the model"
    return ""


def _on_grid(step: float, grid: float) -> bool:
    return math.isclose(step / grid, round(step / grid), rel_tol=1e-9)
