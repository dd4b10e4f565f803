import zipfile

import pytest

from fmu import Assembly, FMUError


@pytest.mark.parametrize(
    "entry", ["../escaped", "resources/../../escaped", "/escaped", "..\\escaped", "C:/escaped", "a/C:escaped"]
)
def test_a_path_outside_the_folder_is_refused(lag, entry):
    with pytest.raises(FMUError, match="outside its folder"):
        Assembly.of(lag(files={entry: "x"})).check(1.0)


def test_a_model_identifier_that_is_a_path_is_refused(lag):
    with pytest.raises(FMUError, match="is a path"):
        Assembly.of(lag(edits={'modelIdentifier="lag"': 'modelIdentifier="../lag"'})).check(1.0)


def test_a_link_out_of_the_folder_is_refused(lag, tmp_path):
    path = lag()
    link = zipfile.ZipInfo("resources/link")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile(path, "a") as file:
        file.writestr(link, str(tmp_path))
    with pytest.raises(FMUError, match="points outside its folder"):
        Assembly.of(path).check(1.0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["modelDescription.xml", "sources/buildDescription.xml"])
def test_xml_entities_are_refused(lag, tmp_path, name, encoding):
    (tmp_path / "private").write_text("private words")
    text = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{(tmp_path / "private").as_uri()}">]><a>&e;</a>'
    with pytest.raises(FMUError, match=r"refused.*XML entities"):
        Assembly.of(lag(files={name: text.encode(encoding)})).check(1.0)


def test_an_unpacked_size_past_the_limit_is_refused(lag, monkeypatch):
    path = lag(files={"resources/zeros": bytes(3_000_000)})
    monkeypatch.setenv("THERMOLOOP_MAX_FMU_MB", "2")
    with pytest.raises(FMUError, match="unpacked size is 3 MB, and the limit is 2 MB"):
        Assembly.of(path).check(1.0)
    monkeypatch.delenv("THERMOLOOP_MAX_FMU_MB")
    assert Assembly.of(path).check(1.0) == []


def test_huge_arrays_are_refused_before_they_are_listed(lag):
    text = """<fmiModelDescription fmiVersion="3.0"><ModelVariables><Float64 name="x" valueReference="0">
        <Dimension start="100000"/><Dimension start="100000"/></Float64>
        </ModelVariables></fmiModelDescription>"""
    with pytest.raises(FMUError, match="more than 1,000,000 elements"):
        Assembly.of(lag(files={"modelDescription.xml": text})).check(1.0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no modelDescription.xml"),
        ("<fmiModelDescription", "not well-formed"),
        ('<fmiModelDescription fmiVersion="4.0"/>', 'FMI version "4.0"'),
        (
            '<fmiModelDescription fmiVersion="3.0"><ScheduledExecution/></fmiModelDescription>',
            "offers neither",
        ),
        ('<fmiModelDescription fmiVersion="2.0"><CoSimulation/></fmiModelDescription>', "is missing"),
    ],
)
def test_an_unusable_description_is_named(lag, content, message):
    with pytest.raises(FMUError, match=message):
        Assembly.of(lag(files={"modelDescription.xml": content})).check(1.0)


def test_what_is_no_fmu_is_named(lag, tmp_path):
    cut = tmp_path / "cut.fmu"
    cut.write_bytes(lag().read_bytes()[:500])
    for path, message in [
        (cut, "damaged"),
        (tmp_path, "not a file"),
        (tmp_path / "no.fmu", "Check the path"),
    ]:
        with pytest.raises(FMUError, match=message):
            Assembly.of(path).check(1.0)


def test_latin_1_declared_as_utf_8_is_read(lag):
    text = zipfile.ZipFile(lag()).read("modelDescription.xml").replace(b"Time constant", b"Dur\xe9e")
    assembly = Assembly.of(lag(files={"modelDescription.xml": text}))
    assert assembly.variable("tau", "parameter").description == "Durée"


def test_a_replaced_file_is_read_anew(lag):
    assembly = Assembly.of(lag())
    assert assembly.variable("u", "input").unit == "W"
    lag(edits={'start="0" unit="W"': 'start="0" unit="horses"'})
    assert assembly.variable("u", "input").unit == "horses"
