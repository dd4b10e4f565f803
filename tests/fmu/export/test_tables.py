"""Tables, against SciPy and closed forms, and the blocks of the standard library where it is installed."""

import casadi
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator, RegularGridInterpolator

from fmu.errors import BuildError
from fmu.export.dae.interpolation import Extrapolation, Smoothness, spline_slopes
from fmu.export.dae.table_files import read_matrix
from fmu.export.dae.tables import Curves, Surface
from fmu.export.dae.values import InvalidError, symbolic
from fmu.export.frontend.sources import library_folders

needs_library = pytest.mark.skipif(
    not any(any(folder.glob("Modelica*/Blocks")) for folder in library_folders()),
    reason="no Modelica Standard Library on MODELICAPATH",
)
seeds = st.integers(0, 10**6)

# Blocks of our own on the same external functions, so that these tests need no library.
BLOCKS = """
class ExternalCombiTimeTable
  extends ExternalObject;
  function constructor
    input String tableName, fileName; input Real table[:, :], startTime; input Integer columns[:];
    input Integer smoothness, extrapolation; input Real shiftTime;
    output ExternalCombiTimeTable made;
    external "C" made = ModelicaStandardTables_CombiTimeTable_init2();
  end constructor;
  function destructor input ExternalCombiTimeTable made; external "C" close(made); end destructor;
end ExternalCombiTimeTable;
function read
  input ExternalCombiTimeTable table; input Integer column; input Real t, next, before; output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_getValue(table, column, t, next, before);
end read;
function coming
  input ExternalCombiTimeTable table; input Real t; output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_nextTimeEvent(table, t);
end coming;
model Schedule
  parameter String name = "NoName", file = "NoName";
  parameter Real rows[:, :] = [0, 0], start = 0;
  parameter Integer smoothness = 1, extrapolation = 1;
  Real y, area(start = 0, fixed = true);
protected
  parameter ExternalCombiTimeTable tableID =
    ExternalCombiTimeTable(name, file, rows, start, {2}, smoothness, extrapolation, start);
  discrete Real next(start = 0, fixed = true);
equation
  when {time >= pre(next), initial()} then next = coming(tableID, time); end when;
  y = read(tableID, 1, time, next, pre(next));
  der(area) = y;
end Schedule;
"""
SCHEDULES = (
    BLOCKS
    + """model M
  Schedule spike(rows = [0, 0; 3, 0; 3, 1e4; 3.0001, 1e4; 3.0001, 0]);
  Schedule shifts(rows = [0, 1; 0.1, 3; 0.3, 3], smoothness = 3, extrapolation = 3, start = 1);
  Schedule ramp(rows = [1, 1; 2, 2], extrapolation = 2);
  Schedule logged(name = "sun", file = "modelica://M/sun.txt", extrapolation = 4);
end M;"""
)

LIBRARY = """model M
  import Modelica.Blocks.{Logical, Sources, Tables, Discrete, Nonlinear, Types, MathBoolean};
  parameter Real top = 5;
  Tables.CombiTable1Ds curve(table = [0, 0, 1; 1, 2, 1; 5, top, 9], u = time);
  Tables.CombiTable1Dv pair(table = [0, 0, 1; 1, 2, 3], u = {time, -time},
    extrapolation = Types.Extrapolation.HoldLastPoint);
  Tables.CombiTable2Ds map(table = [0, 0, 10; 0, 0, 0; 10, 0, 100], u1 = time, u2 = 2);
  Sources.CombiTimeTable sun(tableOnFile = true, tableName = "sun", timeScale = 2, offset = {1},
    fileName = Modelica.Utilities.Files.loadResource("modelica://M/sun.txt"));
  Sources.TimeTable old(table = [0, 0; 2, 4; 2, 1; 10, 9]);
  Sources.Pulse pulse(period = 0.7, width = 0.01, amplitude = 1e4/0.7, startTime = 0.1);
  Sources.Trapezoid trapezoid(rising = 1, width = 1, falling = 1, period = 4);
  Sources.SawTooth saw(period = 2);
  Sources.BooleanPulse blink(period = 2, width = 25);
  Sources.BooleanTable shift(table = {1, 4});
  Logical.Timer timer(u = time > 2);
  Logical.OnOffController relay(bandwidth = 2, reference = 0, u = sin(time)*2);
  Logical.RSFlipFlop latch(S = blink.y, R = false);
  MathBoolean.OnDelay late(delayTime = 1, u = time > 3);
  Discrete.ZeroOrderHold hold(samplePeriod = 1.5, u = time);
  Discrete.UnitDelay last(samplePeriod = 1.5, u = hold.y);
  Nonlinear.FixedDelay pipe(delayTime = 1.25, u = time);
  Real pulses(start = 0, fixed = true), heat = Modelica.Constants.sigma*h[1]*c[1];
  parameter Real h[2] = {1e8, 1}, c[2] = {1, 1};
equation
  der(pulses) = pulse.y;
end M;"""


def write_sun(folder, factor=1):
    rows = "\n".join(f"{k / 10}\t{factor * k / 5} # a comment" for k in range(101))
    (folder / "sun.txt").write_text(f"#1\ndouble other(1,2)\n0 0\ndouble sun(101, 2)\n{rows}\n")


def number(value):
    return float(casadi.evalf(symbolic(value)))


