"""From what the open-loop tests found to a sample time and the set points to try."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from controllers import Chart, Curve, DesignError, ExperimentError, Panel
from controllers.exhibits import Exhibit, labelled
from controllers.identification import LinearModel, Survey
from controllers.identification.experiments.static_curve import StaticCurve, StaticTest
from controllers.pi.pairing import pair
from controllers.signals import Array
from controllers.tuning.settling import BAND
from cosim.commands.design.budget import Budget
from cosim.commands.design.draft import Draft, Level, tidy
from cosim.commands.design.exploring import Exploration
from cosim.commands.design.request import Request
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.verdict import WIDE_BAND, Criterion, smallest_steps

SAMPLES_PER_RISE = 10
MOST_SAMPLES_TO_SETTLE = 1000
"""For the slowest output, when a much quicker one would ask for more."""
SAMPLES_PER_CYCLE = (288, 720)
"""Of the plant's own motion: between five minutes and two for a day."""
SETTLING_TIMES_NEEDED, CYCLES_NEEDED = 100, 40
"""About as long as identification and all the tests take together, with some room for retuning."""
HOUR = 3600.0
"""The longest sample time, unless the plant takes months."""
CLOCK_STEPS = (10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)
SNAP = 50
"""A sample time of fewer than this of the FMU's preferred steps is made a whole number of them."""
MARGIN = 0.1
"""The share of a range that is left out at each end, where a loop would sit on its limit."""
DEPENDENT = 1e-3
"""Outputs cannot be set apart if their weakest direction has less than this of the strongest's gain."""
NONLINEAR = 2.0
"""A gain that varies more than this over the range uses up the margin of a single tuning."""


@dataclass(frozen=True)
class LocalResponse:
    """Of a single loop, to a unit step at one value of its input."""

    at: float
    time: Array
    curve: Array


@dataclass(frozen=True)
class Plan:
    draft: Draft
    """Its only level is the operating point."""
    survey: Survey
    setpoints: SetpointRange
    pairing: Mapping[str, str]
    """Given where there are spare inputs: the set points are those that the paired ones can hold."""
    cycle: float = 0.0
    """Seconds of the plant's own motion, if it has any."""
    holdable: tuple[float, float] | None = None
    """Of a single loop."""
    local: Sequence[LocalResponse] = ()
    """Across the range of a single loop that needs a schedule."""
    warnings: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = field(default_factory=list)

    @property
    def cycle_samples(self) -> int:
        return math.ceil(self.cycle / self.draft.step - 1e-9)

    def levels(self, setpoints: SetpointRange) -> list[Level]:
        """The operating point, each measured disturbance to its ends and back, and the set-point steps."""
        calm = {d: self.draft.initial[d] for d in self.draft.disturbances}
        home, *steps = [{**level, **calm} for level in setpoints.levels()]
        loads = [
            home | {d: value}
            for d, ends in self.draft.disturbances.items()
            for value in (*(end for end in ends if end != calm[d]), calm[d])
        ]
        # With a cycle every hold is long, and the first has shown the operating point throughout one.
        return [home, *loads, *(steps[:-1] if self.cycle and len(steps) > 2 else steps)]

    def criterion(self, setpoints: SetpointRange, noisy: bool = False) -> Criterion:
        share = WIDE_BAND if noisy or self.cycle or self.draft.noise else BAND
        steps = smallest_steps(setpoints.levels(), self.draft.outputs)
        return Criterion(
            {y: share * size for y, size in steps.items()}, self.draft.ranges, self.cycle_samples
        )


