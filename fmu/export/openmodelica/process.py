"""Running `omc` so that it ends at a deadline, and never outlives its caller.

OMPython waits for a reply without a time limit, and a killed Python cleans up nothing. So this file runs
as a supervisor process between the two. When its standard input closes, for whatever reason, it ends omc
and every compiler that omc started.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

_JOB = "job.json"
_OUTPUT = "output.txt"


def run_statements(omc: Path, statements: list[str], folder: Path, deadline: float) -> str:
    """Run script statements in `folder` and return what omc replied and printed, or raise `TimeoutError`."""
    (folder / _JOB).write_text(json.dumps({"omc": str(omc), "statements": statements}), encoding="utf-8")
    with (folder / _OUTPUT).open("wb") as output:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", __file__],
            cwd=folder,
            env=os.environ | _surroundings(folder),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        supervisor.wait(deadline)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    finally:
        supervisor.communicate()
    return (folder / _OUTPUT).read_text(encoding="utf-8", errors="replace")


def _surroundings(folder: Path) -> dict[str, str]:
    return {
        "TMPDIR": str(folder),  # where OMPython and omc leave their log and port files
        # omc exports through CMake, and FMPy has brought one.
        "PATH": os.pathsep.join([*os.get_exec_path(), sysconfig.get_path("scripts")]),
    }


def _supervise() -> None:
    job = json.loads(Path(_JOB).read_text(encoding="utf-8"))
    omc = Path(job["omc"]).resolve()
    done = threading.Event()

    def work() -> None:
        try:
            # omc refuses to be a server for root, and OMPython starts only HOME/bin/omc.
            is_root = sys.platform != "win32" and os.geteuid() == 0
            serves = not is_root and (omc.parent.name, omc.stem) == ("bin", "omc")
            (_in_session if serves else _in_batch)(omc, job["statements"], done)
        except Exception as error:
            _print(f"{error}\n")
        finally:
            done.set()

    def watch_caller() -> None:
        os.read(sys.stdin.fileno(), 1)
        done.set()

    for task in (work, watch_caller):
        threading.Thread(target=task, daemon=True).start()
    done.wait()
    _end_all()


def _in_batch(omc: Path, statements: list[str], done: threading.Event) -> None:
    Path("build.mos").write_text("".join(f"{line};\n" for line in statements), encoding="utf-8")
    subprocess.call([omc, "--locale=C", "build.mos"], stdin=subprocess.DEVNULL)


def _in_session(omc: Path, statements: list[str], done: threading.Event) -> None:
    from OMPython import OMCSessionLocal

    class Session(OMCSessionLocal):
        def _omc_process_get(self) -> subprocess.Popen:
            process = super()._omc_process_get()
            threading.Thread(target=self.notice_exit, args=[process], daemon=True).start()
            return process

        def get_log(self) -> str:
            """OMPython's own raises on what is not UTF-8, such as a message in the system's code page."""
            return str(self._omc_logfile.read_text(encoding="utf-8", errors="replace"))

        def notice_exit(self, process: subprocess.Popen) -> None:
            """OMPython would go on waiting for an omc that has crashed."""
            process.wait()
            _print(self.get_log())
            done.set()

    session = Session(omhome=omc.parents[1])
    for statement in statements:
        _print(session.sendExpression(statement, parsed=False, raise_on_error=False))
    session.sendExpression("quit()")


def _print(text: str) -> None:
    os.write(sys.stdout.fileno(), text.encode(errors="replace"))


def _end_all() -> None:
    import psutil

    children = psutil.Process().children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    psutil.wait_procs(children, timeout=2)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # this process's own group: it holds the orphans too
    os._exit(0)


if __name__ == "__main__":
    _supervise()
