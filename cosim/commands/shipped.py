"""The studies that come with ThermoLoop, and copies of them to edit."""

import re
import shutil
from pathlib import Path

import tomlkit

from cosim.errors import InputError, did_you_mean
from cosim.files import make_folder
from cosim.study import load_study
from cosim.study.loading import SHIPPED, read_document, read_text, shipped_names
from cosim.study.references import data_files
from fmu.export import library_path


def list_studies() -> dict[str, str]:
    """The studies that come with ThermoLoop.

    Returns
    -------
    dict
        Each study's title by its name.

    Examples
    --------
    >>> list_studies()["cfb-ramps"]
    'A 660 MW CFB unit follows load ramps'
    """
    return {name: read_document(SHIPPED / f"{name}.toml").get("title", "") for name in shipped_names()}


def list_plants() -> dict[str, str]:
    """The shipped plants' descriptions by class name: the models in packages that have examples."""
    plants = {}
    for examples in sorted(library_path().glob("*/Examples")):
        for path in sorted(examples.parent.glob("*.mo")):
            if heading := re.search(
                r'^model (\w+)\s+"([^"]*)"', path.read_text(encoding="utf-8"), re.MULTILINE
            ):
                plants[f"ThermoLoop.{examples.parent.name}.{heading[1]}"] = heading[2]
    return plants


def init_study(study: str, folder: str | Path) -> Path:
    """Copy a shipped study, its data and the Modelica library, to edit them.

    Parameters
    ----------
    study
        A shipped study's name.
    folder
        Where the copy goes. Nothing in it is overwritten.

    Returns
    -------
    Path
        The new study file.

    Examples
    --------
    >>> init_study("cfb-ramps", "my-unit").as_posix()
    'my-unit/study.toml'
    """
    if study not in shipped_names():
        raise InputError(f'There is no shipped study "{study}".{did_you_mean(study, shipped_names())}')
    folder, original = Path(folder), SHIPPED / f"{study}.toml"
    # Whole folders, for the other days and the credit.
    data = {path.parent for path in data_files(load_study(original))}
    copies = {folder / "modelica" / "ThermoLoop": library_path()} | {
        folder / path.name: path for path in data
    }
    for path in (folder / "study.toml", *copies):
        if path.exists():
            raise InputError(f"{path} exists already, and may hold your edits. Choose another folder.")
    document = tomlkit.parse(read_text(original))
    document["plant"]["source"] = ["modelica"]
    make_folder(folder)
    for target, source in copies.items():
        for file in source.rglob("*"):  # by content alone: an installed package may be read-only
            if file.is_file():
                make_folder((target / file.relative_to(source)).parent)
                shutil.copyfile(file, target / file.relative_to(source))
    (folder / "study.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    return folder / "study.toml"
