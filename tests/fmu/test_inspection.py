import json
import sys
from ctypes.util import find_library
from pathlib import Path

import pytest

from fmu import Assembly, FMUError, inspect_fmu
from fmu.runtime.platforms import EXTENSION, PLATFORMS

SOURCE = Path(__file__).parent / "models" / "lag.c"
FOLDER = f"binaries/{PLATFORMS[1]}"
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="uses the GNU linker")


def test_a_good_fmu_is_described(lag):
    report = json.loads(json.dumps(inspect_fmu(lag()).to_dict(), allow_nan=False))
    assert (report["loads"], report["problems"], report["warnings"]) == (True, [], [])
    assert report["capabilities"] == {"co-simulation": ["canHandleVariableCommunicationStepSize"]}
    assert report["units"] == ["K", "W"]
    assert (
        report["variables"][0].items() >= {"name": "u", "causality": "input", "unit": "W", "start": 0}.items()
    )


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        (
            {"binary": None, f"{FOLDER}/other{EXTENSION}": "x", f"{FOLDER}/third{EXTENSION}": "x"},
            f"calls for lag{EXTENSION}, but it holds {FOLDER}/other",
        ),
        ({"binary": None, "binaries/win32/lag.dll": "x"}, "binaries for win32 only"),
        ({"binary": "not a library"}, "does not load"),
    ],
)
def test_a_binary_that_will_not_load_is_named(lag, files, problem):
    inspection = inspect_fmu(lag(files=files))
    assert not inspection.loads
    assert problem in inspection.problems[0]


def test_the_only_binary_is_used_whatever_its_name(lag, lag_binary):
    inspection = inspect_fmu(lag(files={"binary": None, f"{FOLDER}/other{EXTENSION}": lag_binary}))
    assert inspection.loads
    assert "misnamed binary" in inspection.warnings[0]


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("int nothing;", "lacks the function Instantiate"),
        ("void *fmi2Instantiate(void) { return 0; }", "refused to be instantiated"),
        ("void abort(void); __attribute__((constructor)) void f(void) { abort(); }", "crashed while loading"),
    ],
)
def test_a_binary_that_fails_on_loading_is_survived(lag, compile_library, tmp_path, code, problem):
    (tmp_path / "bad.c").write_text(code)
    inspection = inspect_fmu(lag(files={"binary": compile_library("bad", tmp_path / "bad.c").read_bytes()}))
    assert problem in inspection.problems[0]


def test_an_fmu_that_does_not_start_from_its_start_values_loads_with_a_warning(
    lag, compile_library, tmp_path
):
    (tmp_path / "lag.c").write_text(SOURCE.read_text().replace("m->r[FAULT] == DIVIDE &&", ""))
    inspection = inspect_fmu(lag(files={"binary": compile_library("lag", tmp_path / "lag.c").read_bytes()}))
    assert inspection.loads
    assert "division by zero" in inspection.warnings[0]


@LINUX
def test_a_needed_library_is_found_beside_the_binary_or_named(lag, compile_library, tmp_path, respond):
    (tmp_path / "helper.c").write_text("int helper(void) { return 1; }")

    def helper(version):
        (tmp_path / "versions").write_text(f"{version} {{ helper; }};")
        flags = f"-Wl,-soname,libhelper.so.3,--version-script,{tmp_path / 'versions'}"
        return compile_library("libhelper.so.3", tmp_path / "helper.c", flags)

    new, old = helper("GLIBC_9.99"), helper("GLIBC_2.0")
    binary = {"binary": compile_library("lag.so", SOURCE, "-DNEEDS_HELPER", new).read_bytes()}
    with pytest.raises(FMUError, match=r"needs the library libhelper\.so\.3, which is missing"):
        Assembly.of(lag("a.fmu", files=binary)).check(1.0)
    with pytest.raises(FMUError, match=r"needs GLIBC_9\.99, and this machine has glibc"):
        Assembly.of(lag("b.fmu", files=binary | {f"{FOLDER}/{old.name}": old.read_bytes()})).check(1.0)
    complete = Assembly.of(lag("c.fmu", files=binary | {f"{FOLDER}/{new.name}": new.read_bytes()}))
    assert respond(complete, {"u": 2.0}, ["z"], 1.0, 0) == [[2.0]]


@pytest.mark.parametrize(
    ("source", "problem"), [("lag.c", "do not compile"), ("../../lag.c", "outside its folder")]
)
def test_sources_that_cannot_be_compiled_are_named(lag, source, problem):
    files = f'<SourceFiles><File name="{source}"/></SourceFiles>'
    listed = {'StepSize="true"/>': f'StepSize="true">{files}</CoSimulation>'}
    path = lag(edits=listed, files={"binary": None, "sources/lag.c": "not C"})
    assert problem in inspect_fmu(path, compile=True).problems[0]


def test_sources_and_headers_that_the_description_omits_are_found(lag, respond):
    listed = {
        'StepSize="true"/>': 'StepSize="true"><SourceFiles><File name="lag.c"/></SourceFiles></CoSimulation>'
    }
    files = {
        "binary": None,
        "sources/lag.c": '#include "options.h"\n' + SOURCE.read_text(),
        "sources/deep/er/options.h": "#define NEEDS_HELPER\n",
        "sources/demo.c": "/* int helper(void) { */ int main(void) { if (helper()) { not C } }",
        "sources/solvers/helper.c": "extern int level;\n#define aid helper\nint aid()\n{ return level; }",
        "sources/solvers/level.c": "int level = 1;",
    }
    assembly = Assembly.of(lag(edits=listed, files=files), compile=True)
    assert respond(assembly, {"u": 2.0}, ["z"], 1.0, 0) == [[2.0]]


@LINUX
@pytest.mark.skipif(find_library("gfortran") == "libgfortran.so.4", reason="this machine has the real one")
@pytest.mark.parametrize(
    ("routine", "verdict"),
    [("_gfortran_concat_string", "runs with ThermoLoop's stand-in"), ("_gfortran_st_open", "Ubuntu 18.04")],
)
def test_the_stand_in_for_libgfortran_serves_only_what_it_has(
    lag, compile_library, tmp_path, routine, verdict
):
    (tmp_path / "old.c").write_text(f"int {routine}(void) {{ return 1; }}")
    (tmp_path / "versions").write_text(f"GFORTRAN_7 {{ {routine}; }};")
    old = compile_library(
        "old", tmp_path / "old.c", f"-Wl,-soname,libgfortran.so.4,--version-script,{tmp_path}/versions"
    )
    binary = compile_library("lag.so", SOURCE, "-DNEEDS_HELPER", f"-Dhelper={routine}", old)
    inspection = inspect_fmu(lag(files={"binary": binary.read_bytes()}))
    assert verdict in [*inspection.problems, *inspection.warnings][0]
