import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cosim.errors import InputError

NAN = np.nan
ROWS = [(0, 20.5, 1), (5, 21, 2), (10, 22, 3), (15, 23.5, 4)]


def stamp(seconds):
    """Through midnight, with the month first, so that only the later rows settle the order."""
    return "3/4/25 23:59:55" if seconds == 0 else f"3/5/25 00:00:{seconds - 5:02}"


def lines(header, *forms, rows=ROWS):
    return "\n".join([header, *(f.format(t=t, at=stamp(t), T=T, Q=Q) for f in forms for t, T, Q in rows)])


ARRANGEMENTS = {
    "a tag per row": lines("Timestamp,Tag,Value", "{at},T,{T}\n{at},Q,{Q}"),
    "sorted by tag": lines("TagName,DateTime,Value,Quality", "T,{at},{T},Good", "Q,{at},{Q},Good"),
    "newest first": lines("Timestamp,Tag,Value", "{at},T,{T}\n{at},Q,{Q}", rows=ROWS[::-1]),
    "unfamiliar headers": lines("Zeit;Größe;Betrag", "{t};T;{T}\n{t};Q;{Q}"),
    "WinCC": lines(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', '"T";"{at}";{T};1;4\n"Q";"{at}";{Q};1;4'
    ),
    "a time per tag": lines("T Time,T,Q Time,Q", "{at},{T},{at},{Q}"),
    "the same header for each time": lines("time,T,,time,Q", "{t},{T},,{t},{Q}"),
    "times after their values": lines("T,t_T,Q,t_Q", "{T},{t},{Q},{t}"),
    "a trend export": lines("T Time;T ValueY;Q Time;Q ValueY", "{at};{T};{at};{Q}"),
    "only tags over pairs": lines("T,,Q,", "{at},{T},{at},{Q}"),
    "numbered rows": lines("No,Time,T,Q", "1,{at},{T},{Q}"),
    "a date that is no clock": lines("Time,T,Serviced,Q", "{at},{T},1/1/25 08:00:00,{Q}"),
    "a second zone": lines("Local,T,UTC,Q", "{at} +01:00,{T},{at},{Q}"),
    "tags over pairs": lines("T,,Q,\nTime,Value,Time,Value", "{at},{T},{at},{Q}"),
}


@pytest.mark.parametrize("content", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
def test_every_arrangement_gives_the_plain_table(read, content):
    table = read(content)
    assert_array_equal(np.column_stack([table.time, table.column("T"), table.column("Q")]), ROWS)
    assert table.warnings == []


def test_spellings_of_a_tag_that_look_the_same_are_one_tag(read):
    table = read(
        "Time,Tag,Value\n0,Température,1\n0,Q,7\n1,Tempe\u0301rature,2\n1,Q,8\n2,Température,3\n2,Q,9"
    )
    assert_array_equal(table.column("Température"), [1, 2, 3])


@pytest.mark.parametrize("time", [stamp, str])
def test_each_tag_keeps_its_own_times(read, time):
    table = read(f"u Time,u,y Time,y\n{time(10)},1,{time(0)},7\n{time(15)},2,{time(5)},8\n,,{time(10)},9\n")
    assert_array_equal(table.time, [0, 5, 10, 15])
    assert_array_equal([table.column("u"), table.column("y")], [[NAN, NAN, 1, 2], [7, 8, 9, NAN]])


def test_tags_bring_their_units_states_and_flags(read):
    rows = "0,T,68,DEG F,Good\n0,pump,ON,,Good\n5,T,0,DEG F,Bad\n5,pump,OFF,,Good\n9,T,Shutdown,DEG F,Good\n"
    table = read("time,tag,value,unit,quality\n" + rows)
    assert_array_equal([table.column("T"), table.column("pump")], [[68, NAN, NAN], [1, 0, NAN]])
    assert table.to_frame().attrs["units"] == {"T": "DEG F"}


def test_sensors_with_several_values_are_not_mixed(read):
    table = read("time,room,T,RH\n0,hall,20,40\n0,attic,30,50\n5,hall,21,41\n5,attic,31,51\n")
    assert_array_equal([table.column("hall.T"), table.column("attic.RH")], [[20, 21], [50, 51]])


def test_one_tag_answers_to_its_name_and_to_the_header(read):
    table = read("time,tag,value\n0,T,1\n5,T,2\n")
    assert_array_equal([table.column("T"), table.column("value")], [[1, 2], [1, 2]])


def test_a_tag_that_is_out_of_order_spoils_only_itself(read):
    table = read("time,tag,value\n0,T,1\n5,T,2\n9,T,3\n0,Q,1\n9,Q,2\n5,Q,3\n")
    assert_array_equal(table.column("T"), [1, 2, 3])
    with pytest.raises(InputError, match="row 7: the time goes back"):
        table.column("Q")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("T Quality", "Good", "Bad"),
        ("T.quality", "Good (non-specific)", "Not connected"),
        ("T Status", "Good", "Calc Failed"),
        ("T_status", "OK", "Uncertain"),
        ("Quality", "192", "24"),
        ("T quality", "0", "1"),
        ("T quality", "1", "0"),
        ("T valid", "true", "false"),
        ("Questionable", "False", "True"),
    ],
)
def test_readings_of_bad_quality_are_missing_and_counted(read, header, good, bad):
    table = read(f"time,T,{header},Q\n0,20,{good},1\n1,0,{bad},2\n2,22,{good},3\n")
    assert_array_equal([table.column("T"), table.column("Q")], [[20, NAN, 22], [1, 2, 3]])
    assert len(table.warnings) == 1
    assert 'row 3: "T" has 1 reading(s) of bad quality' in table.warnings[0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("x quality", ["0.9", "0.95", "1"]),
        ("x status", ["1", "0", "1"]),
        ("x status", ["Running", "Stopped", "Running"]),
        ("x Q", ["0", "192", "100"]),
        ("quality", ["1", "2", "1"]),
        ("phase", ["heat", "cool", "heat"]),
        ("run time,y", ["5,0", "6,0", "7,0"]),
    ],
)
def test_signals_that_only_sound_like_flags_tags_or_times_change_nothing(read, header, cells):
    table = read(f"time,x,{header}\n" + "".join(f"{t},{t + 1},{cell}\n" for t, cell in enumerate(cells)))
    assert_array_equal([table.time, table.column("x")], [[0, 1, 2], [1, 2, 3]])


def test_any_state_among_numbers_is_missing_and_counted(read):
    cells = ["20.5", "Calc Failed", "[-11059] No Good Data", "Off", "Calc Failed", "", "21"]
    table = read("time,T\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells)))
    assert_array_equal(table.column("T"), [20.5, *[NAN] * 5, 21])
    assert 'row 3: "T" has 4 cell(s) with text for a number ("Calc Failed", ' in table.warnings[0]