def make_plan(request: Request, found: Exploration, model: LinearModel | None) -> Plan:
    """Only an unstable plant needs a `model` here."""
    draft, static = found.draft, found.static
    survey = _as_if_stabilised(found.survey, model) if model else found.survey
    outputs, inputs = list(draft.outputs), list(draft.ranges)
    spans = np.ptp(list(draft.ranges.values()), axis=1)
    # Per input range; of an output that drifts, per second too.
    gains = np.array([[survey.gains[y][u] for u in inputs] for y in outputs]) * spans
    pairing = pair(gains, gains, outputs, inputs, {}) if len(inputs) > len(outputs) else {}
    gains *= np.isin(inputs, list(pairing.values()) or inputs)
    independent, warnings = _check_freedom(survey, gains, spans)
    speeds = dict(zip(outputs, (0.15 * np.abs(gains).max(axis=1)).tolist(), strict=True))
    cycle = static.scales.cycle if static else 0.0
    step = request.step or _sample_time(survey, speeds, cycle, draft.step, request)
    parts = math.ceil(step / (survey.longest_step or step))
    draft = replace(
        draft, step=step, plant={**draft.plant, "step": step / parts} if parts > 1 else draft.plant
    )
    draft = replace(draft, levels=[{**draft.levels[0], **survey.outputs}])
    plan = Plan(draft, found.survey, SetpointRange(survey.outputs, []), pairing, cycle)
    plan = replace(plan, warnings=[*found.warnings, *warnings])
    if static and len(outputs) == 1:
        u = pairing.get(outputs[0], inputs[0])
        return _single_loop(plan, static, u, u in request.at, request.budget)

    drifting = [*survey.integrating, *survey.unstable]
    moves = _moves(gains, np.isin(outputs, drifting), independent)
    excursions = [_excursion(found, survey, move, moved) for move, moved in moves]
    if independent or survey.unstable:
        for y in drifting:
            size, home = _travel(survey, y, speeds[y], step), survey.outputs[y]
            ends = [(1 - 2 * MARGIN) * (stop - home) for stop in found.stops.get(y, ())] or [-size, size]
            there, back = ({y: by} if abs(by) > MARGIN * np.ptp(ends) else {} for by in reversed(ends))
            excursions.append((there, back))
    elif drifting:  # they show one state, and move as it does
        slopes = {
            y: row[np.abs(gains[outputs.index(drifting[0])]).argmax()]
            for y, row in zip(outputs, gains, strict=True)
        }
        scale = _travel(survey, drifting[0], speeds[drifting[0]], step) / slopes[drifting[0]]
        excursions.append(_either_way({y: scale * slopes[y] for y in drifting if slopes[y]}))
    if not (excursions := [each for each in excursions if any(each)]):
        raise DesignError(
            f"No set points of {', '.join(outputs)} lie within reach all the time: the inputs are too weak "
            "for the plant's own swing."
        )
    precision = SetpointRange.precision if independent else 1e-3
    return replace(plan, setpoints=SetpointRange(survey.outputs, excursions, precision=precision))


def _single_loop(plan: Plan, static: StaticTest, u: str, pinned: bool, budget: Budget) -> Plan:
    draft, (y,) = plan.draft, plan.draft.outputs
    curve = static.curve(draft.initial, u, 0)
    low, high = curve.holdable
    if high - low < MARGIN * np.ptp(curve.outputs) / 4:
        raise DesignError(
            f"{u} is too weak for the plant's own swing: from {curve.inputs[0]:g} to {curve.inputs[-1]:g} it "
            f"moves {y} by {np.ptp(curve.outputs):.3g}, and {y} swings by {curve.motion:.3g} by itself. "
            "No set point can be held throughout. Widen the range, or choose another season with --start."
        )
    home = plan.survey.outputs[y] if pinned else (low + high) / 2
    ends = (high - MARGIN * (high - low) - home, low + MARGIN * (high - low) - home)
    there, back = (
        {y: by} if sign * by > MARGIN * (high - low) else {} for sign, by in zip((1, -1), ends, strict=True)
    )
    # Against noise or the plant's own motion, only large steps stand out; a tight budget allows no more.
    ample = budget.samples_left(draft.step) * draft.step > 2 * SETTLING_TIMES_NEEDED * plan.survey.settling
    halfway = ample and not (plan.cycle or draft.noise)
    setpoints = SetpointRange({y: home}, [(there, back)], halfway, centred=not pinned)

    places = sorted({curve.around(level[y]) for level in setpoints.levels()})
    gains = [np.ptp(np.interp(place, curve.inputs, curve.outputs)) / np.ptp(place) for place in places]

    def respond(place: tuple[float, float]) -> LocalResponse | None:
        below, above = place
        try:
            time, curves = static.step_responses(
                {**draft.initial, u: below},
                {u: above - below},
                100 if ample else 24,
                curve.slowness_at(below),
            )
        except ExperimentError:
            return None
        return LocalResponse((below + above) / 2, time, curves[:, 0, 0] / (above - below))

    varies = max(gains) > NONLINEAR * min(gains)
    local = list(filter(None, static.runs.bench.side_by_side(respond, places if varies else ())))
    chart = _curve_chart(
        curve, *(labelled(name, static.runs.bench.loop.signals[name].unit) for name in (u, y))
    )
    return replace(plan, setpoints=setpoints, holdable=(low, high), local=local, exhibits=[chart])


