"""The C against the Python controller, on rough readings that no plant would give, under the sanitizers."""

import math
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from controllers import Loop, Sample, SettingsError, Signal
from controllers.events import FAILED_SOLVES
from controllers.export import text
from controllers.export.ports import MISSING, port_name
from controllers.export.source import write_source
from controllers.identification import LinearModel
from controllers.mpc import MPC
from controllers.pi import PI
from controllers.pi.controller import Settings
from controllers.pi.feedforward import Feedforward
from controllers.pi.schedule import Schedule
from controllers.pi.tuning import Gains

STRICT = "-std=c99 -Wall -Wextra -pedantic -Wshadow -Wconversion -Werror"
SANITIZED = "-fsanitize=address,undefined -fno-sanitize-recover=all"
SAMPLES = 400
MODEL = LinearModel(
    step=2.0,
    inputs=["a", "b", "c", "d"],
    outputs=["y", "z", "w"],
    A=np.diag([0.9, 0.8, 0.7]),
    B=[[0.1, 0.03, 0.05, 0.04], [-0.05, 0.2, 0.1, 0.0], [0.2, 0.1, 0.0, 0.1]],
    C=np.eye(3),
    dead_times=[0.0, 4.0, 0.0, 2.0],
)
SCHEDULES = {
    "y": lambda t: 0.8 * np.sign(np.sin(t / 45 + 0.1)),
    "z": lambda t: 0.3 * np.cos(t / 60),
    "d": lambda t: np.sin(t / 20),
    "y.min": lambda t: np.where((t > 500) & (t < 510), 0.7, -0.7 + 0.2 * np.sin(t / 30)),  # crosses the other
    "y.max": lambda t: 0.6 + 0 * t,
    "a.price": lambda t: 2 + np.sin(t / 25),
    "w.price": lambda t: 0.5 + 0 * t,
    "c.target": lambda t: 0.5 * np.sin(t / 70),
}


def loop_with(**changes):
    def signal(name, **keys):
        return replace(Signal(name=name, initial=0.0, nominal=0.0, **keys), **changes.get(name, {}))

    return Loop(
        step=2.0,
        manipulated={
            u: signal(u, min=-1.0, max=1.0, rate=r) for u, r in zip("abc", (0.1, 0.2, math.inf), strict=True)
        },
        controlled={"y": signal("y", min=-0.7, max=0.6, max_above={"d": 1.0}), "z": signal("z")},
        disturbances={"d": signal("d")},
        measured={"w": signal("w", max=0.4)},
    )


def record(controller, source):
    """Rows of a test vector, with the Python controller's moves."""
    loop, random, rows = source.loop, np.random.default_rng(1), []
    keys = {port_name(loop, key): key for key in SCHEDULES}

    def outlook(key, now, times):
        if key == "y.min" and not loop.controlled["y"].limits_vary:
            return np.full(len(times), -0.7)
        return SCHEDULES[key](now + times)

    controller.start(loop)
    moves = {u: signal.initial for u, signal in loop.manipulated.items()}
    for time in np.arange(SAMPLES) * loop.step:
        measured = {
            y: SCHEDULES[s](time - 9) + 0.05 * random.normal() for y, s in zip("yzwd", "yzzd", strict=True)
        }
        lost = [
            y for y in measured if random.random() < 0.03 or (y == "z" and (time < 5 or 200 < time < 260))
        ]
        measured |= dict.fromkeys(lost, math.nan)
        setpoints = {y: float(SCHEDULES[y](time)) for y in loop.controlled}
        if loop.controlled["y"].zone:
            setpoints["y"] = (outlook("y.min", time, np.zeros(1))[0] + 0.6) / 2
        moves = dict(controller.step(Sample(time, measured, setpoints, moves, outlook)))
        rows.append([time])
        for each in source.ports.inputs.values():
            if each.name in measured:
                rows[-1].append(measured[each.name])
            elif key := keys.get(each.name.removesuffix("_ahead")):
                rows[-1].extend(outlook(key, time, np.array(each.times or [0.0])))
            else:
                rows[-1].append(each.start)
        rows[-1].extend(moves.values())
    return np.array(rows)


def replay(source, rows, folder, flags=SANITIZED):
    for name, content in source.with_example(rows).items():
        (folder / name).write_text(content)
    command = ["cc", *STRICT.split(), *flags.split(), "example.c", f"{source.name}.c", "-lm", "-o", "example"]
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return subprocess.run(["./example"], cwd=folder, capture_output=True, text=True)


