"""The arguments of `design`, checked against the FMU before any run."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.commands.design.budget import Budget, MeteredBench
from cosim.commands.design.draft import Draft, tidy
from cosim.engine.rig import make_rig
from cosim.errors import InputError, did_you_mean
from cosim.study.assembling import assemble
from fmu import Assembly, Runner

Ranges = Mapping[str, tuple[float, float]]
MOST_SIGNALS = 16
"""Of each kind. The experiments grow with the square of their number."""
MOST_STEPS = 1_000_000_000
"""Days of work."""
MOST_NOISE = 1e30
"""Its variance must not overflow."""


@dataclass(frozen=True)
class Request:
    draft: Draft
    """A study that can run the plant, with no set points or controllers yet."""
    budget: Budget
    grid: float | None
    """The step of which the FMU takes only multiples, if there is one."""
    step: float | None
    at: Mapping[str, float]
    """What the user has fixed."""
    switches: Mapping[str, bool]
    """The Boolean inputs that the user has not set, with their start values."""
    duration: float
    """Of the FMU's default experiment."""
    idle: list[str]
    """The other inputs that keep their start values."""
    runner: Runner
    """One for all the runs, since a vendor's FMU needs a worker process, which takes seconds to start."""

    def bench(self, draft: Draft) -> MeteredBench:
        study = draft.study()
        bench = make_rig(study, assemble(study), self.runner).bench
        return MeteredBench(bench, self.budget, bench.loop)


def check_request(
    fmu: Path,
    manipulate: Ranges,
    control: Iterable[str],
    *,
    values: Mapping[str, Any],
    compile: bool,
    step: float | None,
    start: float | None,
    at: Mapping[str, float],
    disturb: Ranges,
    noise: Mapping[str, float],
    budget: int | None,
) -> Request:
    if not fmu.is_file():
        raise InputError(f"There is no file {fmu}.")
    assembly = Assembly.of(fmu)
    inputs = {variable.name: variable for variable in assembly.variables("input")}
    if not manipulate:
        raise InputError(f"Name an input to manipulate, with its range. {fmu.name} has: {listed(inputs)}.")
    outputs = _outputs(assembly, control)
    if max(len(manipulate) + len(disturb), len(outputs)) > MOST_SIGNALS:
        raise InputError(f"design takes at most {MOST_SIGNALS} inputs and as many outputs. Split the plant.")
    roles = {"manipulated": manipulate, "controlled": outputs, "disturbed": disturb, "set": values}
    first_role: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if (other := first_role.setdefault(name, role)) != role:
                raise InputError(f'"{name}" is both {other} and {role}. Leave one out.')

    ranges = {name: _range(assembly, name, *ends) for name, ends in {**manipulate, **disturb}.items()}
    initial = {name: tidy(sum(ends) / 2) for name, ends in ranges.items()}
    for name in manipulate:
        # The maker's start value is likely a good place to work, if it leaves room to move both ways.
        (low, high), typical = ranges[name], assembly.variable(name, "input").start
        if isinstance(typical, int | float) and abs(typical - initial[name]) <= 0.35 * (high - low):
            initial[name] = float(typical)
    for name, value in at.items():
        if name not in ranges:
            hint = did_you_mean(name, ranges)
            raise InputError(
                f'--at: "{name}" is neither manipulated nor disturbed; --set holds others.{hint}'
            )
        low, high = ranges[name]
        if not (low < value < high or (name in disturb and low <= value <= high)):
            raise InputError(f"--at: {name} = {value:g} must lie inside its range, {low:g} to {high:g}.")
        initial[name] = float(value)
    for name, size in noise.items():
        if name not in (sensors := [*outputs, *disturb]):
            raise InputError(
                f'--noise: "{name}" is neither controlled nor disturbed.{did_you_mean(name, sensors)}'
            )
        if not 0 <= size <= MOST_NOISE:
            raise InputError(f"--noise: the standard deviation of {name} cannot be {size:g}.")
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"--step must be a positive number of seconds, not {step:g}.")
    if start is not None and not math.isfinite(start):
        raise InputError(f"--start must be a number of seconds, not {start:g}.")
    if budget is not None and not 1 <= budget <= MOST_STEPS:
        raise InputError(f"--budget must be a positive number of steps, up to {MOST_STEPS:,}, not {budget}.")

    member = assembly.members["plant"]
    description = member.archive.description
    grid = member.grid()[0] if "co-simulation" in description.interfaces else None
    parameters = {name: value for name, value in values.items() if name not in inputs}
    draft = Draft(
        fmu=fmu,
        plant=({"parameters": parameters} if parameters else {}) | ({"compile": True} if compile else {}),
        ranges={u: ranges[u] for u in manipulate},
        disturbances={d: ranges[d] for d in disturb},
        outputs=outputs,
        held={name: value for name, value in values.items() if name in inputs},
        noise={name: float(size) for name, size in noise.items() if size},
        start=float(description.experiment.get("startTime", 0.0) if start is None else start),
        step=float(step or grid or description.experiment.get("stepSize") or 1.0),
        initial=initial,
        levels=[dict.fromkeys(outputs, 0.0) | {d: initial[d] for d in disturb}],
    )
    free = [variable for name, variable in inputs.items() if name not in first_role]
    return Request(
        draft,
        Budget.of(member, budget),
        grid,
        step,
        at,
        switches={each.name: bool(each.start) for each in free if each.type == "Boolean"},
        duration=description.experiment.get("stopTime", 0.0) - description.experiment.get("startTime", 0.0),
        idle=[each.name for each in free if each.type != "Boolean"],
        runner=Runner(isolated=not assembly.trusted),
    )


def listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:12]) + (", and more" if len(names) > 12 else "") if names else "none"


def _outputs(assembly: Assembly, control: Iterable[str]) -> list[str]:
    offered = [variable.name for variable in assembly.variables("output")]

    def between_commas(text: str) -> list[str]:
        """A comma separates outputs, unless it is part of a name such as T[1,2]."""
        parts = [part.strip() for part in text.split(",")]
        return parts if text not in offered and parts[0] in offered else [text]

    outputs = list(dict.fromkeys(name for text in control for name in between_commas(text)))
    if not outputs:
        raise InputError(f"Name an output to control. {assembly.name} has: {listed(offered)}.")
    for name in outputs:
        assembly.variable(name, "output")
    return outputs


def _range(assembly: Assembly, name: str, low: float, high: float) -> tuple[float, float]:
    variable = assembly.variable(name, "input")
    if not (math.isfinite(high - low) and low < high):
        raise InputError(f'The range of "{name}" needs a finite MIN below its MAX, not {low:g}:{high:g}.')
    if variable.type == "Boolean":
        raise InputError(
            f'"{name}" is a switch, and design needs an input that can take any value. '
            "In a study, give it levels = [0, 1]."
        )
    return float(low), float(high)
