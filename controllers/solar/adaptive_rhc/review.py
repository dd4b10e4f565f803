"""The observer's estimates beside the plant's true temperatures, once a run is over."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.signals import Dataset

EFFICIENCY = "efficiency"


def estimate_of(name: str) -> str:
    return f"{name}.estimated"


def review_efficiency(irradiance: str, run: Dataset, traces: Mapping[str, Sequence[float]]) -> Exhibit:
    return Chart(
        "Estimated efficiency",
        [
            Panel("efficiency", [Curve("estimate", run.time, traces[EFFICIENCY])]),
            Panel(
                labelled(irradiance, run.units.get(irradiance, "")),
                [Curve(irradiance, run.time, run[irradiance])],
            ),
        ],
        caption="One is the efficiency that the mirrors had in the step tests.",
    )


def review_profile(
    places: Mapping[str, float], run: Dataset, traces: Mapping[str, Sequence[float]]
) -> list[Exhibit]:
    """`places` are the signals to compare, and where they lie along the tube."""
    if unknown := [name for name in places if name not in run.signals]:
        return [Note(f'profile: the study has no signal "{unknown[0]}". Add [recorded.{unknown[0]}].', True)]
    if not places:
        return []
    names = sorted(places, key=places.__getitem__)
    along, unit = [places[name] for name in names], run.units.get(names[0], "")
    true, estimated = run.matrix(names), np.column_stack([traces[estimate_of(name)] for name in names])
    errors = estimated - true
    by_sample = np.sqrt(np.mean(errors**2, axis=1))

    def in_time(column: int) -> Panel:
        curves = [
            Curve("true", run.time, true[:, column]),
            Curve("estimated", run.time, traces[estimate_of(names[column])], "dashed"),
        ]
        return Panel(labelled(names[column], unit), curves)

    def along_tube(row: int) -> Panel:
        curves = [
            Curve("true", along, true[row], "points"),
            Curve("estimated", along, estimated[row], "dashed"),
        ]
        return Panel(labelled(f"at {run.time[row]:g} s", unit), curves)

    rows = zip(names, along, np.sqrt(np.mean(errors**2, axis=0)), np.abs(errors).max(axis=0), strict=True)
    return [
        Chart(
            "Estimated and true oil temperatures",
            [in_time(column) for column in range(len(names))],
            caption="The controller measures only the inlet and the outlet.",
        ),
        Chart(
            "The profile along the tube",
            [along_tube(int(by_sample.argmax())), along_tube(len(run) - 1)],
            x_label="Place along the tube, from inlet (0) to outlet (1)",
            caption="At the sample where the estimate is worst, and at the end of the run.",
        ),
        Table("Errors of the estimates", ["Signal", "Place", "RMS [K]", "Largest [K]"], list(rows)),
    ]
