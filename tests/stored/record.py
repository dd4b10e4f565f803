"""Record what a release offers and stores: run `python record.py` with that release installed.

It fills a folder named after the version, which the tests beside this file then hold later versions to.
"""

import json
import re
import shutil
import tempfile
from contextlib import chdir
from importlib.metadata import version
from pathlib import Path

from interface import describe

import cosim

HERE = Path(__file__).absolute().parent
KEPT = [
    "Heater.mo",
    "study.toml",
    "outdoor.csv",
    "own.py",
    "model/model.json",
    "run/summary.json",
    "run/own.csv",
    "sweep/sweep.json",
    "sweep/runs.csv",
    "sweep/journal.jsonl",
    "designed/study.toml",
]


def store(folder):
    with chdir(folder):
        cosim.identify_study("study.toml", "model", overrides={"controllers": {}})
        cosim.run_study("study.toml", "run")
        cosim.sweep_study("study.toml", "sweep", samples=2, workers=1)
        cosim.design_controllers("run/plant.fmu", {"Q": (0, 5000)}, ["T"], "designed")


def main():
    release = Path(cosim.__file__).parents[1]
    manual = "".join(page.read_text(encoding="utf-8") for page in (release / "docs").rglob("*.md"))
    target = HERE / version("thermoloop")
    with tempfile.TemporaryDirectory() as scratch:
        for name in KEPT[:4]:
            shutil.copy(target / name, scratch)
        store(scratch)
        for name in KEPT[4:]:
            text = Path(scratch, name).read_text(encoding="utf-8").replace(scratch, ".")
            (target / name).parent.mkdir(exist_ok=True)
            (target / name).write_text(
                re.sub(r'"platform": "[^"]*"', '"platform": ""', text), encoding="utf-8"
            )
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())
        + "\n}"
        for part, table in describe(manual).items()
    ]
    (target / "interface.json").write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