def _curve_chart(curve: StaticCurve, u: str, y: str) -> Chart:
    curves = [Curve("steady state", curve.inputs, curve.outputs, style) for style in ("line", "points")]
    curves += [Curve("can be held", curve.inputs[[0, -1]], [end, end], "limit") for end in curve.holdable]
    return Chart(
        "Static curve", [Panel(y, curves)], u, caption="With the inputs held; the mean over any cycle."
    )


def _either_way(change: Mapping[str, float]) -> tuple[Mapping[str, float], Mapping[str, float]]:
    return change, {y: -by for y, by in change.items()}


def _excursion(
    found: Exploration, survey: Survey, move: Array, moved: Sequence[int]
) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """What the outputs do when the inputs follow `move` either way, until one comes near a limit."""
    draft, static = found.draft, found.static
    low, high = np.array(list(draft.ranges.values())).T
    point, move = np.array([draft.initial[u] for u in draft.ranges]), move * (high - low)
    home = np.array(list(survey.outputs.values()))

    def end(way: Array) -> dict[str, float]:
        room = np.where(way > 0, high - point, point - low)[way != 0] / np.abs(way[way != 0])
        # An unstable plant that overshoots what its input can hold is lost, so it stays further in.
        way = way * room.min() * (1 - 2 * MARGIN) / (1 if static else 2)
        change = np.array([[survey.gains[y][u] for u in draft.ranges] for y in draft.outputs]) @ way
        if static:
            with suppress(ExperimentError):
                rest = static.steady_state(
                    {**draft.initial, **dict(zip(draft.ranges, point + way, strict=True))}
                )
                change = np.clip(home, rest.lowest, rest.highest) - home
        return {draft.outputs[i]: float(change[i]) for i in moved if change[i]}

    return end(move), end(-move)


def _as_if_stabilised(survey: Survey, model: LinearModel) -> Survey:
    """An unstable output has a steady state for each input too, and its growth sets the pace."""
    growth = math.log(np.abs(model.poles).max()) / model.step
    if growth * max(survey.settling, model.step) < 0.3:  # integrators in series
        return survey
    gains, rises, settling = dict(survey.gains), dict(survey.rise_times), dict(survey.settling_times)
    for y in survey.unstable:
        channel = model.select(outputs=[y])
        early = channel.at_step(0.25 / growth).step_response(5)
        if (np.abs(channel.gain()) <= 0.01 * np.abs(early).max(axis=0)).all():
            raise DesignError(
                f"{y} is unstable, and has the same steady state whatever the inputs, so it can follow "
                "no set point. Control another output."
            )
        gains[y] = dict(zip(model.inputs, channel.gain()[0].tolist(), strict=True))
        rises[y], settling[y] = (dict.fromkeys(model.inputs, time / growth) for time in (0.25, 3))
    return replace(survey, gains=gains, rise_times=rises, settling_times=settling, unstable=[])


def _equalised(gains: Array) -> Array:
    return gains / np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), 1e-300)


def _check_freedom(survey: Survey, gains: Array, spans: Array) -> tuple[bool, list[str]]:
    """Whether each output can have a set point of its own, and what the user should know."""
    outputs, inputs = gains.shape
    names = list(survey.inputs)[:inputs]
    if (idle := [u for u in survey.no_effect if u in names]) and inputs - len(idle) < outputs:
        raise DesignError(
            f"{' and '.join(idle)} has no effect on {', '.join(survey.outputs)} at the operating point, "
            "which leaves fewer inputs than outputs. Choose another with --at, or control fewer outputs."
        )
    # Outputs that drift with the same state may still answer their own inputs, which their peaks show.
    peaks = np.array([[row[u] / survey.amplitudes[u] for u in names] for row in survey.peaks.values()])
    drifts = np.isin(list(survey.outputs), [*survey.integrating, *survey.unstable])
    rows = _equalised(np.where(drifts[:, None], np.copysign(peaks * spans, gains), gains))
    strengths = np.linalg.svd(_equalised(rows.T), compute_uv=False)
    freedoms = int((strengths > DEPENDENT * strengths[0]).sum())
    if freedoms == outputs:
        return True, []
    cause = (
        "There are fewer inputs than outputs"
        if freedoms == inputs
        else "The inputs act alike in steady state"
    )
    tied = ", ".join(survey.outputs)
    return False, [f"{cause}, so {tied} cannot be set independently. Their set points move together."]


