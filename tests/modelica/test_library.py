"""What OMEdit needs of the library's files."""

import re

import pytest

from fmu.export import library_path

ROOT = library_path()
CLASSES = sorted(ROOT.rglob("*.mo"))


def label(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("package", [path for path in CLASSES if path.name == "package.mo"], ids=label)
def test_package_order_lists_every_class_once(package):
    files = [path.stem for path in package.parent.glob("*.mo") if path != package]
    folders = [path.parent.name for path in package.parent.glob("*/package.mo")]
    inside = re.findall(r"^  (?:type|constant \S+) (\w+)", package.read_text(encoding="utf-8"), flags=re.M)
    listed = package.with_name("package.order").read_text(encoding="utf-8").split()
    assert sorted(listed) == sorted(files + folders + inside)


def test_every_file_names_its_package():
    for path in CLASSES:
        home = path.parent.parent if path.name == "package.mo" else path.parent
        within = re.match(r"within ?([\w.]*);", path.read_text(encoding="utf-8"))
        assert within[1] == ".".join(home.relative_to(ROOT.parent).parts), label(path)


def test_every_model_is_documented_and_every_example_can_be_simulated():
    for path in CLASSES:
        text = path.read_text(encoding="utf-8")
        if re.search(r"^(model|block) ", text, flags=re.M):
            assert "Documentation(info=" in text, label(path)
            assert path.parent.name != "Examples" or "experiment(" in text, label(path)
