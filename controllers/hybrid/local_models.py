"""A model at each working point (section 4.1), and how good the models are (Table 3, Fig. 8)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from controllers.base import Bench
from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Chart, Curve, Note, Panel, Table, labelled
from controllers.hybrid.plant import HybridPlant
from controllers.hybrid.working_points import choose_working_points
from controllers.identification import Identification, identify_plant
from controllers.models.scaling import modelled_outputs
from controllers.signals import Dataset, Loop

TEST_STEP = 0.05
"""The paper's limit, as a share of an input's value."""
LINEAR = 0.03
"""Local models that differ by less than this are not worth switching between."""


def identify_at(
    bench: Bench,
    point: Mapping[str, float],
    excitation: Literal["steps", "inverse-m"] = "steps",
    refine: bool | None = None,
    amplitude: float | None = TEST_STEP,
) -> Identification:
    """The local model from deviations about one steady state, validated on an inverse-M sequence.

    The study's own amplitude comes first. With neither, identification chooses one.
    """
    return identify_plant(
        bench,
        at=point,
        outputs=modelled_outputs(bench.loop),
        excitation=excitation,
        refine=refine,
        amplitude=bench.identification.get("amplitude", amplitude),
    )


def identify_stated(bench: Bench, points: Mapping[str, Mapping[str, float]]) -> dict[str, Identification]:
    def identified(name: str) -> Identification:
        try:
            return identify_at(bench, points[name])
        except (DesignError, SettingsError) as error:
            raise type(error)(f'working point "{name}": {error}') from error

    return dict(zip(points, bench.side_by_side(identified, list(points)), strict=True))


def identify_chosen(bench: Bench, schedule: str, count: int) -> tuple[dict[str, Identification], list[Note]]:
    """Models along the operating line, less those that fail, and less all but one if the plant is linear."""

    def identified(point: Mapping[str, float]) -> Identification | Note:
        try:
            local = identify_at(bench, point, amplitude=None)
            if not local.model.stable:
                raise DesignError("its model does not settle.")
        except DesignError as error:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in point.items())
            return Note(f"The working point at {where} is left out: {error}", warning=True)
        return local

    key = f"mld-mpc working points {schedule} {count}"
    points = bench.remember(key, lambda: choose_working_points(bench, schedule, count))
    outcomes = bench.side_by_side(identified, points)
    found = {f"point {i}": each for i, each in enumerate(outcomes, 1) if not isinstance(each, Note)}
    notes = [each for each in outcomes if isinstance(each, Note)]
    if not found:
        raise DesignError(f"No working point gave a model. State some in working_points. {notes[-1].text}")
    plant = HybridPlant.of([local.model for local in found.values()], bench.loop, schedule)
    if len(found) > 1 and plant.variation < LINEAR:
        notes.append(Note(f"The plant answers alike at all {len(found)} working points: one model is used."))
        found = dict([list(found.items())[len(found) // 2]])
    return found, notes


def accuracy_table(found: Mapping[str, Identification], loop: Loop, schedule: str) -> Table:
    """The paper's Table 3, in the order of the regions."""
    outputs = modelled_outputs(loop)
    row = outputs.index(schedule)
    ordered = sorted(found.items(), key=lambda item: item[1].model.y0[row])
    errors = [[local.validation.nrmse[name] for name in outputs] for _, local in ordered]
    return Table(
        "Local models",
        ["Region", "Working point", labelled(schedule, loop.signals[schedule].unit), "Order"]
        + [f"NRMSE of {name} [%]" for name in outputs],
        [
            [region + 1, name, float(local.model.y0[row]), local.model.order, *errors[region]]
            for region, (name, local) in enumerate(ordered)
        ],
        "Identified from staggered steps. NRMSE is the error of a free run on an inverse-M sequence, over "
        f"the output's range. Mean {np.nanmean(errors):.1f} %, worst {np.nanmax(errors):.1f} %.",
    )


def comparison(title: str, plant: HybridPlant, data: Dataset) -> Chart:
    """The MLD model's free run beside the plant's."""
    simulated = plant.simulate(data)
    panels, errors = [], []
    for name in simulated.signals:
        curves = [
            Curve("plant", data.time, data[name]),
            Curve("MLD model", data.time, simulated[name], "dashed"),
        ]
        unit = data.units.get(name, "")
        panels.append(Panel(labelled(name, unit), curves))
        errors.append(f"{name} {np.sqrt(np.mean((simulated[name] - data[name]) ** 2)):.3g} {unit}".strip())
    return Chart(title, panels, caption=f"Root mean squared errors: {', '.join(errors)}.")
