"""A model at each working point (section 4.1), and how good the models are (Table 3, Fig. 8)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from controllers import identification
from controllers.bench import Bench
from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Chart, Curve, Panel, Table, labelled
from controllers.hybrid.plant import HybridPlant
from controllers.mpc.plant import modelled_outputs
from controllers.signals import Dataset, Loop

if TYPE_CHECKING:
    from controllers.identification import Identification

TEST_STEP = 0.05
"""The paper's limit, as a share of an input's value."""


def identify_at(
    bench: Bench,
    point: Mapping[str, float],
    excitation: Literal["steps", "inverse-m"] = "steps",
    refine: bool | None = None,
    amplitude: float | None = TEST_STEP,
) -> "Identification":
    """The local model from deviations about one steady state, validated on an inverse-M sequence.

    The study's own amplitude comes first. With neither, identification chooses one.
    """
    return identification.identify_plant(
        bench,
        at=point,
        outputs=modelled_outputs(bench.loop),
        excitation=excitation,
        refine=refine,
        amplitude=bench.identification.get("amplitude", amplitude),
    )


def identify_all(
    bench: Bench, points: Mapping[str, Mapping[str, float]], amplitude: float | None = TEST_STEP
) -> dict[str, "Identification"]:
    found = {}
    for name, point in points.items():
        try:
            found[name] = identify_at(bench, point, amplitude=amplitude)
        except (DesignError, SettingsError) as error:
            raise type(error)(f'working point "{name}": {error}') from error
    return found


def accuracy_table(found: Mapping[str, "Identification"], loop: Loop, schedule: str) -> Table:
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


def staircase(points: Sequence[Mapping[str, float]], samples: Sequence[int]) -> dict[str, np.ndarray]:
    """Inputs that stay at each point for so many samples."""
    return {name: np.repeat([point[name] for point in points], samples) for name in points[0]}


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
