"""Sources, parameters, the cache and the choice of compiler."""

import importlib.util
import shutil
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from fmu import cache
from fmu.errors import BuildError, UnsupportedModelError
from fmu.export import build_fmu, library_path
from fmu.export.openmodelica import omc

CHAIN = """model M
  model Extra Real y = 1; end Extra;
  parameter Integer n = 2;
  parameter Real gain = 1, length = 1, share = 0, weights[2] = {1, 2};
  parameter Real offset = 10*gain;
  final parameter Real secret = 3;
  Real x[n] = gain*(1:n), cells[integer(length)];
  Extra extra if share > 0;
  output Real y = sum(x) + offset;
equation
  cells = ones(size(cells, 1));
end M;"""
BATCH = 'model M Real x; equation der(x) = 1; when x > 1 then terminate("full"); end when; end M;'


def test_ordinary_parameters_are_a_cache_hit_and_structural_ones_a_rebuild(build, load):
    plain = build(CHAIN)
    tuned = build(CHAIN, parameters={"gain": 2.0})
    assert (tuned.cached, tuned.path, tuned.parameters) == (True, plain.path, {"gain": 2.0})

    resized = build(CHAIN, parameters={"n": 4.0, "gain": 2.0, "length": 3, "share": 0.5, "offset": 7})
    assert resized.parameters == {"gain": 2.0}
    m = load(resized.path).start(**resized.parameters)
    assert (m["y"], len(m["cells"]), m["extra.y"]) == (2 * 10 + 7, 3, 1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"gian": 1}, 'no parameter "gian". Did you mean "gain"'),
        ({"weights": 1}, r'It is an array: name one element, such as "weights\[1\]"'),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": "2); end M; //"}, "n must be a whole number"),
        ({"secret": 1}, "secret is final"),
    ],
)
def test_bad_parameters(build, parameters, message):
    with pytest.raises(BuildError, match=message):
        build(CHAIN, parameters=parameters)


def test_a_cache_hit_imports_no_compiler(build, tmp_path):
    build(CHAIN, parameters={"gain": 3})
    script = (
        "import sys; from fmu.export import build_fmu;"
        "assert build_fmu(sys.argv[1], parameters={'gain': 4}).cached;"
        "assert not {'casadi', 'rumoca', 'fmpy', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "M.mo"], check=True)


def test_a_damaged_entry_is_rebuilt(build):
    first = build("model M output Real y = 12345; end M;")
    content = first.path.read_bytes()
    first.path.write_bytes(content[:1000])
    again = build("model M output Real y = 12345; end M;")
    assert not again.cached
    assert zipfile.ZipFile(again.path).testzip() is None


def test_an_interrupted_entry_leaves_nothing_and_two_at_once_make_one(tmp_path):
    entry, calls, together = tmp_path / "entry.txt", [], threading.Barrier(2)

    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cache.ensure(entry, interrupted)
    assert not list(tmp_path.glob("*.txt"))

    def first_look(path):
        if not path.exists() and len(calls) < 2:
            calls.append("look")
            together.wait(5)
            return False
        return path.exists()

    with ThreadPoolExecutor() as pool:
        hits = pool.map(
            lambda _: cache.ensure(entry, lambda path: path.write_text("whole"), first_look), "ab"
        )
    assert sorted(hits) == [False, True]
    assert entry.read_text() == "whole"


def test_an_edited_copy_of_the_library_takes_its_place(load, tmp_path):
    """Saved as OMEdit on Windows might, in a folder with a space and an accent."""
    copy = shutil.copytree(library_path(), tmp_path / "mes modèles" / "ThermoLoop")
    text = """within ThermoLoop.Blocks;
        model Added "Réchauffeur"
          ThermoLoop.Interfaces.RealOutput y = %s annotation(Placement(visible = true,
            transformation(origin = {110, 0}, extent = {{-10, -10}, {10, 10}}, rotation = 0)));
          annotation(Icon(graphics = {Text(extent = {{-100, 20}, {100, -20}}, textString = "%%name")}));
        end Added;""".replace("\n", "\r\n")
    for value, model in ((1, "ThermoLoop.Blocks.Added"), (2, str(copy / "Blocks" / "Added.mo"))):
        (copy / "Blocks" / "Added.mo").write_bytes((text % value).encode("utf-8-sig"))
        built = build_fmu(model, tmp_path / "out" / "é.fmu", sources=[copy.parent], compiler="builtin")
        assert load(built.path).start()["y"] == value


def test_libraries_are_found_on_the_modelica_path(plant, tmp_path, monkeypatch):
    for release, factor in (("3.2.3", 3), ("4.10.0+maint.om", 10), ("4.9.0", 9)):
        folder = tmp_path / "libraries" / f"Modelica {release}"
        folder.mkdir(parents=True)
        (folder / "package.mo").write_text(f"package Modelica constant Real k = {factor}; end Modelica;")
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "libraries"))
    assert plant("model M output Real y = Modelica.k; end M;").start()["y"] == approx(10)
    older = 'model M output Real y = Modelica.k; annotation(uses(Modelica(version = "3.2.1"))); end M;'
    assert plant(older).start()["y"] == approx(3)


