"""`identify` with its defaults on 27 public logs, beside least-squares ARX and SIPPY's N4SID.

    python -m benchmarks.real_logs FOLDER [development | held-out]

FOLDER holds the files that `development` and `held_out` name; docs/methods/identification.md says whose they
are. Each peer picks its order blind: on the last third of the fitting data, after a fit to the rest. Every
model's free run gets its first state in the same way, and the score is the mean fit of the outputs.
"""

import contextlib
import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from controllers import Dataset
from controllers.identification import LinearModel, fit_arx, identify, validate
from cosim.tables import read_table
from cosim.tables.logs import even_dataset

PEER_ORDERS = range(1, 11)
ALLOWED_LAG = 2.0
"""Points of fit behind the better peer."""


@dataclass(frozen=True)
class Case:
    title: str
    inputs: list[str]
    outputs: list[str]
    fitting: Dataset
    validation: Dataset


def case(title: str, inputs: Sequence[object], outputs: Sequence[object], *frames: pd.DataFrame) -> Case:
    """From two frames, or from the halves of one."""
    if len(frames) == 1:
        frames = frames[0][: len(frames[0]) // 2], frames[0][len(frames[0]) // 2 :]
    parts = (
        Dataset(1.0, {str(name): frame[name].to_numpy(float) for name in (*inputs, *outputs)})
        for frame in frames
    )
    return Case(title, list(map(str, inputs)), list(map(str, outputs)), *parts)


def columns(path: Path) -> pd.DataFrame:
    return pd.DataFrame(np.loadtxt(path))


def development(folder: Path) -> Iterator[Case]:
    """The logs that were at hand while the method was written."""
    yield case("Hair dryer", [0], [1], columns(folder / "hair_dryer.dat"))
    tanks = pd.read_csv(folder / "cascaded_tanks.csv")
    runs = (pd.DataFrame({"u": tanks[f"u{run}"], "y": tanks[f"y{run}"]}) for run in ("Est", "Val"))
    yield case("Cascaded tanks", "u", "y", *runs)
    tests = (read_table(folder / f"tclab_{test}.csv") for test in ("sine", "step"))
    yield Case("TCLab heater", ["Q1"], ["T1"], *(even_dataset(test, ["Q1"], ["T1"], 1.0) for test in tests))
    trough = pd.read_csv(folder / "eurotrough_2016-07-04.csv").eval("sun = dni * focus")
    yield case("Parabolic trough", ["m_flow", "sun", "T_in"], ["T_out"], trough)
    house = pd.read_csv(folder / "armadillo_data_H2.csv")
    yield case("Test house", ["T_ext", "P_hea", "I_sol"], ["T_int"], house)
    yield case("Steam generator", range(1, 5), range(5, 9), columns(folder / "steamgen.dat"))
    yield case("Evaporator", range(3), range(3, 6), columns(folder / "evaporator.dat"))
    yield case("Glass furnace", range(1, 4), range(4, 10), columns(folder / "glassfurnace.dat"))
    yield case("CD player arm", [0, 1], [2, 3], columns(folder / "CD_player_arm.dat"))
    yield case("Wing flutter", [0], [1], columns(folder / "flutter.dat"))
    yield case("Industrial dryer", range(1, 4), range(4, 7), columns(folder / "dryer2.dat"))
    yield case("Heat exchanger", [1], [2], columns(folder / "exchanger.dat"))
    yield case("Heating system", [1], [2], columns(folder / "heating_system.dat"))
    yield case("Power plant", range(1, 6), range(6, 9), columns(folder / "powerplant.dat"))
    yield case("Wall", [0, 1], [2], columns(folder / "thermic_res_wall.dat"))
    yield case("Winding process", range(5), [5, 6], columns(folder / "winding.dat"))
    yield case("Ball and beam", [0], [1], columns(folder / "ballbeam.dat"))
    yield case("Robot arm", [0], [1], columns(folder / "robot_arm.dat"))
    runs = (pd.read_csv(folder / f"buck_{run}.csv") for run in ("id", "valid"))
    yield case("Buck converter", ["input"], ["y"], *runs)
    motor = pd.DataFrame({name: np.loadtxt(folder / f"{name}_cc.csv")[::500] for name in "xy"})
    yield case("Motor and generator", "x", "y", motor)


def held_out(folder: Path) -> Iterator[Case]:
    """The logs that were set aside unseen."""
    yield case("Gas furnace", ["InputGasRate"], ["CO2"], pd.read_csv(folder / "gas-furnace.csv"))
    board = pd.DataFrame(np.loadtxt(folder / "tclab_two_heaters.csv", delimiter=",", skiprows=1))
    yield case("Two-heater board", [1, 2], [3, 4], board)
    yield case("Heated building", ["Ph", "Ta"], ["Ti"], pd.read_csv(folder / "demo_data.csv"))
    yield case("Debutanizer", range(7), [7], columns(folder / "debutanizer_data.txt"))
    yield case(
        "Sulphur recovery", range(5), [5, 6], pd.DataFrame(np.loadtxt(folder / "SRU_data.txt", skiprows=1))
    )
    yield case("Silverbox", ["V1"], ["V2"], pd.read_csv(folder / "SNLS80mV.csv")[50_000:56_000])
    yield case("F-16 wing", [0], [2], pd.read_csv(folder / "f-16.txt", header=None)[8192:14_192])


def arx(log: Case, data: Dataset, order: int) -> LinearModel:
    return fit_arx(data, log.inputs, log.outputs, order, order)


def n4sid(log: Case, data: Dataset, order: int) -> LinearModel:
    from sippy_unipi import system_identification

    u, y = data.matrix(log.inputs), data.matrix(log.outputs)
    horizon = min(20, len(data) // (2 * (u.shape[1] + y.shape[1] + 1)))
    with contextlib.redirect_stdout(io.StringIO()):
        found = system_identification(
            (y - y.mean(0)).T, (u - u.mean(0)).T, "N4SID", SS_fixed_order=order, SS_f=horizon
        )
    matrices = {name: getattr(found, name) for name in "ABCD"}
    return LinearModel(
        step=data.step, inputs=log.inputs, outputs=log.outputs, u0=u.mean(0), y0=y.mean(0), **matrices
    )


def mean(fits: Iterable[float]) -> float:
    return float(np.mean(list(fits)))


def blind(log: Case, peer: Callable[[Case, Dataset, int], LinearModel]) -> float:
    def fit(order: int, fitting: Dataset, validation: Dataset) -> float:
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            checked = validate(peer(log, fitting, order), validation, fitted=fitting)
            if not checked.restart:  # else it is no free run
                return mean(checked.fit.values())
        return -np.inf

    cut = 2 * len(log.fitting) // 3
    parts = log.fitting.rows(0, cut), log.fitting.rows(cut, None)
    ranked = sorted(PEER_ORDERS, key=lambda order: -fit(order, *parts))
    return next(filter(np.isfinite, (fit(order, log.fitting, log.validation) for order in ranked)), -np.inf)


def compare(logs: Iterable[Case]) -> bool:
    print(f"{'Free-run fit [%]':22}{'ThermoLoop':>11}{'ARX':>9}{'N4SID':>9}{'RMSE':>10}{'CPU [s]':>9}")
    leads = []
    for log in logs:
        began = time.process_time()
        checked = identify(log.fitting, log.inputs, log.outputs, validation=log.validation).validation
        seconds, ours = time.process_time() - began, mean(checked.fit.values())
        peers = blind(log, arx), blind(log, n4sid)
        leads.append(ours - max(peers))
        print(
            f"{log.title:22}{ours:11.1f}{peers[0]:9.1f}{peers[1]:9.1f}{mean(checked.rmse.values()):10.3g}"
            f"{seconds:9.1f}{'  MISSED' * (leads[-1] < -ALLOWED_LAG)}"
        )
    print(f"Lead over the better peer: mean {mean(leads):.1f}, median {np.median(leads):.1f} points\n")
    return min(leads) >= -ALLOWED_LAG and mean(leads) > 0


if __name__ == "__main__":
    halves = {"development": development, "held-out": held_out}
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or not set(sys.argv[2:]) <= set(halves):
        sys.exit(__doc__)
    met = [compare(halves[half](Path(sys.argv[1]))) for half in sys.argv[2:] or halves]
    sys.exit(not all(met))
