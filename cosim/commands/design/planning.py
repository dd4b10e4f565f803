"""From a survey of the plant to a sample time, an operating point and set points that can be reached."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controllers import Bench, DesignError, ExperimentError
from controllers.identification import LinearModel, Survey, identify_plant
from controllers.signals import Array
from cosim.commands.design.draft import Draft, rounded, tidy

SAMPLES_PER_RISE = 10
MOST_SAMPLES_TO_SETTLE = 1000
"""For the slowest output, when a much quicker one would ask for more."""
ENDING = 20
"""The samples of an open-loop run that show where it has come to rest."""
STRIDE = 0.15
"""A set-point step needs at most this share of any input's range in steady state."""
ALONE, TOGETHER = 0.03, 1e-3
"""Set points are rounded to this share of their step. Those that must move together need more digits."""
LOPSIDED = 0.35
"""Opposite moves may differ in their effect by this share of its sum, which is about two to one."""
RESTLESS = 0.1
"""A ripple over this share of a step leaves the test of settling little to say."""
DEPENDENT = 1e-3
"""Outputs cannot be set apart if their weakest direction has less than this of the strongest's gain."""


@dataclass(frozen=True)
class Excursion:
    """How far the set points go from the operating point: one way, and the other."""

    there: Mapping[str, float]
    back: Mapping[str, float]
    even: bool = True
    """False at a peak or a corner of the plant's steady-state curve."""


@dataclass(frozen=True)
class Plan:
    draft: Draft
    """Its only level is the operating point."""
    excursions: tuple[Excursion, ...]
    warnings: list[str]

    @property
    def even(self) -> bool:
        return all(excursion.even for excursion in self.excursions)

    def levels(self, share: float) -> tuple[Mapping[str, float], ...]:
        """Out, across and home for each excursion, at a `share` of its size."""
        home = self.draft.levels[0]
        levels = [home]
        for excursion in self.excursions:
            for change in filter(None, (excursion.there, excursion.back)):
                precision = share * (ALONE if len(change) == 1 else TOGETHER)
                moved = {
                    y: tidy(home[y] + rounded(share * by, abs(by) * precision)) for y, by in change.items()
                }
                levels.append({**home, **moved})
            levels += [home] if levels[-1] is not home else []
        return tuple(levels)


def make_plan(draft: Draft, survey: Survey, bench: Bench, grid: float | None) -> Plan:
    """`grid` is the FMU's own fixed step, if it has one."""
    left_alone = not (survey.integrating or survey.unstable)
    if survey.unstable:
        survey = _as_if_stabilised(survey, identify_plant(bench).model)
    outputs, drifting = list(survey.outputs), [*survey.integrating, *survey.unstable]
    point, room = _place(draft, survey)
    # Per unit of room; of an output that drifts, per second too.
    gains = np.array([[survey.gains[y][u] for u in draft.ranges] for y in outputs]) * room
    drifts = np.isin(outputs, drifting)
    independent, warnings = _check_freedom(survey, gains, room)
    speeds = dict(zip(outputs, np.abs(gains).max(axis=1).tolist(), strict=True))
    step = _sample_time(survey, speeds, draft.step, grid)

    def ending(move: Array) -> Array:
        """The last outputs after a move of the inputs, by trying it if the plant can be left alone."""
        if left_alone:
            with suppress(ExperimentError):
                return _hold(bench, survey, dict(zip(draft.ranges, point + move * room, strict=True)), step)
        return np.array([list(survey.outputs.values()) + gains @ move * ~drifts])

    resting = ending(np.zeros(len(point)))
    centre = resting.mean(axis=0)
    excursions = [
        _excursion(lambda move: ending(move).mean(axis=0) - centre, move, {i: outputs[i] for i in moved})
        for move, moved in _moves(gains, drifts, independent)
    ]
    for y in drifting if independent or survey.unstable else drifting[: survey.integrators]:
        size = _travel(survey, y, speeds[y], step)
        excursions.append(Excursion({y: size}, {y: -size}))
    ways = [way for each in excursions for way in (each.there, each.back)]
    if not any(ways):
        raise DesignError("Moving the inputs leaves the outputs where they were, so no step can be tested.")

    home = dict(zip(outputs, centre.tolist(), strict=True))
    ripple = dict(zip(outputs, np.ptp(resting, axis=0).tolist(), strict=True))
    for y in outputs:
        if sizes := [abs(way[y]) for way in ways if y in way]:
            home[y] = rounded(home[y], min(sizes) * (ALONE if independent else TOGETHER))
            if ripple[y] > RESTLESS * min(sizes):
                warnings.append(
                    f"{y} swings by {ripple[y]:.3g} with the inputs held, and its set point steps by only "
                    f"{min(sizes):.3g}. The test of settling allows for that swing, so judge by the plots."
                )
    parts = math.ceil(step / (survey.longest_step or step))
    draft = replace(
        draft,
        plant={**draft.plant, "step": step / parts} if parts > 1 else draft.plant,
        step=step,
        initial=dict(zip(draft.ranges, point.tolist(), strict=True)),
        levels=(home,),
        ripple=ripple,
    )
    return Plan(draft, tuple(excursions), warnings)


