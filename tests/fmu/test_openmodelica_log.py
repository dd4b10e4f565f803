from fmu.runtime.fmu_log import cleaned


def test_a_printed_assertion_becomes_one_line_and_the_solvers_settings_none():
    printed = [
        "LOG_SOLVER        | info    | CVODE maximum integration order 5",
        "LOG_ASSERT        | warning | [C:/plants/Tank.mo:31:74-31:125:writable]",
        "|                 | |       | The following assertion has been violated at time 2.500000",
        '|                 | |       | ((level < 1.5)) --> "the "top" tank',
        '|                 | |       | is nearly full"',
        "another FMU's line",
    ]
    assert cleaned(printed) == [
        'warning: the "top" tank is nearly full (assertion at C:/plants/Tank.mo:31, time 2.5 s)',
        "another FMU's line",
    ]
