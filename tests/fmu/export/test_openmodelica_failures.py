"""Failure handling, with shell scripts that stand in for omc. None of this shows that export works."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from fmu.errors import BuildError
from fmu.export import build_fmu
from fmu.export.frontend.sources import Source
from fmu.export.openmodelica.omc import export_fmu, find_omc, omc_version

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts")

HANG = 'sleep 300 &\necho $$ $! > "$0.tmp"\nmv "$0.tmp" "$0.pids"\nwait'


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """In a folder called bin, omc is run as a session unless the user is root. Elsewhere, in batch."""

    def install(script, folder="tools"):
        omc = tmp_path / folder / "omc"
        omc.parent.mkdir()
        omc.write_text(f"#!/bin/sh\n{script}\n")
        omc.chmod(0o755)
        monkeypatch.delenv("OPENMODELICAHOME", raising=False)
        monkeypatch.setenv("PATH", f"{omc.parent}{os.pathsep}{os.environ['PATH']}")
        return omc

    return install


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def all_ended(omc):
    for pid in omc.with_suffix(".pids").read_text().split():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def test_without_omc_the_message_says_how_to_get_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    with pytest.raises(BuildError, match=r"openmodelica\.org.*OPENMODELICAHOME"):
        omc_version(find_omc())


def test_openmodelicahome_is_enough_to_find_it(stand_in, tmp_path, monkeypatch):
    stand_in("echo v9.9", "bin")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    assert omc_version(find_omc()) == "v9.9"


@pytest.mark.parametrize("folder", ["tools", "bin"])
def test_a_crash_is_reported_with_what_omc_printed(stand_in, tmp_path, folder):
    stand_in("echo out of memory; kill -9 $$", folder)
    with pytest.raises(BuildError, match=r"stopped before it finished Plant\.\nout of memory"):
        export_fmu("Plant", [], {}, tmp_path / "plant.fmu")
    assert not (tmp_path / "plant.fmu").exists()


def test_a_session_notices_a_crash_whose_log_is_not_utf8(stand_in, tmp_path):
    """The session is started directly, since root would get a batch script."""
    omc = stand_in(r"printf 'm\351moire insuffisante'; kill -9 $$", "bin")
    code = f"""if True:
        import os, pathlib, threading
        from fmu.export.openmodelica.process import _in_session
        done = threading.Event()
        threading.Thread(target=_in_session, args=(pathlib.Path({str(omc)!r}), [], done), daemon=True).start()
        os._exit(not done.wait(60))"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    assert (done.returncode, done.stdout.decode()) == (0, "m\ufffdmoire insuffisante")


def test_the_first_failed_step_is_reported_with_file_and_line(stand_in, tmp_path):
    error = r"[C:/my \"plant\"/Plant.mo:4:3-4:9:writable] Error: Missing token: SEMICOLON"
    replies = ['true\n""', f'false\n"{error}\n"', 'false\n"Error: what follows from it\n"']
    printed = "".join(f'{reply}\n"thermoloop: end of step"\n' for reply in replies)
    stand_in(f"cat <<'END'\n{printed}END")
    (source := tmp_path / "Plant.mo").write_text("model Plant end Plant;")
    with pytest.raises(BuildError, match=r'could not load .*\nC:/my "plant"/Plant.mo:4: Missing token: \w+$'):
        export_fmu("Plant", [Source(source)], {}, tmp_path / "plant.fmu")


def test_the_deadline_ends_omc_and_its_children(stand_in, tmp_path, monkeypatch):
    omc = stand_in(HANG)
    monkeypatch.setenv("THERMOLOOP_OMC_TIMEOUT", "3")
    with pytest.raises(BuildError, match="did not finish Plant in 3 s"):
        export_fmu("Plant", [], {}, tmp_path / "plant.fmu")
    assert all_ended(omc)


@pytest.mark.parametrize("folder", ["tools", "bin"])
def test_omc_does_not_outlive_a_caller_that_is_killed(stand_in, tmp_path, folder):
    omc = stand_in(HANG, folder)
    code = "from fmu.export.openmodelica.omc import export_fmu; export_fmu('Plant', [], {}, 'plant.fmu')"
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}) as caller:
        started = eventually(omc.with_suffix(".pids").exists)
        caller.kill()
    assert started
    assert eventually(lambda: all_ended(omc))


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ('Plant); system("touch x"); (', {}),
        ("Plant\n", {}),
        ("Plant", {'n = 1); system("touch x"': 1}),
        ("Plant", {"n": float("nan")}),
    ],
)
def test_only_names_and_numbers_reach_omc(stand_in, tmp_path, model, parameters):
    omc = stand_in('echo v9.9; cat build.mos >> "$0.heard" 2> /dev/null; true')
    omc.with_suffix(".heard").touch()
    (tmp_path / "Plant.mo").write_text("model Plant end Plant;")
    with pytest.raises(BuildError, match=r"not a Modelica class name|cannot be set|must be a finite number"):
        build_fmu(model, sources=[tmp_path], compiler="openmodelica", parameters=parameters)
    assert not re.search(r"touch x|\bnan\b", omc.with_suffix(".heard").read_text())


@pytest.mark.parametrize("model", ['Plant); system("touch x"); (', "Plant\n"])
def test_the_route_checks_a_model_name_itself_before_it_starts_omc(stand_in, tmp_path, model):
    omc = stand_in('touch "$0.ran"')
    with pytest.raises(BuildError, match="is not a model name"):
        export_fmu(model, [], {}, tmp_path / "plant.fmu")
    assert not omc.with_suffix(".ran").exists()