def test_a_standard_library_that_is_named_brings_its_companions(tmp_path, load):
    (tmp_path / "Modelica 4.1").mkdir()
    (tmp_path / "Modelica 4.1/package.mo").write_text(
        "package Modelica constant Real k = ModelicaServices.k; end Modelica;"
    )
    (tmp_path / "ModelicaServices 4.1.mo").write_text(
        "package ModelicaServices constant Real k = 7; end ModelicaServices;"
    )
    (tmp_path / "M.mo").write_text("model M output Real y = Modelica.k; end M;")
    built = build_fmu("M", sources=[tmp_path / "M.mo", tmp_path / "Modelica 4.1"], compiler="builtin")
    assert load(built.path).start()["y"] == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "Nowhere.Model"}, 'No source defines "Nowhere"'),
        ({"model": "ThermoLoop.Solar.Feld"}, 'no model "Feld". Did you mean "Field"'),
        ({"model": "ThermoLoop.Solar"}, "is a package"),
        ({"model": "A B"}, "not a Modelica class name"),
        ({"model": "missing.mo"}, "missing.mo does not exist"),
        ({"model": "ThermoLoop.Solar.Field", "target": "amiga"}, "Choose from x86_64-linux"),
        ({"model": "ThermoLoop.Solar.Field", "output": "Field.mo"}, "ends in .fmu"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(BuildError, match=message):
        build_fmu(compiler="builtin", **arguments)


def test_a_missing_c_compiler_is_explained(build, monkeypatch, tmp_path):
    for command in ("no-such-compiler", str(tmp_path / "o'neil" / "gcc")):
        monkeypatch.setenv("CC", command)
        with pytest.raises(BuildError, match="named by CC was not found"):
            build(CHAIN)
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("fmu.toolchain._zig", lambda *_: None)
    with pytest.raises(BuildError, match=r"No C compiler.*ziglang"):
        build(CHAIN)


def test_auto_says_how_to_get_openmodelica(build, monkeypatch):
    monkeypatch.setattr(omc, "find_omc", lambda: None)
    with pytest.raises(UnsupportedModelError, match=r"`terminate`.*openmodelica\.org"):
        build(BATCH, compiler="auto")


def test_auto_turns_to_openmodelica_and_says_why(build, monkeypatch, empty_cache):
    """With a stand-in, which shows the routing and nothing about OpenModelica."""
    monkeypatch.setattr(omc, "find_omc", lambda: "omc")
    monkeypatch.setattr(omc, "omc_version", lambda _: "stand-in")
    monkeypatch.setattr(omc, "export_fmu", lambda *given, **_: zipfile.ZipFile(given[-1], "w").close())
    for built in (build(BATCH, compiler="auto"), again := build(BATCH, compiler="auto")):
        assert built.compiler == "openmodelica"
        assert "does not handle `terminate`" in built.note
    assert again.cached
    monkeypatch.setattr(omc, "parameter_kinds", lambda _: {"k": "tunable", "n": "Integer"})
    tuned = build(BATCH, compiler="openmodelica", parameters={"k": 2})
    assert (tuned.path, tuned.parameters) == (again.path, {"k": 2})
    resized = build(BATCH, compiler="openmodelica", parameters={"k": 2, "n": 3})
    assert (resized.cached, resized.parameters) == (False, {"k": 2})
    assert build(CHAIN, compiler="auto").compiler == "builtin"


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="ziglang is not installed")
@pytest.mark.parametrize(
    ("target", "binary", "magic"),
    [("x86_64-windows", "win64/M.dll", b"MZ"), ("aarch64-macos", "darwin64/M.dylib", b"\xcf\xfa\xed\xfe")],
)
def test_cross_compiling(build, target, binary, magic):
    content = zipfile.ZipFile(build(CHAIN, target=target).path).read(f"binaries/{binary}")
    assert content.startswith(magic)
    assert b"DoStep" in content
