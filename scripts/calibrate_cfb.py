"""Fit ThermoLoop.CFB.Unit to the six working conditions in Table 2 of Yang et al. (2022).

    python scripts/calibrate_cfb.py [--write]

Each trial runs the FMU from its default start until it has settled on a row's inputs. The fit begins at round
guesses, not at the library's values. With --write, the result replaces those in Unit.mo.
"""

import argparse
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from fmu import Assembly, Plant, Port
from fmu.export import build_fmu, library_path

INPUTS = [Port(name) for name in ("fuel", "air", "feedwater", "valve")]
OUTPUTS = [Port(name) for name in ("power", "pressure", "enthalpy")]
TABLE_2 = {
    "BMCR": ([81.7, 475.6, 527.8, 0.91], [655.0, 29.2, 2753.0]),
    "BECR": ([78.1, 458.2, 513.5, 0.92], [620.9, 27.3, 2721.7]),
    "THA100%": ([72.2, 423.2, 470.5, 0.84], [575.4, 27.7, 2738.0]),
    "THA75%": ([55.0, 321.3, 360.7, 0.82], [422.9, 20.9, 2726.0]),
    "THA50%": ([37.6, 225.7, 241.2, 0.82], [279.7, 13.8, 2765.0]),
    "THA40%": ([31.6, 221.3, 200.4, 0.81], [233.1, 11.7, 2790.0]),
}
TOLERANCES = np.array([2.0, 2.0, 0.5])
"""Percent. They weigh the outputs against each other."""
GUESSES = {
    "evaporatorShare": 0.7,
    "evaporatorShareSlope": 0.01,
    "m_rated": 500.0,
    "flowBend": 0.1,
    "efficiency": 0.5,
    "efficiencySlope": 0.05,
}
SETTLING = 30_000.0


def errors(fmu: Path, parameters: dict[str, float]) -> NDArray[np.float64]:
    """Percent, rows by outputs."""
    assembly, rows = Assembly.of(fmu, parameters=parameters), []
    for inputs, outputs in TABLE_2.values():
        with Plant(assembly, INPUTS, OUTPUTS, SETTLING / 10, TABLE_2["BMCR"][0]) as plant:
            plant.write(inputs)
            for _ in range(10):
                plant.advance()
            rows.append(100 * (np.array(plant.read()) / outputs - 1))
    return np.array(rows)


def calibrate(fmu: Path) -> dict[str, float]:
    def named(values: NDArray[np.float64]) -> dict[str, float]:
        return dict(zip(GUESSES, values.tolist(), strict=True))

    fit = least_squares(
        lambda values: (errors(fmu, named(values)) / TOLERANCES).ravel(),
        list(GUESSES.values()),
        x_scale="jac",
        diff_step=1e-3,
    )
    return {name: float(f"{value:.4g}") for name, value in named(fit.x).items()}


def write(parameters: dict[str, float], source: Path) -> None:
    text = source.read_text(encoding="utf-8")
    for name, value in parameters.items():
        text, count = re.subn(rf"(parameter \S+ {name}(?:\(.*?\))? = )\S+", rf"\g<1>{value}", text)
        if count != 1:
            raise SystemExit(f'{source} should declare the parameter "{name}" once. Nothing was written.')
    source.write_text(text, encoding="utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--write", action="store_true", help="put the fitted values into Unit.mo")
    arguments = parser.parse_args()
    fmu = build_fmu("ThermoLoop.CFB.Unit").path
    parameters = calibrate(fmu)
    for name, value in parameters.items():
        print(f"{name} = {value}")
    left = errors(fmu, parameters)
    print(f"\n{'Error [%]':10}" + "".join(f"{port.variable:>10}" for port in OUTPUTS))
    for name, row in zip(TABLE_2, left, strict=True):
        print(f"{name:10}" + "".join(f"{error:10.2f}" for error in row))
    if (np.abs(left) > TOLERANCES).any():
        raise SystemExit("The fit misses a tolerance. Nothing was written.")
    if arguments.write:
        write(parameters, library_path() / "CFB" / "Unit.mo")


if __name__ == "__main__":
    main()
