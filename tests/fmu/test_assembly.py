import pickle
import subprocess
import sys

import pytest

from fmu import Assembly, FMUError, Member, Port

FIXED = {'StepSize="true"': 'StepSize="false"', "<DefaultExperiment": '<DefaultExperiment stepSize="0.25"'}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fmu; fmu.Assembly, fmu.Port; print({'numpy', 'fmpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_variables_are_described(lag):
    assembly = pickle.loads(pickle.dumps(Assembly.of(lag())))
    tau = assembly.variable("tau", "parameter")
    assert (tau.start, tau.minimum, tau.maximum, tau.nominal, tau.tunable) == (1, -10, 100, None, False)
    assert [(v.name, v.unit, v.difference) for v in assembly.variables("output")] == [
        ("y", "K", False),
        ("z", "K", True),
    ]
    assert not assembly.trusted
    assert Assembly.of(lag("ours.fmu", {'"Vendor"': '"ThermoLoop 1.0"'})).trusted


@pytest.mark.parametrize(
    ("name", "role", "message"),
    [
        ("U", "input", 'lag.fmu has no input "U". Did you mean "u"\\?'),
        ("gian", "parameter", 'Did you mean "gain"'),
        ("step", "output", 'Did you mean "steps"'),
        ("qqq", "output", "Its outputs are: y, z"),
        ("y", "input", "its causality is output. Its inputs are: u"),
        ("y", "parameter", "cannot be set: the FMU calculates it"),
    ],
)
def test_a_wrong_name_gets_a_suggestion(lag, name, role, message):
    with pytest.raises(FMUError, match=message):
        Assembly.of(lag()).variable(name, role)


@pytest.mark.parametrize(
    ("value", "message"),
    [(101, "above its maximum"), (-11, "below its minimum"), ("slow", "finite"), (float("nan"), "finite")],
)
def test_a_bad_parameter_value_is_refused(lag, value, message):
    with pytest.raises(FMUError, match=message):
        Assembly.of(lag(), parameters={"tau": value}).check(1.0)


def test_a_unit_that_does_not_match_names_the_variable(lag):
    with pytest.raises(FMUError, match='"u" is in W, and "W" cannot be converted to "bar"'):
        Assembly.of(lag()).conversion(Port("u", "bar"), "input")


def test_a_fixed_step_is_honoured(lag, respond):
    assembly = Assembly.of(lag(edits=FIXED))
    assert respond(assembly, {}, ["steps"], 1.0, 2)[-1] == [8]
    assert respond(Assembly.of(lag(edits=FIXED), step=0.5), {}, ["steps"], 1.0, 2)[-1] == [8]
    assert assembly.halved(1.0) == assembly
    with pytest.raises(FMUError, match=r"fixed step of 0\.25 s and cannot take a step of 0\.6 s.*as 0\.5 s"):
        assembly.check(0.6)


def test_a_misleading_step_flag_is_not_believed(lag):
    edits = {"<DefaultExperiment": '<DefaultExperiment stepSize="0.25"'}
    assert "prefers steps of 0.25 s" in Assembly.of(lag(edits=edits)).check(0.6)[0]
    simulink = lag("simulink.fmu", edits | {'"Vendor"': '"Simulink 9.2"'})
    assert Assembly.of(simulink).check(0.5) == []
    with pytest.raises(FMUError, match="fixed step"):
        Assembly.of(simulink).check(0.6)
    assert "may snap" in Assembly.of(simulink, step=0.6).check(0.6)[0]


def test_openmodelicas_events_are_located_by_model_exchange_or_come_with_a_warning(lag):
    eventful = {'generationTool="Vendor"': 'generationTool="OpenModelica" numberOfEventIndicators="1"'}
    both = {"<UnitDefinitions>": '<ModelExchange modelIdentifier="lag"/><UnitDefinitions>'}
    assert Member(lag("a.fmu", eventful | both)).stepping(2.0).interface == "model-exchange"
    assert Member(lag("b.fmu", both)).stepping(2.0).interface == "co-simulation"
    assert "notices events only every 2 s" in Member(lag("c.fmu", eventful)).stepping(2.0).warnings[0]


def test_halving_doubles_the_number_of_steps(lag, respond):
    assert respond(Assembly.of(lag(), step=0.5).halved(1.0), {}, ["steps"], 1.0, 1)[-1] == [4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0.3}, "does not fit"),
        ({"step": -1}, "positive"),
        ({"interface": "model-exchange"}, "has no"),
    ],
)
def test_options_that_the_fmu_cannot_meet_are_refused(lag, options, message):
    with pytest.raises(FMUError, match=message):
        Assembly.of(lag(), **options).check(1.0)


def test_an_invalid_description_runs_with_a_warning(lag, respond):
    assembly = Assembly.of(lag(edits={'name="y" ': 'name="y" variability="fixed" '}))
    (warning,) = assembly.check(1.0)
    assert "fails FMI validation" in warning
    assert respond(assembly, {"u": 2.0}, ["z"], 1.0, 0) == [[2.0]]


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ([("a.y", "b.u")], 'Connection from a.y to b.u: "K" cannot be converted to "W"'),
        ([("a.steps", "b.u"), ("b.steps", "b.u")], "connected twice"),
        ([("a.steps", "u")], 'Did you mean "a.u"'),
        ([("a.steps", "b.y")], "cannot be used as an input"),
    ],
)
def test_a_bad_connection_is_refused(lag, connections, message):
    member = Member(lag())
    with pytest.raises(FMUError, match=message):
        Assembly({"a": member, "b": member}, connections).check(1.0)


def test_a_connected_input_is_not_free(lag):
    member = Member(lag())
    assembly = Assembly({"a": member, "b": member}, [("a.steps", "b.u")])
    assert [variable.name for variable in assembly.variables("input")] == ["a.u"]
    with pytest.raises(FMUError, match=r'connected to "a\.steps"'):
        assembly.variable("b.u", "input")


def test_openmodelicas_cvode_is_not_used_where_there_is_no_state(lag):
    edits = {
        "Vendor": "OpenModelica",
        "<CoSimulation ": '<ModelExchange modelIdentifier="lag"/><CoSimulation ',
    }
    stepping = Member(lag(edits=edits, files={"resources/lag_flags.json": '{"s" : "cvode"}'})).stepping(1.0)
    assert stepping.interface == "model-exchange"
    assert "no continuous state" in stepping.warnings[0]
