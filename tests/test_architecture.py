import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("fmu", "controllers", "cosim")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    """Also inside functions and under TYPE_CHECKING, where a circle is only hidden."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import"
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module


IMPORTS = {module: set(imported_by(path)) for module, path in MODULES.items()}


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " <- ".join(error.args[1])
    return None


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("fmu", {"cosim", "controllers"}),
        ("controllers", {"cosim", "fmu", "fmpy", "plotly", "matplotlib", "pathlib"}),
    ],
)
def test_imports_run_one_way(package, forbidden):
    own = [names for module, names in IMPORTS.items() if module.partition(".")[0] == package]
    imported = {name.partition(".")[0] for names in own for name in names}
    assert "numpy" in imported
    assert not imported & forbidden


def test_no_modules_import_each_other():
    assert circle({module: names - {module} for module, names in IMPORTS.items()}) is None


def test_no_folders_import_each_other():
    """An import counts between the two files or folders that stand side by side above its ends."""
    graph = {}
    for module, names in IMPORTS.items():
        for name in names & MODULES.keys():
            here, there = module.split("."), name.split(".")
            if parting := [i + 1 for i, (a, b) in enumerate(zip(here, there, strict=False)) if a != b]:
                graph.setdefault(".".join(here[: parting[0]]), set()).add(".".join(there[: parting[0]]))
    assert "cosim.study" in graph["cosim.engine"]
    assert circle(graph) is None
