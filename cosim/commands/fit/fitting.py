"""From a plant, a log and some parameter names to their estimates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.commands.fit.least_squares import MOST_ITERATIONS, Problem, Solution
from cosim.commands.fit.replay import Replay, match_log
from cosim.commands.fit.result import FILES, Comparison, Estimate, Fit, write_fit
from cosim.errors import InputError
from cosim.files import check_inputs_survive, make_folder
from cosim.progress import describe_build, say, stage
from cosim.scoring.results import versions
from cosim.study.assembling import file_hash
from cosim.tables import Log, read_table
from fmu import Assembly, Runner, SimulationError, Variable
from fmu.export import build_fmu
from fmu.runtime import fmu_log
from fmu.runtime.description import REAL_TYPES, Value

CORRELATED = 0.99
POOR_FIT = 0.5
"""An RMS error above this share of the output's standard deviation earns a warning."""

Bounds = tuple[float, float] | None


def fit_parameters(
    plant: str | Path,
    log: Log,
    parameters: Mapping[str, Bounds],
    output: str | Path | None = None,
    *,
    sources: Sequence[str | Path] = (),
    columns: Mapping[str, str] | None = None,
    fixed: Mapping[str, Value] | None = None,
    step: float | None = None,
    time: str | None = None,
    warmup: float = 0.0,
    validate: "Log | Sequence[Log]" = (),
    compile: bool = False,
) -> Fit:
    """Estimate parameters by bounded least squares on the outputs, with the log's inputs applied.

    Parameters
    ----------
    plant : str or Path
        An .fmu file, or a Modelica model.
    log : str, Path or DataFrame
        The measured inputs and outputs, in any form that `cosim.tables.read_table` reads.
    parameters : mapping of str to (float, float) or None
        The bounds of each parameter to estimate, or None for those that the FMU declares.
    output : str or Path, optional
        A folder for fit.json, fit.csv and report.html.
    sources : sequence of str or Path
        The Modelica files or packages that hold the model.
    columns : mapping of str to str, optional
        The log's column for each FMU variable that it calls by another name.
    fixed : mapping, optional
        Values of other parameters and of constant inputs, and first guesses of those estimated.
    step : float, optional
        Seconds to resample the log to, or between its rows if it has no times.
    time : str, optional
        The log's time column, as for `read_table`.
    warmup : float
        Seconds at the start that are simulated but not scored.
    validate : str, Path, DataFrame or a sequence of them
        Logs on which the result is scored, and not fitted.
    compile : bool
        Whether an FMU that has only sources may be compiled.

    Returns
    -------
    Fit
        `.values` by name, `.parameters` with their 95 % intervals, `.rmse` and `.validation_rmse` by
        output, and `.warnings`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from pathlib import Path
    >>> _ = Path("Lag.mo").write_text(
    ...     "model Lag parameter Real tau = 5; input Real u; output Real y(start = 0, fixed = true);"
    ...     " equation tau * der(y) = u - y; end Lag;"
    ... )
    >>> time = np.arange(60.0)
    >>> log = pd.DataFrame({"time": time, "u": 1.0, "y": 1 - np.exp(-time / 12)})
    >>> round(fit_parameters("Lag.mo", log, {"tau": (1, 100)}).values["tau"], 1)
    12.0
    """
    if not parameters:
        raise InputError("Name at least one parameter to estimate, with --parameter NAME[=MIN:MAX].")
    if not 0 <= warmup < math.inf:
        raise InputError(f"The warm-up must be a number of seconds from zero, not {warmup:g}.")
    held_out = validate if isinstance(validate, Sequence) and not isinstance(validate, str) else [validate]
    tables = [read_table(each, time=time) for each in (log, *held_out)]
    fixed = dict(fixed or {})
    path, constants = _fmu(str(plant), sources, {k: v for k, v in fixed.items() if k not in parameters})
    assembly = Assembly.of(path, parameters=constants, compile=compile)
    variables = [assembly.variable(name, "parameter") for name in parameters]
    guesses = [fixed.get(name) for name in parameters]
    start, lower, upper, sizes = np.array(list(map(_search_range, variables, parameters.values(), guesses))).T
    replays = [match_log(table, assembly, columns or {}, constants, step, warmup) for table in tables]
    if np.isfinite(replays[0].scored).sum() <= len(parameters):
        raise InputError(f"{tables[0].path} has too few readings to estimate {len(parameters)} parameters.")
    if output is not None:
        check_inputs_survive([Path(output, name) for name in FILES], [table.path for table in tables])
        make_folder(Path(output))
    warnings = [text for replay in replays for text in (*assembly.check(replay.step), *replay.warnings)]

    with Runner(isolated=not assembly.trusted) as runner, stage("Fitting"):

        def simulate(replay: Replay, values: Array) -> Array:
            settings = constants | dict(zip(parameters, values.tolist(), strict=True))
            rows = replay.empty_rows()
            runner.run(partial(replay.play, Assembly.of(path, parameters=settings, compile=compile)), rows)
            return rows[:, 1:]

        def attempt(replay: Replay, values: Array) -> Array:
            try:
                return simulate(replay, values)
            except SimulationError as error:
                warnings.append(f"The run on {replay.path.name} failed: {error}")
                return np.full_like(replay.measured, np.nan)

        problem = Problem(partial(simulate, replays[0]), replays[0].scored, lower, upper, sizes)
        try:
            solution = problem.solve(start)
        except SimulationError as error:
            raise SimulationError(
                f"The model does not run at the first guess; --set gives another. {error}"
            ) from None
        comparisons = []
        for replay in replays:
            comparisons.append(Comparison(replay, attempt(replay, start), attempt(replay, solution.values)))
            # Only those of the last run, with the estimates: the search may have strayed anywhere.
            warnings += [f"On {replay.path.name} the plant warns: {text}" for text in fmu_log.warnings()]

    estimates = {
        name: _estimate(solution, i, variables[i], float(start[i]), (float(lower[i]), float(upper[i])))
        for i, name in enumerate(parameters)
    }
    warnings += _doubts(estimates, solution, comparisons[0])
    fit = Fit(estimates, list(dict.fromkeys(warnings)), comparisons)
    for warning in fit.warnings:
        say(warning, warning=True)
    if output is not None:
        provenance = {
            "plant": plant,
            "log": tables[0].path,
            "fixed": fixed,
            "columns": dict(columns or {}),
            "step": replays[0].step,
            "warmup": warmup,
            "fmu_sha256": file_hash(path),
            "versions": versions(),
        }
        write_fit(fit, Path(output), f"{Path(plant).name} fitted to {tables[0].path.name}", provenance)
    return fit


