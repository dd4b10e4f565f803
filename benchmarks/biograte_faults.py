"""How `dr-mpc` finds and survives sensor faults on the BioGrate boiler. Prints Markdown tables.

python -m benchmarks.biograte_faults                        # every table: some minutes
python -m benchmarks.biograte_faults detection --seeds 5
"""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import cosim
from controllers import Controller
from controllers.reconciliation.findings import Finding
from cosim.engine.closed_loop import ControllerRun, close_loop
from cosim.engine.plugins import make_controller
from cosim.engine.rig import open_rig
from cosim.scoring.scored_run import ScoredRun, score
from cosim.scoring.windows import find_windows

STUDY = "biograte-sensor-fault"
START, STOP, END = 500.0, 1400.0, 1800.0
Row = Sequence[str | float]


class Trials:
    """The study's controllers, each designed once and then run in any number of variants."""

    def __init__(self, overrides: Mapping[str, Any] | None = None) -> None:
        self._overrides = dict(overrides or {})
        self._designed: dict[str, Controller] = {}

    def run(self, name: str, *changes: Mapping[str, Any]) -> tuple[ScoredRun, list[Finding]]:
        overrides = self._overrides | {key: value for change in changes for key, value in change.items()}
        if name not in self._designed:
            with open_rig(cosim.load_study(STUDY, self._overrides)) as rig:
                self._designed[name] = make_controller(rig.study, name)
                self._designed[name].design(rig.bench)
        unscored, controller = ControllerRun(name), self._designed[name]
        with open_rig(cosim.load_study(STUDY, overrides)) as rig:
            close_loop(rig, unscored, controller)
            run = score(rig, unscored, find_windows(rig))
        if not run.ok:
            raise RuntimeError(f"{name}: {run.status}")
        return run, getattr(controller, "findings", [])


def fault(
    signal: str, kind: str | None, size: float | None = None, on: str = "sensor", **keys: float
) -> dict[str, Any]:
    keys = {"start": START, "stop": STOP} | keys
    table = {on: signal, "kind": kind, "size": size, **keys}
    return {
        "faults": [{key: value for key, value in table.items() if value is not None}],
        "windows.fault": {"start": keys["start"], "stop": keys["stop"]},
        "simulation.stop": keys["stop"] + END - STOP,
    }


def load(megawatts: float, at: float = 800.0) -> dict[str, Any]:
    points = [[0.0, 15.0], [at, megawatts]]
    return {"disturbances.steam_demand.value": points, "controlled.power.setpoint": points}


def moisture(percent: float, at: float = 1000.0) -> dict[str, Any]:
    return {"disturbances.moisture.value": [[0.0, 55.0], [at, percent]]}


def error(run: ScoredRun, signal: str = "oxygen") -> float:
    """The mean true error while the fault is on."""
    return run.windows["fault"][signal]["mae"]


def detection(seeds: int) -> Iterator[Row]:
    yield [
        "Oxygen fault",
        "Found",
        "Median delay [s]",
        "Longest delay [s]",
        "Median onset error [s]",
        "Others blamed",
    ]
    trials = Trials()
    for kind, size in [("bias", 2.0), ("bias", -0.5), ("bias", 0.3), ("drift", 0.002), ("stuck", None)]:
        firsts, wrong = [], 0
        for seed in range(seeds):
            change = fault("oxygen", kind, size, stop=900.0) | {
                "simulation.stop": 900.0,
                "simulation.seed": seed,
            }
            findings = trials.run("dr-mpc", change)[1]
            firsts += [f for f in findings if f.signal == "oxygen" and f.detected >= START][:1]
            wrong += sum(f.signal != "oxygen" for f in findings)
        delays = [first.detected - START for first in firsts] or [math.nan]
        onsets = [abs(first.began - START) for first in firsts] or [math.nan]
        label = f"{kind} {size or ''}".strip()
        yield [label, f"{len(firsts)} of {seeds}", np.median(delays), max(delays), np.median(onsets), wrong]


