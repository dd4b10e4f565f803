"""Against an FMU that refuses what the standard forbids, and ones that need a departure from it."""

from pathlib import Path

import numpy as np
import pytest

from fmu import Assembly, Member, Plant, Port, Runner
from fmu.runtime import fmu_log

DECLARED = {'<Outputs><Unknown index="2"/>': '<Outputs><Unknown index="2" dependencies=""/>'}
UNITLESS = {' unit="W"': "", ' unit="K"': ""}


@pytest.fixture(scope="module")
def strict(compile_library):
    binary = compile_library("lag", Path(__file__).parent / "models" / "lag.c", "-DSTRICT=1")
    return {"binary": binary.read_bytes()}


def test_outputs_without_feedthrough_are_read_by_the_rules(lag, strict, respond):
    path = lag(edits=DECLARED, files=strict)
    expected = 1 - np.exp(-np.arange(4.0))
    assert respond(Assembly.of(path), {"u": 1.0}, ["y"], 1.0, 3, [0.0])[:, 0] == pytest.approx(expected)
    assert respond(Assembly.of(path, parameters={"u": 1}), {}, ["y"], 1.0, 3)[:, 0] == pytest.approx(expected)


def test_a_dymola_fmu_that_cuts_three_slashes_off_its_uri_finds_its_resources(lag, compile_library, respond):
    binary = compile_library("lag", Path(__file__).parent / "models" / "lag.c", "-DCUTS_URI")
    path = lag(edits={'"Vendor"': '"Dymola 2019"'}, files={"binary": binary.read_bytes()})
    assert respond(Assembly.of(path), {"u": 1.0}, ["z"], 1.0, 1)[0, 0] == 1


def test_connected_fmus_are_called_by_the_rules(lag, strict, respond):
    chains = (
        Assembly({"a": Member(path), "b": Member(path)}, [("a.y", "b.u")])
        for path in (lag(edits=UNITLESS), lag("strict.fmu", DECLARED | UNITLESS, strict))
    )
    lenient, by_the_rules = (respond(chain, {"a.u": 1.0}, ["b.y"], 1.0, 3, [0.0]) for chain in chains)
    assert by_the_rules.tolist() == lenient.tolist()


def test_declared_feedthrough_is_seen_at_once(lag, respond):
    path = lag(edits={'<Unknown index="3"/></Outputs>': '<Unknown index="3" dependencies="1"/></Outputs>'})
    assert respond(Assembly.of(path), {"u": 2.0}, ["z"], 1.0, 0, [0.0]) == [[2.0]]


def test_an_fmu_that_refuses_to_show_feedthrough_is_run_again_by_the_rules(lag, strict):
    assembly = Assembly.of(lag(files=strict))

    def job(rows):
        with Plant(assembly, [Port("u")], [Port("z")], 1.0, [0.0]) as plant:
            for k in range(len(rows)):
                plant.write([10.0 * k])
                plant.set_parameter("gain", 2)
                rows[k] = plant.time, *plant.read()
                plant.advance()

    rows = np.full((4, 2), np.nan)
    with Runner(isolated=True) as runner:
        runner.run(job, rows)
    assert rows[:, 1].tolist() == [0, 0, 20, 40]
    assert "feedthrough is a step late" in fmu_log.warnings()[0]


def test_inputs_come_first_for_an_fmu_that_needs_them_to_enter_initialisation(lag, respond, fault):
    for tool, instances in [("Vendor", 2), ("Dymola", 1)]:
        assembly = Assembly.of(
            lag(f"{tool}.fmu", {"Vendor": tool, "{lag}": "{eager}"}), parameters=fault("eager")
        )
        assert respond(assembly, {"u": 2.0}, ["z", "instances"], 1.0, 0).tolist() == [[2, instances]]


@pytest.mark.parametrize("tool", ["Vendor", "Dymola"])
def test_an_input_that_initialisation_resets_is_set_again(lag, respond, fault, tool):
    path = lag(edits={"Vendor": tool})
    driven = respond(Assembly.of(path, parameters=fault("forget")), {"u": 1.0}, ["y"], 1.0, 1)
    held = respond(Assembly.of(path, parameters={"u": 1, **fault("forget")}), {}, ["y"], 1.0, 1)
    assert driven[-1] == held[-1] == pytest.approx(1 - np.exp(-1))
