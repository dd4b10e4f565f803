import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import InputError


@pytest.mark.parametrize(("transposed", "precision"), [(True, np.float64), (False, np.float32)])
def test_a_modelica_result(read, modelica_result, transposed, precision):
    table = read(modelica_result(transposed, precision))
    assert table.time.tolist() == [0, 0.1, 0.2, 0.3]
    assert_array_equal(
        [table.column(name) for name in ("u", "port.Q", "C")], [[1, 1, 5, 5], [-1, -1, -5, -5], [9999] * 4]
    )
    assert (table.units, table.warnings) == ({"time": "s", "u": "W", "port.Q": "W"}, [])


def test_a_modelica_result_that_is_cut_short(read, modelica_result):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(modelica_result()[:-9])


def test_of_two_rows_at_an_event_the_later_stands_and_both_are_kept(read):
    table = read("time,u\n0,1\n5,1\n5,2\n9,2\n")
    assert_array_equal([table.time, table.column("u")], [[0, 5, 9], [1, 2, 2]])
    assert_array_equal(table.readings("u").time, [0, 5, 5, 9])


def test_energyplus_with_design_days_and_short_rows(read):
    days = ["12/21", "07/21", "01/01", "01/02"]
    rows = [f" {day}  {h:02}:00:00,{h}" + ",7" * (day < "02") for day in days for h in range(1, 25)]
    table = read("Date/Time,ZONE:Air Temperature [C](Hourly),Fan [W](Hourly) \n" + "\n".join(rows))
    assert_array_equal(table.time, 3600 * np.arange(48))
    assert table.readings("ZONE:Air Temperature", "K").values[:2] == pytest.approx([274.15, 275.15])
    assert "left out 2 design day(s). The log begins on 01/01, in row 50" in table.warnings[0]


def segment(rows, start="0,0", clock="10:00:00,5"):
    settings = (
        f"Channels\t2\t\nDate\t2025/03/04\t2025/03/04\nTime\t{clock}\t{clock}\nY_Unit_Label\tVolts\tDeg C\n"
    )
    settings += f"X0\t{start}\t{start}\nDelta_X\t0,5\t0,5\n***End_of_Header***\t\t\nX_Value\tu\tT\tComment\n"
    return settings + rows + "\t\n"


LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
TWO_ROWS = "\t1,250\t20,500\n\t2,250\t21,500\tvalve open\n"


@pytest.mark.parametrize(
    ("body", "time"),
    [
        (segment(TWO_ROWS * 2, start="3,0"), [3, 3.5, 4, 4.5]),
        (segment(TWO_ROWS) + segment(TWO_ROWS, start="7,0"), [0, 0.5, 7, 7.5]),
        (segment(TWO_ROWS) + segment(TWO_ROWS, clock="10:01:00,5"), [0, 0.5, 60, 60.5]),
        (segment("".join(f"{t},0{row}\n" for t, row in enumerate(TWO_ROWS.splitlines() * 2))), [0, 1, 2, 3]),
    ],
    ids=["time in the header", "segments", "stamped segments", "time in a column"],
)
def test_labview(read, body, time):
    table = read(LABVIEW + body)
    assert_allclose([table.time, table.column("u")], [time, [1.25, 2.25] * 2])
    assert table.readings("T", "K").values[0] == pytest.approx(293.65)