def false_alarms(seeds: int) -> Iterator[Row]:
    yield ["No fault", "Hours", "Signals named", "Readings changed", "Oxygen IAE over MPC's, worst seed"]
    trials = Trials()
    for label, moving in [
        ("at rest", {}),
        ("15 to 12 MW, 55 to 60 %", load(12.0, 2000.0) | moisture(60.0, 4000.0)),
    ]:
        findings, ratios, hours = [], [], 0.0
        for seed in range(seeds):
            change = moving | {"faults": [], "simulation.seed": seed}
            (plain, _), (run, found) = trials.run("mpc", change), trials.run("dr-mpc", change)
            findings += found
            ratios.append(run.scores["oxygen"]["iae"] / plain.scores["oxygen"]["iae"])
            hours += run.columns["time"][-1] / 3600
        yield [label, hours, len(findings), sum(f.action != "passed on" for f in findings), max(ratios)]


def variants(seeds: int) -> Iterator[Row]:
    yield [
        "Case I: mean oxygen error in the fault [%]",
        "No fault",
        "`mpc`",
        "`dr-mpc`",
        "Steady, paper's W",
        "Steady, our W",
    ]
    ours = {"type": "dr-mpc", **cosim.load_study(STUDY).controllers["dr-mpc-paper"].options}
    ours["weights"] = {"oxygen": 1e-4, "bed_height": 1e6}
    common = {"controllers.ours": ours, "simulation.stop": 5400.0}  # when the fault ends
    beds = {sign: Trials({"plant.parameters.bedFeedback": sign, **common}) for sign in (0.3, -0.3)}
    for label, feedback, change in [
        ("at rest", 0.3, {}),
        ("15 to 12 MW at 1700 s", 0.3, load(12.0, 1700.0)),
        ("15 to 18 MW at 1700 s", 0.3, load(18.0, 1700.0)),
        ("55 to 62 % moisture at 1700 s", 0.3, moisture(62.0, 1700.0)),
        ("stable bed", -0.3, {}),
        ("stable bed, 15 to 12 MW at 1700 s", -0.3, load(12.0, 1700.0)),
    ]:
        names = ("mpc-no-fault", "mpc", "dr-mpc", "dr-mpc-paper", "ours")
        yield [label, *(error(beds[feedback].run(name, change)[0]) for name in names)]


def other_faults(seeds: int) -> Iterator[Row]:
    yield [
        "Fault, with 15 to 18 MW during it",
        "Mean error of",
        "`mpc`",
        "`dr-mpc`",
        "First suspect",
        "Delay [s]",
    ]
    trials = Trials()
    for on, signal, kind, size, scored in [
        ("sensor", "oxygen", "gain", 0.6, "oxygen"),
        ("sensor", "oxygen", "drift", -0.002, "oxygen"),
        ("sensor", "oxygen", "stuck", 0.0, "oxygen"),
        ("sensor", "oxygen", "spikes", 3.0, "oxygen"),
        ("sensor", "oxygen", "missing", None, "oxygen"),
        ("sensor", "air_flow", "gain", 1.2, "pressure"),
        ("sensor", "power", "bias", 3.0, "pressure"),
        ("sensor", "pressure", "bias", 2.0, "pressure"),
        ("sensor", "pressure", "drift", 0.002, "pressure"),
        ("sensor", "bed_height", "bias", -0.1, "bed_height"),
        ("sensor", "steam_demand", "bias", 2.0, "pressure"),
        ("sensor", "moisture", "bias", 8.0, "bed_height"),
        ("actuator", "secondary_air", "bias", 0.8, "oxygen"),
        ("parameter", "gasYield", None, 0.25, "oxygen"),
    ]:
        change = fault(signal, kind, size, on) | load(18.0)
        (plain, _), (run, findings) = trials.run("mpc", change), trials.run("dr-mpc", change)
        named = [findings[0].signal, findings[0].detected - START] if findings else ["none", math.nan]
        label = " ".join(str(word) for word in (signal, on, kind, size) if word not in (None, "sensor"))
        yield [label, scored, error(plain, scored), error(run, scored), *named]


TABLES = {table.__name__: table for table in (variants, detection, false_alarms, other_faults)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    if set(arguments.tables) - set(TABLES) or arguments.seeds < 1:
        parser.error(f"give at least one seed, and tables from {', '.join(TABLES)}")
    for name in arguments.tables or TABLES:
        for index, row in enumerate(TABLES[name](arguments.seeds)):
            print("|", " | ".join(c if isinstance(c, str) else f"{c:.3g}" for c in row), "|", flush=True)
            if not index:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main()