@given(seeds, st.sampled_from([4, 7, 40]))
def test_curves_agree_with_scipy(seed, rows):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.1, 1, rows)), random.normal(size=rows)
    at = random.uniform(x[0], x[-1])
    for smoothness, expected in (
        (Smoothness.LINEAR, np.interp(at, x, y)),
        (Smoothness.CONSTANT, y[np.searchsorted(x, at) - 1]),
        (Smoothness.AKIMA, Akima1DInterpolator(x, y)(at)),
        (Smoothness.MODIFIED_AKIMA, Akima1DInterpolator(x, y, method="makima")(at)),
    ):
        curves = Curves(np.c_[x, y], [2], smoothness, Extrapolation.PERIODIC, {})
        assert number(curves.value(0, symbolic(at - 2 * np.ptp(x)))) == approx(expected, abs=1e-9)
    assert spline_slopes(x, y, Smoothness.FRITSCH_BUTLAND)[1:-1] == approx(
        PchipInterpolator(x, y)(x, 1)[1:-1]
    )
    monotone = Curves(np.c_[x, y], [2], Smoothness.STEFFEN, Extrapolation.HOLD, {})
    low, high = sorted(y[np.searchsorted(x, at) - 1 :][:2])
    assert low <= number(monotone.value(0, symbolic(at))) <= high


@given(seeds)
def test_surfaces_agree_with_scipy_and_akima_is_exact_for_a_parabola(seed):
    random = np.random.default_rng(seed)
    a, b, at = np.arange(5.0), np.arange(6.0) / 2, random.uniform(-1, 5, 2)

    def surface(values, smoothness, point):
        matrix = np.block([[np.zeros((1, 1)), b[None]], [a[:, None], values]])
        return number(Surface(matrix, smoothness, Extrapolation.LINEAR, {}).value(*map(symbolic, point)))

    rough = random.normal(size=(5, 6))
    peer = RegularGridInterpolator((a, b), rough, bounds_error=False, fill_value=None)
    assert surface(rough, Smoothness.LINEAR, at) == approx(peer(at)[0])
    u, w = np.clip(at, 0, 2.5)
    assert surface(np.outer(a**2 + 1, b**2 + b), Smoothness.AKIMA, (u, w)) == approx((u**2 + 1) * (w**2 + w))


@pytest.mark.parametrize("step", [10, 0.5])
def test_schedules_miss_no_row(build, simulate, tmp_path, step):
    write_sun(tmp_path)
    names = ["spike.area", "shifts.area", "shifts.y", "ramp.area", "logged.area"]
    last = simulate(build(SCHEDULES).path, 10, step, names)[-1]
    assert [last[name] for name in names] == approx([1, 30 * 0.7, 1, 50, 100], rel=1e-5)


def test_an_edited_file_is_read_again_and_its_range_is_kept_to(plant, tmp_path):
    write_sun(tmp_path)
    assert plant(SCHEDULES).start().advance(1)["logged.y"] == approx(2)
    write_sun(tmp_path, factor=3)
    m = plant(SCHEDULES).start().advance(1)
    assert m["logged.y"] == approx(6)
    with pytest.raises(FMICallException):
        m.advance(10)
    assert "without extrapolation is read at 10" in m.log[-1]


def test_a_table_that_does_not_ascend_is_explained(build):
    with pytest.raises(BuildError, match="must ascend, but 1 follows 2"):
        build(BLOCKS + "model M Schedule s(rows = [0, 0; 2, 0; 1, 0]); end M;")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    (path := tmp_path / "t.txt").write_bytes(
        "#1\r\nfloat t (2,2) # °C\r\n0,1;\r\n\r\n 2\t\r\n3e0".encode(encoding)
    )
    (csv := tmp_path / "t.CSV").write_bytes('t;°C\r\n0;"1"\r\n2; 3\r\n\r\n'.encode(encoding))
    assert read_matrix(path, "t").tolist() == read_matrix(csv, "", ";", 1).tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("double other(1,2)\n0 1", 'no table "t". It has other'),
        ("double t(2,2)\n0 1\n2 NaN", 't.txt:4: "NaN" is not a finite number'),
        ("double t(2,2)\n0 1\n2", "has 3 numbers"),
        ("double t(999999999,2)", "the limit is"),
    ],
)
def test_faults_in_a_file_are_explained(tmp_path, text, message):
    (tmp_path / "t.txt").write_text(f"#1\n{text}")
    with pytest.raises(InvalidError, match=message):
        read_matrix(tmp_path / "t.txt", "t")


@needs_library
def test_the_blocks_of_the_standard_library(build, simulate, tmp_path):
    write_sun(tmp_path)
    expected = {
        "curve.y[1]": 2 + 5.25 * 7 / 4, "curve.y[2]": 11.5, "pair.y[1]": 2, "pair.y[2]": 1, "map.y": 12.5,
        "sun.y[1]": 7.25, "old.y": 5.25, "pulses": 9, "trapezoid.y": 0.75, "saw.y": 0.125, "blink.y": 1,
        "shift.y": 0, "timer.y": 4.25, "relay.y": 1, "latch.Q": 1, "late.y": 1, "hold.y": 6, "last.y": 4.5,
        "pipe.y": 5, "heat": 5.670374,
    }  # fmt: skip
    last = simulate(build(LIBRARY, parameters={"top": 9}).path, 6.25, 6.25, list(expected))[-1]
    assert {name: last[name] for name in expected} == approx(expected, rel=1e-5)
