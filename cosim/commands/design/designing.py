"""`design_controllers`: explore, plan, identify, test, run and write."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from controllers import Note
from controllers.identification import Identification, LinearModel
from cosim.commands.design import findings
from cosim.commands.design.commissioning import Attempt, Commissioning, study_holds
from cosim.commands.design.draft import Draft
from cosim.commands.design.exploring import explore
from cosim.commands.design.planning import Plan, make_plan
from cosim.commands.design.request import Request, check_request
from cosim.commands.design.sequence import LONGEST_HOLD, SHORTEST_HOLD
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.trials import Trial
from cosim.commands.design.tunings import Tunings
from cosim.commands.design.verdict import Criterion, Trouble
from cosim.commands.results import Results
from cosim.commands.run import choose_controllers, run_controllers
from cosim.files import make_folder, publishing, replacing
from cosim.parallel import worker_pool
from cosim.progress import say, stage
from cosim.study.saved_models import MODEL_FILE
from fmu.cache import cache_dir


def design_controllers(
    fmu: str | Path,
    manipulate: Mapping[str, tuple[float, float]],
    control: Iterable[str],
    output: str | Path | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    compile: bool = False,
    step: float | None = None,
    start: float | None = None,
    at: Mapping[str, float] | None = None,
    disturb: Mapping[str, tuple[float, float]] | None = None,
    noise: Mapping[str, float] | None = None,
    budget: int | None = None,
) -> Results:
    """Tune `pi` and `mpc` for an FMU, and stress them over the range of set points that it can hold.

    Parameters
    ----------
    fmu
        The plant's `.fmu` file.
    manipulate
        The lowest and the highest value of each input that the controllers may move.
    control
        The outputs to control.
    output
        A folder for what `run_study` writes, and for the `study.toml` and `model.json` that repeat the run.
    parameters
        Values for parameters, and for inputs that are to be held.
    compile
        Whether to compile an FMU that has only sources.
    step
        The sample time in seconds. The default follows from the plant's responses.
    start
        The FMU's clock at the start of every run, in seconds. The default is the FMU's own.
    at
        The operating point, by input or disturbance. The default is the middle of what can be held.
    disturb
        The range of each measured disturbance. It is identified, fed forward, and stepped to both ends.
    noise
        The standard deviation of the sensor of a controlled output or a disturbance.
    budget
        The most steps that the plant may take in all. The default follows from the FMU's size and solver.

    Returns
    -------
    Results
        As from `run_study`. `ok` says that both controllers passed every test, a run's `status` gives the
        cause of a failure, and `summary()["tests"]` has the table of tests.

    Raises
    ------
    controllers.DesignError
        If the plant cannot be controlled as asked. The message says why.

    Examples
    --------
    >>> import pathlib, cosim
    >>> source = "model Lag input Real u; output Real y(fixed = true); equation der(y) = u - y; end Lag;"
    >>> _ = pathlib.Path("Lag.mo").write_text(source)
    >>> plant = cosim.build_fmu("Lag", sources=["Lag.mo"]).path
    >>> cosim.design_controllers(plant, {"u": (0, 1)}, ["y"]).ok
    True
    """
    request = check_request(
        Path(fmu).absolute(),
        manipulate,
        [control] if isinstance(control, str) else control,
        values=parameters or {},
        compile=compile,
        step=step,
        start=start,
        at=at or {},
        disturb=disturb or {},
        noise=noise or {},
        budget=budget,
    )
    if output is not None:
        make_folder(Path(output))
    with worker_pool(), request.runner:
        plan, found = _plan(request)
        attempts, options = _commission(request, plan, found.model)
        setpoints = attempts["mpc"].setpoints
        holds = study_holds(plan, list(attempts.values()))
        draft = replace(plan.draft, levels=plan.levels(setpoints), holds=holds, controllers=options)
        model = json.dumps(found.model.to_dict(), indent=1)
        criterion = plan.criterion(setpoints)
        draft, results = _run(request, draft, _stored(model), criterion)
    results.notes += [Note(warning, warning=True) for warning in plan.warnings]
    _add_verdicts(results, draft, criterion, attempts, _extent(setpoints))
    remarks = [*_remarks(plan, setpoints, options), Note(f"The plant took {request.budget.spent:,} steps.")]
    for remark in remarks:
        say(remark.text, warning=remark.warning)
    results.notes += [remark for remark in remarks if remark.warning]
    results.tests += [*remarks, *plan.exhibits]
    results.runs["mpc"].exhibits.extend(found.exhibits)
    if output is not None:
        with stage("Writing the results"), publishing(Path(output), ["pi.csv", "mpc.csv"]) as staging:
            results.write_files(staging)
            _write_study({"study.toml": draft.text(), MODEL_FILE: model}, Path(output), staging)
    return results


def _plan(request: Request) -> tuple[Plan, Identification]:
    with request.budget.stage("Exploring the plant"):
        explored = explore(request)
        # The plan for an unstable plant needs its model, and the model of any other needs the plan.
        found = explored.identify(explored.draft) if explored.survey.unstable else None
        plan = make_plan(request, explored, found.model if found else None)
    for warning in plan.warnings:
        say(warning, warning=True)
    point = {**plan.draft.initial, **plan.setpoints.home}
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
    say(f"Operating point: {listed}. Sample time: {plan.draft.step:g} s.")
    return plan, found or explored.identify(plan.draft)


def _commission(
    request: Request, plan: Plan, model: LinearModel
) -> tuple[dict[str, Attempt], dict[str, dict[str, Any]]]:
    """Each controller's best attempt, and its keys in the study."""
    draft = plan.draft
    steered = replace(draft, ranges={**draft.ranges, **draft.disturbances}, disturbances={})
    tunings = Tunings(plan, model, request.bench(draft))
    attempts = Commissioning(plan, tunings, request.bench(steered)).run()
    return attempts, {
        name: tunings.options(name, attempt.slowdown if attempt.trials else 1)
        for name, attempt in attempts.items()
    }


