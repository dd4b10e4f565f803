"""What the report shows of the clusters, the local models and the switching among them."""

from collections.abc import Sequence

import numpy as np

from controllers.exhibits import Chart, Curve, Exhibit, Panel, Table, labelled
from controllers.signals import Dataset, Loop
from controllers.solar.roles import Roles
from controllers.solar.sliding_mode.bank import Bank
from controllers.solar.sliding_mode.regressors import Regression


def describe_bank(bank: Bank, regression: Regression, loop: Loop, roles: Roles) -> list[Exhibit]:
    names = (roles.outlet, roles.inlet, roles.flow, roles.irradiance)
    labels = [labelled(name, loop.signals[name].unit) for name in names]
    points, centres, members = np.array(bank.points), np.array(bank.centres), np.array(bank.labels)

    def scatter(column: int) -> Panel:
        clusters = [points[members == index] for index in range(len(centres))]
        curves = [
            Curve(f"cluster {n}", own[:, -1], own[:, column], "points") for n, own in enumerate(clusters, 1)
        ]
        return Panel(labels[column], curves)

    factors = [regression.factors(theta) for theta in bank.parameters]
    return [
        Chart(
            "Clusters of the simulated days",
            [scatter(column) for column in range(3)],
            x_label=labels[-1],
            caption="Every fifth sample, in the colour of the cluster to which it belongs most.",
        ),
        Chart(
            "Choice of the number of clusters",
            [Panel("Davies-Bouldin index", [Curve("index", bank.counts, bank.indices, "bars")])],
            x_label="Clusters",
            caption=f"The least index is that of {len(centres)} clusters.",
        ),
        Table(
            "Cluster centres",
            ["Model", *labels, "One-step RMS error [K]"],
            [[n, *centre, bank.errors[n - 1]] for n, centre in enumerate(bank.centres, 1)],
        ),
        Table(
            "Local models",
            ["Model", *factors[0]],
            [[n, *row.values()] for n, row in enumerate(factors, 1)],
            caption="What the next outlet gains for each unit of a signal. "
            '"Then" is when the oil now at the outlet entered the tube.',
        ),
    ]


def review_switching(fixed: int, run: Dataset, active: Sequence[float], roles: Roles) -> list[Exhibit]:
    names = [*(f"cluster {n}" for n in range(1, fixed + 1)), "adaptive, free-running", "adaptive, reassigned"]
    shares = 100 * np.bincount(np.array(active, dtype=int) - 1, minlength=len(names)) / len(active)
    sun = labelled(roles.irradiance, run.units.get(roles.irradiance, ""))
    return [
        Chart(
            "Switching among the models",
            [
                Panel("model in use", [Curve("model", run.time, active, "points")]),
                Panel(sun, [Curve(roles.irradiance, run.time, run[roles.irradiance])]),
            ],
            caption=f"Models 1 to {fixed} are fixed; {fixed + 1} and {fixed + 2} adapt.",
        ),
        Table(
            "Use of the models",
            ["Model", "Kind", "Share of the run [%]"],
            [[n, *row] for n, row in enumerate(zip(names, shares.tolist(), strict=True), 1)],
        ),
    ]
