"""The pre-flight check of an FMU: what it offers, and whether it runs here."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from fmu.errors import FMUError, SimulationError
from fmu.runtime.assembly import Assembly, Port
from fmu.runtime.binary import has_sources, shipped_platforms
from fmu.runtime.description import Variable


@dataclass(frozen=True)
class Inspection:
    """`problems` keep the FMU from running here, and `warnings` do not. All text is the FMU's, unescaped."""

    path: Path
    sha256: str
    model: str
    description: str
    fmi_version: str
    tool: str
    platforms: list[str]
    sources: bool
    capabilities: dict[str, list[str]]  # for each interface, the FMI flags that it declares true
    interface: str | None  # the one that a run would use
    fixed_step: float | None
    experiment: dict[str, float]
    states: int
    variables: list[Variable]
    units: list[str]
    loads: bool
    problems: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        public = [field.name for field in fields(Variable) if field.repr]
        variables = [{name: getattr(variable, name) for name in public} for variable in self.variables]
        return {"format": 1, **vars(self), "path": str(self.path), "variables": variables}


def inspect_fmu(path: Path | str, *, compile: bool = False, timeout: float = 30.0) -> Inspection:
    """Describe an FMU, and try to load and initialise it in a worker process.

    Parameters
    ----------
    path : str or Path
        The .fmu file.
    compile : bool, default False
        Whether its C sources may be compiled if it has no binary for this machine.
    timeout : float, default 30
        The seconds that it may take to initialise.

    Returns
    -------
    Inspection
        `.loads` says whether it runs here, and `.problems` why not. It also has `.warnings`, `.variables`
        and `.to_dict()`.

    Raises
    ------
    FMUError
        Only for a file that is no FMU, or is refused as unsafe to unpack.

    Examples
    --------
    >>> from cosim import build_fmu, inspect_fmu
    >>> found = inspect_fmu(build_fmu("ThermoLoop.Solar.LumpedField").path)
    >>> found.loads, [variable.name for variable in found.variables if variable.causality == "input"]
    (True, ['T_in', 'T_amb', 'q', 'irradiance'])
    """
    assembly = Assembly.of(path, compile=compile)
    (member,) = assembly.members.values()
    archive = member.archive
    description = archive.description
    grid = member.grid()[0] if "co-simulation" in description.interfaces else None
    step = grid or abs(description.experiment.get("stepSize", 1.0))
    interface, problems, warnings = None, [], []
    try:
        interface = member.stepping(step).interface
        warnings += assembly.check(step)
        warnings += _try_to_start(assembly, step, timeout)
    except (FMUError, SimulationError) as error:
        problems.append(str(error))
    # Here every departure from the standard is listed, where a run records only the first.
    warnings = [warning for warning in warnings if "fails FMI validation" not in warning]
    warnings += [f"{archive.name} fails FMI validation: {violation}" for violation in archive.violations]
    variables = list(description.variables.values())
    return Inspection(
        path=archive.path,
        sha256=archive.digest,
        model=description.model,
        description=description.summary,
        fmi_version=f"{description.version}.0",
        tool=description.tool,
        platforms=shipped_platforms(archive),
        sources=has_sources(archive),
        capabilities={name: sorted(side.flags) for name, side in description.interfaces.items()},
        interface=interface,
        fixed_step=grid,
        experiment=dict(description.experiment),
        states=description.states,
        variables=variables,
        units=sorted({variable.unit for variable in variables} - {""}),
        loads=not problems,
        problems=problems,
        warnings=warnings,
    )


def _try_to_start(assembly: Assembly, step: float, timeout: float) -> list[str]:
    import numpy as np

    from fmu.runtime.runner import Runner

    with Runner(isolated=True, timeout=timeout) as runner:
        runner.run(partial(_instantiate, assembly, step), np.empty((0, 1)))
        try:
            runner.run(partial(_initialise, assembly, step), np.empty((0, 1)))
        except SimulationError as error:  # which other inputs or parameters may well cure
            return [f"{assembly.name} loads, but does not start from its own start values. {error}"]
    return []


def _instantiate(assembly: Assembly, step: float, _rows: object) -> None:
    from fmu.runtime import fmu_log
    from fmu.runtime.instance import Failure
    from fmu.runtime.plant import new_instance

    (member,) = assembly.members.values()
    fmu_log.recorder.opened(assembly.name, [])
    try:
        new_instance(member, member.stepping(step).interface, 0.0, None).instantiate()
    except Failure as failure:
        raise SimulationError(f"{failure}. It may need a licence, or its tool.") from None


def _initialise(assembly: Assembly, step: float, _rows: object) -> None:
    from fmu.runtime.plant import Plant

    with Plant(
        assembly, [], [Port(output.name) for output in assembly.variables("output")], step, []
    ) as plant:
        plant.read()