def _run(request: Request, draft: Draft, model: Path, criterion: Criterion) -> tuple[Draft, Results]:
    """The study, within the budget. It is run once more if it shows that a hold is too short after all."""
    budget, count = request.budget, len(draft.controllers)

    def affordable() -> int:
        """Samples for the holds of one run, which has a last row besides."""
        return budget.samples_left(draft.step) // count - 1

    def run(holds: Sequence[int]) -> tuple[Draft, Results]:
        budget.spend(count * (sum(holds) + 1), draft.step)
        study = (timed := replace(draft, holds=holds)).study(model)
        return timed, run_controllers(study, choose_controllers(study, None, {}), None, runner=request.runner)

    share = min(affordable() / sum(draft.holds), 1)
    draft, results = run([max(int(share * hold), SHORTEST_HOLD) for hold in draft.holds])
    judged = [
        criterion.judge(draft.levels, draft.holds, each.columns) for each in results.runs.values() if each.ok
    ]
    early = {hold.start for holds in judged for hold in holds if hold.trouble == Trouble.CREEPS}
    longer = [
        max(hold, min(2 * hold, LONGEST_HOLD)) if start in early else hold
        for start, hold in zip(itertools.accumulate(draft.holds, initial=0), draft.holds, strict=False)
    ]
    return run(longer) if sum(draft.holds) < sum(longer) <= affordable() else (draft, results)


def _stored(model: str) -> Path:
    """In the cache, so that `results.study` can be run again even if nothing else is written."""
    path = cache_dir() / "models" / f"{hashlib.sha256(model.encode()).hexdigest()[:32]}.model.json"
    with replacing(path) as draft:
        draft.write_text(model, encoding="utf-8")
    return path


def _extent(setpoints: SetpointRange) -> str:
    return ", ".join("{} from {:.6g} to {:.6g}".format(y, *setpoints.extent(y)) for y in setpoints.home)


def _remarks(plan: Plan, setpoints: SetpointRange, options: Mapping[str, Mapping[str, Any]]) -> list[Note]:
    notes = []
    if plan.cycle:
        notes.append(
            Note(
                f"The plant moves by itself, with a cycle of {plan.cycle:.5g} s. The tests last whole cycles."
            )
        )
    if plan.holdable:
        low, high = plan.holdable
        notes.append(Note(f"In open loop, {plan.draft.outputs[0]} can be held from {low:.5g} to {high:.5g}."))
    if "schedule" in options["pi"]:
        notes.append(
            Note("The plant's gain varies too much for one tuning, so pi is scheduled on its input.")
        )
    if setpoints != plan.setpoints:
        text = (
            f"The range that is safe is {_extent(setpoints)}. A test failed with {_extent(plan.setpoints)}."
        )
        notes.append(Note(text, warning=True))
    return notes


def _add_verdicts(
    results: Results, draft: Draft, criterion: Criterion, attempts: Mapping[str, Attempt], extent: str
) -> None:
    """The set-point steps are judged anew, on the rows that the user gets."""
    trials: dict[str, list[Trial]] = {}
    for name, run in results.runs.items():
        if not run.ok:
            continue
        judged = criterion.judge(draft.levels, draft.holds, run.columns)
        stressed = attempts[name].trials or [Trial("Stress tests")]
        trials[name] = [*findings.study_trials(judged, draft.outputs, extent), *stressed]
        run.exhibits[:0] = [
            findings.steps_table(judged, draft.step),
            *findings.stress_charts(stressed, results.loop),
        ]
        run.status = findings.status(trials[name], draft.step)
    table = findings.tests_table(trials, criterion, draft.step)
    broken = [
        [name, "Design", "FAIL", "", "", run.status]
        for name, run in results.runs.items()
        if name not in trials
    ]
    results.tests.append(replace(table, rows=[*table.rows, *broken]))


def _write_study(texts: Mapping[str, str], folder: Path, staging: Path) -> None:
    """Files of those names may hold the user's work, so they are kept under new ones."""
    earlier = {name: (folder / name).read_bytes() for name in texts if (folder / name).is_file()}
    if any(content != texts[name].encode() for name, content in earlier.items()):
        number = next(
            n
            for n in itertools.count(1)
            if not any((folder / name.replace(".", f".{n}.")).exists() for name in texts)
        )
        kept = {name: name.replace(".", f".{number}.") for name in earlier}
        for name, content in earlier.items():
            if MODEL_FILE in kept and name != MODEL_FILE:  # it keeps its own model
                content = content.replace(f'"{MODEL_FILE}"'.encode(), f'"{kept[MODEL_FILE]}"'.encode())
            (staging / kept[name]).write_bytes(content)
            say(f"The {name} that was in {folder} is kept as {kept[name]}.")
    for name, text in texts.items():
        (staging / name).write_bytes(text.encode())
