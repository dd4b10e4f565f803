"""The identification results of Yang et al. (2022) on our CFB unit: Table 3, and Figs. 7 and 8.

python -m benchmarks.cfb_identification [report.html]
"""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from controllers import Bench, Dataset
from controllers.exhibits import Exhibit, Table
from controllers.hybrid.basis import Lead
from controllers.hybrid.local_models import comparison, identify_at
from controllers.hybrid.plant import HybridPlant
from controllers.identification import Identification
from controllers.identification.experiments.step_test import StepTest
from cosim import load_study
from cosim.engine.rig import open_rig
from cosim.report import Section, write_report

Points = Mapping[str, Mapping[str, float]]
OUTPUTS = ("power", "pressure", "enthalpy")
TABLE_3 = {
    "BMCR": (6.48, 7.16, 5.17),
    "BECR": (6.58, 6.81, 5.35),
    "THA100%": (15.99, 10.05, 6.13),
    "THA75%": (6.81, 7.03, 5.27),
    "THA50%": (10.19, 8.26, 5.35),
    "THA40%": (10.01, 9.13, 5.52),
}
SINES = {  # centre, amplitude, rad/s
    "fuel": (56.65, 13.0, 8e-4),
    "air": (348.0, 60.0, 4e-4),
    "feedwater": (364.1, 80.0, 8e-4),
    "valve": (0.865, 0.025, 12e-4),
}


def nrmse(local: Identification) -> list[float]:
    return [local.validation.nrmse[name] for name in OUTPUTS]


def table_3(plain: Mapping[str, Identification], refined: Mapping[str, Identification]) -> Table:
    errors = np.array([[*TABLE_3[name], *nrmse(plain[name]), *nrmse(refined[name])] for name in TABLE_3])
    sources = ("paper", "MON4SID", "refined")
    parts = zip(sources, np.split(errors, 3, axis=1), strict=True)
    return Table(
        "Table 3: NRMSE on an inverse-M sequence [%]",
        ["Condition", *(f"{source}: {name}" for source in sources for name in OUTPUTS)],
        [[name, *row] for name, row in zip(TABLE_3, errors.tolist(), strict=True)],
        " ".join(f"{source}: mean {part.mean():.2f}, worst {part.max():.2f}." for source, part in parts),
    )


def excitations(bench: Bench, point: Mapping[str, float]) -> Table:
    rows: list[list[str | float]] = [
        [
            f"{excitation}, {'refined' if refine else 'MON4SID'}",
            *nrmse(identify_at(bench, point, excitation, refine)),
        ]
        for refine in (False, True)
        for excitation in ("steps", "inverse-m")
    ]
    return Table("Steps against inverse-M excitation at BMCR: NRMSE [%]", ["Excitation", *OUTPUTS], rows)


def experiments(bench: Bench, points: Points) -> Iterator[tuple[str, Dataset]]:
    step, rows = bench.loop.step, list(points.values())
    long, short = round(20_000 / step), round(3000 / step)
    test = StepTest(bench, {}, list(bench.loop.controlled), step)
    levels = {name: [row[name] for row in rows] for name in rows[0]}
    yield "(a) Step from BMCR to THA40%", test.staircase(levels, [long, 0, 0, 0, 0, long])
    yield "(b) Staircase", test.staircase(levels, [short] * 6)
    time = np.arange(2 * long) * step
    sines = {name: centre + size * np.sin(speed * time) for name, (centre, size, speed) in SINES.items()}
    yield "(c) Sines", bench.run(len(time), sines)


def main() -> None:
    study = load_study("cfb-ramps")
    points: Points = study.controllers["mld-mpc"].options["working_points"]
    with open_rig(study) as rig:
        bench = rig.bench
        plain = {name: identify_at(bench, point, refine=False) for name, point in points.items()}
        refined = {name: identify_at(bench, point) for name, point in points.items()}
        tables = [table_3(plain, refined), excitations(bench, points["BMCR"])]
        models = [local.model for local in refined.values()]
        hybrid = HybridPlant.of(models, bench.loop, "power")
        consecutive = [Lead(output, samples) for samples in (1, 0) for output in range(3)]
        canonical = HybridPlant.of(models, bench.loop, "power", consecutive)
        single = HybridPlant.of([refined["THA75%"].model], bench.loop, "power")
        charts: list[Exhibit] = []
        rows: list[list[str | float]] = []
        for title, data in experiments(bench, points):
            charts.append(comparison(title, hybrid, data))
            runs = [plant.simulate(data) for plant in (hybrid, single, canonical)]
            rows.append(
                [title, *(float(np.sqrt(np.mean((run[y] - data[y]) ** 2))) for run in runs for y in OUTPUTS)]
            )
    columns = [
        f"{model}: {name}" for model in ("MLD", "THA75% alone", "consecutive leads") for name in OUTPUTS
    ]
    tables.append(Table("Fig. 8: RMS errors in MW, MPa and kJ/kg", ["Experiment", *columns], rows))
    for table in tables:
        print(f"\n{table.title}\n{' | '.join(table.columns)}")
        for name, *values in table.rows:
            print(f"{name:30}" + "".join(f"{value:8.2f}" for value in values))
        print(table.caption)
    if len(sys.argv) > 1:
        write_report(
            Path(sys.argv[1]), "Models of the CFB unit", [Section("Errors", tables), Section("Runs", charts)]
        )


if __name__ == "__main__":
    main()