def _place(draft: Draft, survey: Survey) -> tuple[Array, Array]:
    """The inputs at the operating point, and the room that a test has to move each either way."""
    low, high = np.array(list(draft.ranges.values())).T
    point = [rounded(survey.inputs[u], 1e-6 * span) for u, span in zip(draft.ranges, high - low, strict=True)]
    inside = np.clip(point, low, high)
    return inside, np.minimum(STRIDE * (high - low), 0.6 * np.minimum(inside - low, high - inside))


def _hold(bench: Bench, survey: Survey, inputs: Mapping[str, float], step: float) -> Array:
    """The last samples of an open-loop run that is long enough to come to rest."""
    duration = max(survey.warmup + 4 * survey.settling, 2 * ENDING * step)
    step *= max(1, math.floor(min(duration / 200, survey.longest_step or math.inf) / step))
    return bench.run(math.ceil(duration / step) + 1, inputs, step=step).matrix(survey.outputs)[-ENDING:]


def _excursion(effect: Callable[[Array], Array], move: Array, moved: Mapping[int, str]) -> Excursion:
    """One linear controller suits only a stretch over which the gain is much the same either way."""
    for share in (1, 1 / 2, 1 / 4):
        up, down = (effect(sign * share * move)[list(moved)] for sign in (1, -1))
        if even := bool((np.abs(up + down) <= LOPSIDED * np.abs(up - down)).all()):
            break
    there, back = (
        {y: float(by) for y, by in zip(moved.values(), way, strict=True) if by} for way in (up, down)
    )
    return Excursion(there, back, even)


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


def _check_freedom(survey: Survey, gains: Array, room: Array) -> tuple[bool, list[str]]:
    """Whether each output can have a set point of its own, and what the user should know."""
    outputs, inputs = gains.shape
    if survey.no_effect and inputs - len(survey.no_effect) < outputs:
        raise DesignError(
            f"{' and '.join(survey.no_effect)} has no effect on {', '.join(survey.outputs)}, which leaves "
            "fewer inputs than outputs. Manipulate another input, or control fewer outputs."
        )
    # Outputs that drift with the same store may still answer their own inputs, which their peaks show.
    peaks = np.array(
        [[peak / survey.amplitudes[u] for u, peak in row.items()] for row in survey.peaks.values()]
    )
    drifts = np.isin(list(survey.outputs), [*survey.integrating, *survey.unstable])
    rows = _equalised(np.where(drifts[:, None], np.copysign(peaks * room, gains), gains))
    strengths = np.linalg.svd(_equalised(rows.T), compute_uv=False)
    freedoms = int((strengths > DEPENDENT * strengths[0]).sum())
    if freedoms == outputs:
        return True, list(survey.notes)
    cause = (
        "There are fewer inputs than outputs"
        if freedoms == inputs
        else "The inputs act alike in steady state"
    )
    names = ", ".join(survey.outputs)
    warning = f"{cause}, so {names} cannot be set independently. Their set points move together."
    return False, [*survey.notes, warning]


def _moves(gains: Array, drifts: NDArray[np.bool_], independent: bool) -> list[tuple[Array, list[int]]]:
    """Moves of the inputs that leave drifting outputs still, each with the outputs that it is to step."""
    from scipy.linalg import null_space

    rows, steady = _equalised(gains), np.flatnonzero(~drifts).tolist()
    if independent:
        moves = [(np.linalg.pinv(rows)[:, i], [i]) for i in steady]
    else:
        free = null_space(rows[drifts], DEPENDENT) if drifts.any() else np.eye(rows.shape[1])
        _, strengths, directions = np.linalg.svd(rows[steady] @ free, full_matrices=False)
        moves = [(free @ each, steady) for each in directions[strengths > DEPENDENT]]
    return [(move / np.abs(move).max(), moved) for move, moved in moves]


def _size(survey: Survey, output: str) -> float:
    """Of the output at the operating point; zero if that is only what balancing left over."""
    size = abs(survey.outputs[output])
    return size if size > 1e-3 * max(survey.peaks[output].values()) else 0.0


def _travel(survey: Survey, output: str, speed: float, step: float) -> float:
    """A step for an output that drifts: a tenth of its value, if the inputs can make that in good time."""
    wanted = 0.1 * _size(survey, output)
    return min(wanted, 50 * step * speed) if wanted > step * speed / 10 else 5 * step * speed


def _sample_time(survey: Survey, speeds: Mapping[str, float], guess: float, grid: float | None) -> float:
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
    step = guess
    if any(scales):
        wanted = max(min(filter(None, scales)) / SAMPLES_PER_RISE, slowest / MOST_SAMPLES_TO_SETTLE)
        decade = 10.0 ** math.floor(math.log10(wanted))
        step = max(digit for digit in (1, 2, 5) if digit * decade <= wanted * (1 + 1e-9)) * decade
    return tidy(step if grid is None else grid * max(1, math.floor(step / grid + 1e-9)))
