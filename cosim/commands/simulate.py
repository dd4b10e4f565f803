"""Running an FMU in open loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controllers.signals import Array
from cosim.engine.rig import Rig, open_rig
from cosim.engine.simulator import filled
from cosim.engine.step_check import check_step as compare_half_step
from cosim.errors import InputError, did_you_mean, nearest
from cosim.files import check_inputs_survive
from cosim.progress import say, stage
from cosim.study.loading import command_study
from cosim.tables import Log, Table, read_table, write_table
from fmu import Assembly


def simulate_fmu(
    fmu: str | Path,
    step: float,
    stop: float,
    output: str | Path | None = None,
    *,
    inputs: "Log | None" = None,
    values: Mapping[str, float | int | bool | str] | None = None,
    record: Sequence[str] = (),
    interpolate: bool = False,
    check_step: bool = False,
    compile: bool = False,
    timeout: float = 60.0,
    start: float = 0.0,
    time: str | None = None,
) -> dict[str, Array]:
    """Run an FMU in open loop.

    Parameters
    ----------
    fmu : str or Path
        The .fmu file.
    step : float
        The seconds between rows.
    stop : float
        The time of the last row, counted from the first.
    output : str or Path, optional
        A CSV file for the result. If the FMU fails, it gets the rows so far.
    inputs : str, Path or DataFrame, optional
        A log with a column for each input that varies, named as in the FMU. It must last the run.
    values : mapping, optional
        Parameters and constant inputs, in the FMU's units. Other inputs keep their start values.
    record : sequence of str
        Inner variables to return with the outputs.
    interpolate : bool, default False
        Whether to interpolate between the rows of `inputs`, instead of holding each.
    check_step : bool, default False
        Whether to run again at half the step, and warn if the outputs differ.
    compile : bool, default False
        Whether its C sources may be compiled if it has no binary for this machine.
    timeout : float, default 60
        The seconds that one step of a vendor's FMU may take.
    start : float, default 0
        The FMU's own clock at the first row. The times of `inputs` and of the result still count from 0.
    time : str, optional
        The time column of `inputs`, where its header does not make it plain.

    Returns
    -------
    dict of arrays
        By name: `time`, the outputs, the variables in `record` and the inputs.

    Raises
    ------
    SimulationError
        If the FMU fails.

    Examples
    --------
    >>> import pandas as pd
    >>> from cosim import build_fmu, simulate_fmu
    >>> field = build_fmu("ThermoLoop.Solar.LumpedField").path
    >>> cloud = pd.DataFrame({"time": [0, 60, 600], "irradiance": [800, 200, 200]})
    >>> columns = simulate_fmu(field, step=60, stop=600, inputs=cloud, values={"q": 0.008})
    >>> columns["irradiance"][:3].tolist(), bool(columns["T_out"][-1] < columns["T_out"][0])
    ([800.0, 200.0, 200.0], True)
    """
    fmu, log = Path(fmu), None if inputs is None else read_table(inputs, time=time)
    tables = {} if log is None else {log.path.absolute(): log}
    if output is not None:
        check_inputs_survive([Path(output)], [fmu, *tables])
    assembly = Assembly.of(fmu)
    parameters = dict(values or {})
    disturbances = _inputs(assembly, parameters, log, "linear" if interpolate else "hold")
    outputs = [variable.name for variable in assembly.variables("output")]
    if not outputs and not record:
        say(
            f"{fmu.name} declares no outputs. Name the variables to write with --record; "
            "`thermoloop inspect --all` lists them.",
            warning=True,
        )
    recorded = [name for name in dict.fromkeys([*outputs, *record]) if name not in disturbances]
    study = command_study(
        {
            "plant": {"fmu": fmu, "parameters": parameters, "compile": compile, "timeout": timeout},
            "simulation": {"step": step, "stop": stop, "start": start},
            "disturbances": disturbances,
            "recorded": {_column(name): {"variable": name} for name in recorded},
        }
    )
    with open_rig(study, tables) as rig:
        return _simulate(rig, None if output is None else Path(output), check_step)


def _column(variable: str) -> str:
    return "fmu.time" if variable == "time" else variable


def _inputs(
    assembly: Assembly, values: dict[str, Any], log: Table | None, interpolation: str
) -> dict[str, Any]:
    """A source for each input. Those found in `values` are taken out of it, which leaves the parameters."""
    starts = {variable.name: variable.start or 0.0 for variable in assembly.variables("input")}
    settable = [*starts, *(variable.name for variable in assembly.variables("parameter"))]
    for name in values:
        if name not in settable and nearest(name, settable) in starts:
            raise InputError(f'The FMU has no parameter or input "{name}".{did_you_mean(name, settable)}')
    sources: dict[str, Any] = {name: {"value": values.get(name, start)} for name, start in starts.items()}
    if log is not None:
        for name in _logged_inputs(log, assembly, list(values)):
            sources[name] = {"file": log.path.absolute(), "column": name, "interpolation": interpolation}
    for name in starts:
        values.pop(name, None)
    return {name: source | {"measured": False} for name, source in sources.items()}


def _logged_inputs(log: Table, assembly: Assembly, constants: list[str]) -> list[str]:
    inputs = [variable.name for variable in assembly.variables("input")]
    outputs = [variable.name for variable in assembly.variables("output")]
    found = [name for name in inputs if name in log]
    absent = [name for name in inputs if name not in (*found, *constants)]
    known = {name.casefold() for name in ("time", *inputs, *outputs)}
    for name in log.names:
        if name.casefold() not in known and (meant := nearest(name, absent)):
            raise InputError(
                f'{log.path.name}: the FMU has no input "{name}".{did_you_mean(name, absent)} '
                f"If not, give {meant} a value with --set."
            )
    if not found:
        listed = ", ".join(inputs) or "it has none"
        raise InputError(f"{log.path.name} has no column named after an input of the FMU: {listed}.")
    if absent:
        say(f"{log.path.name} has no column for {', '.join(absent)}: held constant.", warning=True)
    return [name for name in found if name not in constants]


def _simulate(rig: Rig, output: Path | None, check_step: bool) -> dict[str, Array]:
    def keep_rows() -> dict[str, Array]:
        columns = dict(zip(rig.wiring.columns, rows[: filled(rows)].T.copy(), strict=True))
        if output is not None and filled(rows):
            write_table(output, columns)
        return columns

    for warning in rig.warnings:
        say(warning, warning=True)
    rows = rig.empty_rows(len(rig.time))
    try:
        with stage("Simulating", lambda: filled(rows) / len(rows)):
            log = rig.run(rig.scenario, None, rows)
    except (Exception, KeyboardInterrupt):
        keep_rows()
        raise
    columns = keep_rows()
    for warning in log.warnings:
        say(f"The plant warns: {warning}", warning=True)
    if check_step and rig.wiring.outputs:
        note = compare_half_step(rig, rig.scenario, columns)
        say(note.text, warning=note.warning)
    return columns
