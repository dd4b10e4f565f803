"""Run the six solar controllers with their defaults on other plants, set points, sample times and weather.

python -m benchmarks.solar_robustness                       # every case: some minutes
python -m benchmarks.solar_robustness --case night --only pnmpc -o FOLDER
python -m benchmarks.solar_robustness --weather DAY.csv     # from scripts/make_weather.py
python -m benchmarks.solar_robustness --acurex LOG.csv      # hour, flow, inlet, air, irradiance; no header

A run fails if it stops, lets the oil rise by 80 K, or winds up. The exit status is then 1.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import cosim
from cosim.scoring.scored_run import ScoredRun
from cosim.scoring.windows import bands
from cosim.study import parse_study

DATA = Path(cosim.__file__).parent / "studies" / "data"
TYPES = ["pi", "mpc", "feedback-linearization", "pnmpc", "adaptive-rhc", "sliding-mode-mpc"]
CONTROLLERS = {name: {"type": name} for name in TYPES} | {
    "pi-feedforward": {"type": "pi", "feedforward": True}
}
MAX_RISE = 80.0
PLUNGE = 20.0  # kelvin in ten minutes
WARMUP = 900.0
LONGEST_WIND_UP = 180.0


@dataclass(frozen=True)
class Case:
    plant: str = "Field"
    flows: tuple[float, float] = (0.002, 0.012)
    setpoint: Any = 235.0
    inlet: Any = 183.0
    step: float = 15.0
    weather: Path = DATA / "graz-2017-05-27.csv"
    start: float = 0.0
    stop: float = 18000.0

    def study(self) -> dict[str, Any]:
        def column(name: str) -> dict[str, Any]:
            return {"file": self.weather, "column": name, "start": self.start, "interpolation": "linear"}

        flow, sun = ("m_flow", "dni") if self.plant == "EuroTrough" else ("q", "irradiance")
        low, high = self.flows
        return {
            "plant": {"model": f"ThermoLoop.Solar.{self.plant}"},
            "simulation": {"step": self.step, "stop": self.stop, "warmup": WARMUP},
            "manipulated": {"flow": {"variable": flow, "min": low, "max": high, "initial": high * 2 / 3}},
            "controlled": {
                "T_out": {"setpoint": self.setpoint, "max_above": {"T_in": MAX_RISE}, "noise": 0.05}
            },
            "disturbances": {
                "irradiance": column("irradiance") | {"variable": sun},
                "T_amb": column("T_amb"),
                "T_in": {"value": self.inlet},
            },
            "controllers": CONTROLLERS,
        }


CASES = {
    "broken-cloud": Case(),
    "thin-cloud": Case(weather=DATA / "graz-2017-05-29.csv", stop=32400),
    "clear": Case(weather=DATA / "graz-2017-06-19.csv"),
    "overcast-morning": Case(weather=DATA / "graz-2017-07-04.csv", stop=28800),
    "lumped": Case("LumpedField"),
    "fresnel": Case("FresnelField", (0.003, 0.012), 260.0, 210.0, step=20),
    "trough": Case("EuroTrough", (1.0, 5.0), 295.0, 250.0),
    "low-set-point": Case(setpoint=215.0),
    "high-set-point": Case(setpoint=253.0),
    "set-point-over-limit": Case(setpoint=280.0),
    "set-point-steps": Case(setpoint=[[0, 235], [3600, 250], [9000, 225], [14400, 245]]),
    "cool-inlet": Case(setpoint=160.0, inlet=100.0),
    "hot-inlet": Case(setpoint=290.0, inlet=240.0),
    "inlet-steps": Case(inlet=[[0, 183], [2400, 195], [7500, 175], [12000, 190]]),
    "5-s-samples": Case(step=5),
    "39-s-samples": Case(step=39),
    "60-s-samples": Case(step=60),
    "dark-start": Case(weather=DATA / "graz-2017-06-19.csv", start=68400),
    "night": Case(start=28800, stop=57600, step=30),
}


def acurex_case(log: Path, folder: Path) -> Case:
    rows = [line for line in log.read_text(encoding="utf-8").splitlines() if line.strip(", \t")]
    hours, _, inlet, ambient, irradiance = np.loadtxt(rows, delimiter=",", unpack=True)
    time, weather = (hours - hours[0]) * 3600, folder / "acurex.csv"
    table = np.column_stack([time, irradiance, ambient, inlet])
    np.savetxt(weather, table, delimiter=",", header="time,irradiance,T_amb,T_in", comments="")
    setpoint = round(np.median(inlet)) + 60
    column = {"file": weather, "column": "T_in", "interpolation": "linear"}
    return Case(setpoint=setpoint, inlet=column, step=39, weather=weather, stop=time[-1])


def peak_rise(run: ScoredRun, case: Case) -> float:
    """Leaves out the minutes after the inlet has plunged, when no flow can keep the limit."""
    inlet, recent = run.columns["T_in"], round(600 / case.step)
    warmest = sliding_window_view(np.pad(inlet, (recent, 0), mode="edge"), recent + 1).max(axis=1)
    judged = (run.columns["time"] >= WARMUP) & (warmest - inlet <= PLUNGE)
    return (run.columns["T_out"] - inlet)[judged].max()


def wind_up(run: ScoredRun, case: Case) -> float:
    """The longest spell of sunshine in which the flow sat on the limit that drives the outlet further off."""
    signals, (low, high) = run.columns, case.flows
    rise = signals["T_out"] - signals["T_in"]
    error = rise - np.minimum(signals["T_out.setpoint"] - signals["T_in"], MAX_RISE)
    too_hot = (signals["flow"] < low + 1e-3 * high) & (error > 5)
    too_cold = (signals["flow"] > 0.999 * high) & (error < -10) & (rise > 0)
    spells = bands("", signals["time"], (too_hot | too_cold) & (signals["irradiance"] > 500))
    return max((spell.stop - spell.start for spell in spells), default=0.0)


def report(name: str, case: Case, runs: dict[str, ScoredRun]) -> int:
    """Print a case's table, and return how many of its runs failed."""
    print(
        f"\n{name:26}{'MAE [K]':>9}{'/ pi':>7}{'/ pi-ff':>9}{'rise [K]':>10}{'wind-up [s]':>13}{'travel':>8}"
    )
    errors = {label: run.scores["T_out"]["mae"] for label, run in runs.items() if run.ok}
    failures = 0
    for label, run in runs.items():
        if not run.ok:
            print(f"  {label:24} FAILED: {run.status}")
            failures += 1
            continue
        rise = peak_rise(run, case)
        stuck, error = wind_up(run, case), errors[label]
        failed = rise >= MAX_RISE or stuck > LONGEST_WIND_UP
        failures += failed
        print(
            f"  {label:24}{error:9.2f}{error / errors.get('pi', np.nan):7.2f}"
            f"{error / errors.get('pi-feedforward', np.nan):9.2f}{rise:10.1f}{stuck:13.0f}"
            f"{run.inputs['flow']['travel'] / case.flows[1]:8.1f}{'  FAILED' if failed else ''}",
            flush=True,
        )
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--case", nargs="+", default=[], choices=CASES, metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--weather", nargs="+", default=[], type=Path, metavar="FILE")
    parser.add_argument("--acurex", type=Path, metavar="FILE")
    parser.add_argument("--only", nargs="+", choices=CONTROLLERS, metavar="CONTROLLER")
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="write a report for each case")
    arguments = parser.parse_args()

    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        cases = {name: CASES[name] for name in arguments.case}
        cases |= {path.stem: Case(weather=path, stop=25200) for path in arguments.weather}
        if arguments.acurex:
            cases["acurex"] = acurex_case(arguments.acurex, Path(folder))
        for name, case in (cases or CASES).items():
            output = arguments.output and arguments.output / name
            results = cosim.run_study(parse_study(case.study(), Path.cwd()), output, only=arguments.only)
            failures += report(name, case, results.runs)
    raise SystemExit(f"\n{failures} runs failed." if failures else 0)


if __name__ == "__main__":
    main()
