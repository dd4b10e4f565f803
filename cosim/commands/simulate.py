"""Running an FMU in open loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controllers.signals import Array
from cosim.engine.rig import open_rig
from cosim.engine.runs import filled
from cosim.engine.step_check import check_step as compare_half_step
from cosim.errors import InputError, did_you_mean, nearest
from cosim.files import check_inputs_survive
from cosim.progress import say, stage
from cosim.study import Study
from cosim.study.loading import command_study
from cosim.tables import read_table, write_table
from fmu import Assembly


def simulate_fmu(
    fmu: str | Path,
    step: float,
    stop: float,
    output: str | Path | None = None,
    *,
    inputs: str | Path | None = None,
    values: Mapping[str, float | int | bool | str] | None = None,
    record: Sequence[str] = (),
    interpolate: bool = False,
    check_step: bool = False,
    compile: bool = False,
    timeout: float = 60.0,
) -> dict[str, Array]:
    """Columns of time, the outputs, the variables in `record` and the inputs, also written to `output`.

    `inputs` is a file with a column for each input that varies, held between its rows unless `interpolate`.
    `values` sets parameters and constant inputs; other inputs keep their start values.
    If the FMU fails, the rows so far are written before `SimulationError` is raised.
    """
    fmu, log = Path(fmu), None if inputs is None else Path(inputs)
    if output is not None:
        check_inputs_survive([Path(output)], [fmu, *([log] if log else [])])
    assembly = Assembly.of(fmu)
    parameters = dict(values or {})
    disturbances = _inputs(assembly, parameters, log, "linear" if interpolate else "hold")
    outputs = [variable.name for variable in assembly.variables("output") if variable.type != "String"]
    recorded = [name for name in dict.fromkeys([*outputs, *record]) if name not in disturbances]
    study = command_study(
        {
            "plant": {"fmu": fmu, "parameters": parameters, "compile": compile, "timeout": timeout},
            "simulation": {"step": step, "stop": stop},
            "disturbances": disturbances,
            "recorded": {_column(name): {"variable": name} for name in recorded},
        }
    )
    return _simulate(study, None if output is None else Path(output), check_step)


def _column(variable: str) -> str:
    return "fmu.time" if variable == "time" else variable


def _inputs(
    assembly: Assembly, values: dict[str, Any], log: Path | None, interpolation: str
) -> dict[str, Any]:
    """A source for each input. Those found in `values` are taken out of it, which leaves the parameters."""
    starts = {
        variable.name: variable.start or 0.0
        for variable in assembly.variables("input")
        if variable.type != "String"
    }
    logged = (
        _logged_inputs(log, list(starts), [variable.name for variable in assembly.variables("output")])
        if log
        else []
    )
    settable = [*starts, *(variable.name for variable in assembly.variables("parameter"))]
    for name in values:
        if name not in settable and nearest(name, settable) in starts:
            raise InputError(f'The FMU has no parameter or input "{name}".{did_you_mean(name, settable)}')
    sources: dict[str, Any] = {}
    for name, start in starts.items():
        if name in logged and name not in values:
            sources[name] = {"file": log, "column": name, "interpolation": interpolation}
        else:
            sources[name] = {"value": values.pop(name, start)}
        sources[name] |= {"measured": False}
    return sources


def _logged_inputs(log: Path, inputs: list[str], outputs: list[str]) -> list[str]:
    names = [name for name in read_table(log).names if name.lower() != "time"]
    found = [name for name in names if name in inputs]
    absent = [name for name in inputs if name not in found]
    for name in names:
        if name not in (*inputs, *outputs) and nearest(name, absent):
            raise InputError(f'{log.name}: the FMU has no input "{name}".{did_you_mean(name, absent)}')
    if not found:
        raise InputError(
            f"{log.name} has no column named after an input of the FMU: {', '.join(inputs) or 'it has none'}."
        )
    if absent:
        say(f"{log.name} has no column for {', '.join(absent)}: held constant.", warning=True)
    return found


def _simulate(study: Study, output: Path | None, check_step: bool) -> dict[str, Array]:
    with open_rig(study) as rig:
        for warning in rig.warnings:
            say(warning, warning=True)
        rows = rig.empty_rows(len(rig.time))
        try:
            with stage("Simulating", lambda: filled(rows) / len(rows)):
                outcome = rig.run(rig.scenario, None, rows)
        finally:
            columns = dict(zip(rig.wiring.columns, rows[: filled(rows)].T.copy(), strict=True))
            if output is not None and filled(rows):
                write_table(output, columns)
        for warning in outcome.warnings:
            say(f"The plant warns: {warning}", warning=True)
        if check_step and rig.wiring.outputs:
            note = compare_half_step(rig, rig.scenario, columns)
            say(note.text, warning=note.warning)
    return columns
