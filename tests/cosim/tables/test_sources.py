"""A table as the source of a study's signal."""

import numpy as np
import pytest

from cosim.engine.time_series import Sampler
from cosim.errors import InputError
from cosim.study.signal_keys import Source


@pytest.fixture
def sample(read):
    def sample_file(content, time, unit="", name="y", schedule=False, **keys):
        table = read(content)
        sampler = Sampler(np.array(time, dtype=float), {table.path: table})
        source = Source.model_construct(file=table.path, **keys)
        return sampler.sample(source, name, unit, schedule=schedule).tolist(), sampler.warnings

    return sample_file


def logged(times):
    return "time,y\n" + "".join(f"{t},{t}\n" for t in times)


def test_absent_rows_are_a_gap_like_empty_cells(sample):
    content = logged([*range(20), *range(30, 50)])
    with pytest.raises(InputError, match=r'row 22: "y" has no value for 11 s.*max_gap = 11'):
        sample(content, [0, 25, 40])
    values, warnings = sample(content, [0, 25, 40], max_gap=11)
    assert values == [0, 19, 40]
    assert "bridged 10 missing" in warnings[0]
    assert "bridged 9 missing" in sample(logged([*range(20), *range(29, 50)]), [0, 40])[1][0]
    assert sample(content, [0, 19])[1] == sample(content, [0, 40], schedule=True)[1] == []


def test_a_table_of_breakpoints_lacks_no_rows(sample):
    assert sample(logged([0, 1, 2, 3, 3600]), [0, 3600]) == ([0, 3600], [])
    assert "has no row for 3581 s" in sample(logged([*range(20), 3600]), [0, 3600])[1][0]


def test_a_column_that_is_logged_less_often_misses_nothing(sample):
    content = "time,x,y\n" + "".join(f"{t},0,{'' if t % 30 else t}\n" for t in range(400))
    assert sample(content, [0, 45, 399]) == ([0, 30, 390], [])


def test_a_tag_that_stops_before_the_others_has_a_gap(sample):
    content = "time,tag,value\n" + "".join(f"{t},x,0\n" + f"{t},y,1\n" * (t < 20) for t in range(60))
    with pytest.raises(InputError, match="no value for 40 s"):
        sample(content, [0, 50])


def test_two_rows_at_one_time_are_a_step_even_when_interpolated(sample):
    content = "time,y\n0,0\n0.9,0\n0.9,6\n1.8,6\n"
    assert sample(content, 0.3 * np.arange(5), interpolation="linear")[0] == [0, 0, 0, 6, 6]


def test_units_are_converted_or_warned_of(sample):
    assert sample("time,y [DEG F]\n0,68\n", [0, 1], "degC") == (pytest.approx([20, 20]), [])
    assert "not a known unit" in sample("time,y [Réaumur]\n0,16\n", [0, 1], "degC")[1][0]


@pytest.mark.parametrize(
    ("unit", "scale", "warns"), [("W", 1000, False), ("kW", 0.8, False), ("W", 0.8, True)]
)
def test_a_scale_that_is_not_the_conversion_it_replaces_is_warned_of(sample, unit, scale, warns):
    values, warnings = sample("time,y [kW]\n0,2\n", [0], unit, scale=scale)
    assert (values, bool(warnings)) == ([2 * scale], warns)


WEATHER = "Date (MM/DD/YYYY),Time (HH:MM),DNI (W/m^2),Dry-bulb (C)\n"
WEATHER += "01/01/1988,01:00,100,4\n01/01/1988,02:00,300,8\n"


def test_a_row_of_weather_is_of_the_hour_that_ends_at_its_stamp(sample):
    time = [0, 1800, 3600, 5400, 7200]
    assert sample(WEATHER, time, name="dni")[0] == [100, 100, 300, 300, 300]
    assert sample(WEATHER, time, name="dni", interpolation="linear")[0] == [100, 100, 200, 300, 300]
    assert sample(WEATHER, time, name="temp_air", interpolation="linear")[0] == [4, 4, 4, 6, 8]
    with pytest.raises(InputError, match="covers 7200 s of 7201 s"):
        sample(WEATHER, [0, 7201], name="dni")