def _moves(gains: Array, drifts: NDArray[np.bool_], independent: bool) -> list[tuple[Array, list[int]]]:
    """Moves of the inputs that leave drifting outputs still, each with the outputs that it is to step."""
    from scipy.linalg import null_space

    rows, steady = _equalised(gains), np.flatnonzero(~drifts).tolist()
    if not steady:
        return []
    free = null_space(rows[drifts], DEPENDENT) if drifts.any() else np.eye(rows.shape[1])
    _, strengths, directions = np.linalg.svd(rows[steady] @ free, full_matrices=False)
    together = [(free @ each, steady) for each in directions[strengths > DEPENDENT]]
    if not independent:
        return together
    # Where the outputs are strongly coupled, each can go only a little way alone.
    coupled = len(strengths) > 1 and strengths[0] > 2 * strengths[-1]
    return [(np.linalg.pinv(rows)[:, i], [i]) for i in steady] + (together[:1] if coupled else [])


def _size(survey: Survey, output: str) -> float:
    """Of the output at the operating point; zero if that is only what balancing left over."""
    size = abs(survey.outputs[output])
    return size if size > 1e-3 * max(survey.peaks[output].values()) else 0.0


def _travel(survey: Survey, output: str, speed: float, step: float) -> float:
    """A step for an output that drifts: a fifth of its value, if the inputs can make that in good time."""
    wanted = 0.2 * _size(survey, output)
    return min(wanted, 100 * step * speed) if wanted > step * speed / 10 else 10 * step * speed


def _sample_time(
    survey: Survey, speeds: Mapping[str, float], cycle: float, guess: float, request: Request
) -> float:
    scales, slowest = [], survey.settling
    for y, peaks in survey.peaks.items():
        main = [u for u, peak in peaks.items() if peak > 0.1 * max(peaks.values())]
        rise = min((survey.rise_times[y][u] for u in main if survey.rise_times[y][u]), default=0.0)
        if y in survey.integrating:
            filling = 0.1 * _size(survey, y) / speeds[y]
            rise, slowest = max(rise, min(filling, 30 * rise) if rise else filling), max(slowest, filling)
        elif y in survey.unstable:
            rise = max(survey.settling_times[y].values()) / 4
        # After an instant first response, the slow remainder sets the pace.
        scales.append(max(rise, max(survey.settling_times[y].values()) / 30))
    wanted = min(filter(None, scales), default=SAMPLES_PER_RISE * guess) / SAMPLES_PER_RISE
    if cycle:
        wanted = float(np.clip(wanted, cycle / max(SAMPLES_PER_CYCLE), cycle / min(SAMPLES_PER_CYCLE)))
    wanted = max(
        min(wanted, HOUR), slowest / MOST_SAMPLES_TO_SETTLE, survey.warmup / 5 / MOST_SAMPLES_TO_SETTLE
    )
    decade = 10.0 ** math.floor(math.log10(wanted))
    choices = sorted(
        {*CLOCK_STEPS} if 10 <= wanted < CLOCK_STEPS[-1] else {n * decade for n in (1, 2, 5, 10)}
    )
    step = max(choice for choice in choices if choice <= wanted * (1 + 1e-9))
    if guess < step < SNAP * guess:  # an FMU that prefers a step may have a fixed-step solver
        step = guess * math.floor(step / guess + 1e-9)
    if request.grid:
        step = request.grid * max(1, math.floor(step / request.grid + 1e-9))
    seconds = len(survey.inputs) * (CYCLES_NEEDED * cycle or SETTLING_TIMES_NEEDED * slowest)
    # Beyond the stride, a longer sample time saves nothing.
    needed = min(seconds / max(request.budget.left, 1), (cycle or slowest) / 8, request.budget.stride)
    return tidy(step * max(math.ceil(needed / step - 1e-9), 1))