def full_pi():
    pi, schedule = (
        PI(tracking_time={"z": 5.0}, lead_time=12.0),
        Schedule([-0.5, 0.2, 0.8], [1, 2, 0.5], [30, 9, 20]),
    )
    pi.settings = Settings(
        {"y": "a", "z": "b"},
        {"y": Gains(1.0, 20.0, look_ahead=6.0, schedule=schedule), "z": Gains(2.0, 15.0)},
        [Feedforward("d", "a", -0.3, 4.0, 9.0, 6.0), Feedforward("z", "b", 0.5), Feedforward("d", "c", 2.0)],
    )
    return pi


AHEAD = {"y": {"preview": 30.0, "limits_vary": True}, "d": {"preview": 30.0}}
ZONE = {"zone": True, "preview": 30.0, "limits_vary": True}
CASES = {
    "pi": (full_pi, {}),
    "pi on a zone, with levels": (
        full_pi,
        {"y": ZONE, "a": {"priced": True}, "b": {"levels": (-1.0, 0.0, 1.0), "dwell": 6.0, "rate": math.inf}},
    ),
    "mpc": (lambda: MPC(model=MODEL, response_time=8.0, moves=4), {}),
    "mpc with previews, a target and prices": (
        lambda: MPC(model=MODEL, response_time=8.0, moves=4),
        AHEAD | {"a": {"priced": True}, "w": {"priced": True}, "c": {"target": 0.0}},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_c_repeats_every_move(case, tmp_path):
    make, changes = CASES[case]
    controller = make()
    source = write_source("it", controller, loop_with(**changes), {"a.price": 2.0, "w.price": 0.5})
    rows = record(controller, source)
    done = replay(source, rows, tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (np.ptp(rows[:, -3:], axis=0) > 1).all()
    if "previews" in case:  # so the fallback was compared too
        assert controller.diagnostics().counts[FAILED_SOLVES] > 3


def test_hostile_names_stay_names_and_a_wrong_move_is_noticed(tmp_path):
    names = ["*/ int x; /* ??/", "é $name \\", "int", "1 a", "1-a"]
    inputs = {name: Signal(name=name, unit="*/", initial=0.0) for name in names[1:]}
    loop = Loop(step=1.0, manipulated=inputs, controlled={names[0]: Signal(name=names[0], initial=0.0)})
    source = write_source("9 */ lives", PI(pairing={names[0]: "int"}, gain=1.0, integral_time=5.0), loop, {})
    rows = np.array([[0.0, 0.0, 0.0, 0.0, *[MISSING] * 4, 0.0, 1e-5, 0.0, 0.0]])
    done = replay(source, rows, tmp_path, "-O2")
    assert done.returncode == 1
    assert "move 1 is 0 and should be 1.0" in done.stdout


def test_there_is_no_heap_and_no_global_state(tmp_path):
    source = write_source("it", MPC(model=MODEL, response_time=8.0, moves=2), loop_with(), {})
    (tmp_path / "it_controller.h").write_text(source.header)
    (tmp_path / "it.c").write_text(source.code)
    subprocess.run(["cc", *STRICT.split(), "-O1", "-c", "it.c"], cwd=tmp_path, check=True)
    symbols = subprocess.run(["nm", "it.o"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert re.findall(r" T _?(\w+)", symbols) == ["it_controller_init", "it_controller_step"]
    assert not re.search(r" [bBdDC] |alloc", symbols)


class Altered(PI):
    pass


@pytest.mark.parametrize(
    ("controller", "loop", "message"),
    [
        (Altered(), loop_with(), "Altered cannot be exported"),
        (MPC(solver="cvxpy"), loop_with(), 'solver = "cvxpy"'),
        (MPC(), loop_with(c={"levels": (0.0, 1.0)}), "manipulated.c.levels"),
        (PI(), loop_with(c={"dwell": 10.0}), "manipulated.c.dwell"),
        (PI(), replace(loop_with(), measured={"y_setpoint": Signal(name="y_setpoint")}), '"y_setpoint"'),
        (PI(), replace(loop_with(), measured={"a\nb": Signal(name="a\nb")}), "control character"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(controller, loop, message):
    with pytest.raises(SettingsError, match=message):
        write_source("it", controller, loop, {})


def test_tables_have_a_limit():
    with pytest.raises(SettingsError, match="over 2,000,000 numbers"):
        text.Tables().reals(A=np.zeros(text.MOST_NUMBERS + 1))
