import numpy as np
import pytest

from cosim.errors import InputError
from cosim.tables import read_table
from cosim.tables.logs import even_dataset

NAN = np.nan


@pytest.fixture
def evened(tmp_path):
    def read(time, u, y, step=None):
        rows = np.column_stack([u, y] if time is None else [time, u, y])
        header = "u [kW],y" if time is None else "time,u [kW],y"
        np.savetxt(tmp_path / "log.csv", rows, "%.12g", ",", header=header, comments="")
        return even_dataset(read_table(tmp_path / "log.csv"), ["u"], ["y"], step)

    return read


@pytest.mark.parametrize("step", [0.08, 1 / 3, 3600])
def test_an_even_log_passes_unchanged_even_with_rounded_times(evened, step):
    u, y = np.random.default_rng(0).normal(size=(2, 500)).round(3)
    data = evened(np.round(100 + step * np.arange(500), 3), u, y)
    assert data.step == pytest.approx(step, rel=1e-5)
    assert np.array_equal(data.matrix("uy"), np.column_stack([u, y]))
    assert data.units["u"] == "kW"


def test_between_uneven_readings_an_input_holds_and_an_output_is_interpolated(evened):
    time = np.array([0, 1, 2.25, 3, 4, 5])
    data = evened(time, [0, 0, 4, 4, 4, 4], 2 * time, step=1.0)
    assert data["u"] == pytest.approx([0, 0, 3, 4, 4, 4])
    assert data["y"] == pytest.approx(2 * np.arange(6))


def test_a_longer_step_averages_the_inputs(evened):
    data = evened(np.arange(7), [1, 3, 0, 0, 5, 7, 2], np.arange(7), step=2.0)
    assert data.matrix("uy").T.tolist() == [[2, 0, 6, 2], [0, 2, 4, 6]]


def test_short_gaps_are_filled_and_long_ones_kept(evened):
    time = np.r_[0:10, 30:40]
    y = time.astype(float)
    y[3:5] = NAN
    data = evened(time, time, y)
    expected = np.where((np.arange(40) < 10) | (np.arange(40) >= 30), np.arange(40), NAN)
    np.testing.assert_allclose(data.matrix("uy").T, [expected, expected])


def test_a_column_that_is_logged_less_often_has_no_gaps(evened):
    time = np.arange(101.0)
    data = evened(time, time, np.where(time % 20 == 0, time, NAN))
    assert data["y"] == pytest.approx(time)


@pytest.mark.parametrize(
    ("time", "y", "step", "message"),
    [
        (None, [1, 2, 3, 4], None, "no time column.*--step"),
        ([0, 1, 2, 3], [1, 2, 3, 4], -1.0, "positive number"),
        ([0, 1, 2, 3], [1, NAN, NAN, NAN], None, "fewer than two readings"),
        ([0, 1, 2, 9e8], [1, 2, 3, 4], None, "longest gap.*row 5"),
    ],
)
def test_what_cannot_be_made_even_is_refused(evened, time, y, step, message):
    with pytest.raises(InputError, match=message):
        evened(time, [1, 2, 1, 2], y, step)


def test_tags_with_times_of_their_own_keep_their_own_pace(read):
    rows = [f"{2 * k + 0.5},u,{k}\n{2 * k},y,{k}\n" for k in range(20)]
    data = even_dataset(read("time,tag,value\n" + "".join(rows)), ["u"], ["y"])
    assert data.step == 2
    assert data["y"] == pytest.approx(np.arange(20))
    assert data["u"][1:] == pytest.approx(np.arange(1, 20) - 0.25)


def test_an_input_that_is_logged_when_it_changes_holds_to_the_end(read):
    rows = "0,u,0\n10,u,5\n" + "".join(f"{k},y,{k}\n" for k in range(200))
    data = even_dataset(read("time,tag,value\n" + rows), ["u"], ["y"])
    assert data["u"].tolist() == [0] * 10 + [5] * 190


def test_at_an_event_an_output_runs_up_to_its_value_before(evened):
    data = evened([0, 2, 2, 4], [0, 0, 1, 1], [0, 2, 10, 12], step=1.0)
    assert data.matrix("uy").T.tolist() == [[0, 0, 1, 1, 1], [0, 1, 10, 11, 12]]


def test_a_second_log_is_converted_to_the_units_of_the_first(read):
    data = even_dataset(read("time,u [KW],y\n0,1,0\n1,2,0\n"), ["u"], ["y"], units={"u": "W"})
    assert (data["u"].tolist(), data.units["u"]) == ([1000, 2000], "W")