def _fmu(plant: str, sources: Sequence[str | Path], fixed: dict[str, Value]) -> tuple[Path, dict[str, Value]]:
    """The FMU, and those of the fixed values that are not compiled into it."""
    if plant.lower().endswith(".fmu"):
        return Path(plant), fixed
    with stage(f"Building {plant}"):
        build = build_fmu(plant, sources=sources)
        inputs = {variable.name for variable in Assembly.of(build.path).variables("input")}
        if settings := {name: value for name, value in fixed.items() if name not in inputs}:
            build = build_fmu(plant, sources=sources, parameters=settings)
    say(describe_build(plant, build))
    return build.path, {**build.parameters, **{name: fixed[name] for name in inputs & set(fixed)}}


def _search_range(variable: Variable, bounds: Bounds, guess: Value | None) -> tuple[float, ...]:
    """The first guess, both bounds and a typical size."""
    name = variable.name
    if variable.type not in REAL_TYPES or variable.causality == "input":
        kind = "an input" if variable.causality == "input" else f"of type {variable.type}"
        raise InputError(f'"{name}" is {kind}. Only real parameters and start values can be estimated.')
    lower, upper = bounds or (-math.inf, math.inf)
    least = -math.inf if variable.minimum is None else variable.minimum
    most = math.inf if variable.maximum is None else variable.maximum
    if not max(lower, least) < min(upper, most) or not lower < upper:
        raise InputError(
            f'"{name}" has no room between {lower:g} and {upper:g}. Give the lower bound first, '
            f"within the FMU's limits of {least:g} and {most:g}."
        )
    lower, upper = max(lower, least), min(upper, most)
    if guess is not None and (isinstance(guess, str) or not lower <= guess <= upper):
        raise InputError(f'The first guess of "{name}" must lie from {lower:g} to {upper:g}, not at {guess}.')
    start = float((variable.start or 0.0) if guess is None else guess)
    width = upper - lower
    if not lower <= start <= upper:
        start = (lower + upper) / 2 if math.isfinite(width) else min(max(start, lower), upper)
    # A width of 1e15 or more stands for no bound.
    return start, lower, upper, abs(start) or variable.nominal or (width / 10 if width < 1e15 else 1.0)


def _estimate(
    solution: Solution, index: int, variable: Variable, start: float, bounds: tuple[float, float]
) -> Estimate:
    value, margin = float(solution.values[index]), float(solution.margins[index])
    status = "at a bound" if solution.at_bound[index] else "ok"
    status = "not separable" if solution.entangled[index] else status
    status = status if solution.effective[index] else "no effect"
    interval = max(value - margin, bounds[0]), min(value + margin, bounds[1])
    return Estimate(value, interval, start, bounds, variable.unit, status)


def _doubts(estimates: Mapping[str, Estimate], solution: Solution, fitted: Comparison) -> Iterator[str]:
    if not solution.converged:
        yield f"The search had not settled after {MOST_ITERATIONS} steps. Start again from the estimates."
    for name, estimate in estimates.items():
        if estimate.status == "no effect":
            yield f'"{name}" has no effect on the logged outputs, and was left at {estimate.value:g}.'
        elif estimate.status == "at a bound":
            yield f'"{name}" ended at a bound, {estimate.value:.4g}. Widen it, or check the model.'
    if entangled := [f'"{name}"' for name, e in estimates.items() if e.status == "not separable"]:
        yield f"This log cannot determine {' and '.join(entangled)} separately. Leave one of them out."
    for (i, first), (j, second) in combinations(enumerate(estimates), 2):
        if abs(solution.correlation[i, j]) > CORRELATED and not solution.entangled[[i, j]].any():
            yield (
                f'"{first}" and "{second}" have nearly the same effect (correlation '
                f"{solution.correlation[i, j]:.3f}). Use their estimates only together."
            )
    spreads = np.nanstd(fitted.replay.scored, axis=0)
    for (name, rmse), spread in zip(fitted.rmse(fitted.after).items(), spreads, strict=True):
        if rmse > POOR_FIT * spread > 0:
            yield (
                f'The fit of "{name}" is poor: an RMS error of {rmse:.3g} in a signal that varies by '
                f"{spread:.3g}. Check the units, the start values and the first guesses."
            )
