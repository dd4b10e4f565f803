"""`help()` on each public name explains its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.stored.interface import public_names

BESIDES = [
    "controllers:Prediction",
    "controllers:Sample.ahead",
    "cosim.commands.results:Results.summary",
    "cosim.commands.results:Results.to_frame",
    "cosim.commands.results:Results.write",
    "cosim.scoring.scored_run:ScoredRun.to_frame",
    "cosim.study:Study.document",
    "cosim.tables:Table.to_frame",
]
NAMES = [
    name
    for name in {id(resolve_name(name)): name for name in [*public_names(), *BESIDES]}.values()
    if not name.endswith("Error")
]


def sections(text):
    """A numpy-style docstring's sections by their headings."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def explained(section):
    """The names that head an entry with some text under it."""
    headings = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", section, flags=re.MULTILINE)
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


@pytest.mark.parametrize("name", NAMES)
def test_help_explains_each_argument_and_the_result(name):
    found = resolve_name(name)
    parts, signature = sections(inspect.getdoc(found) or ""), inspect.signature(found)
    arguments = set() if getattr(found, "_is_protocol", False) else set(signature.parameters) - {"self"}
    unexplained = arguments - explained(parts.get("Parameters", "") + parts.get("Attributes", ""))
    assert {argument for argument in unexplained if not argument.startswith("_")} == set()
    if inspect.isfunction(found) and signature.return_annotation not in (None, "None"):
        assert parts.get("Returns", "").strip()


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = resolve_name(name)
    text = sections(inspect.getdoc(found) or "").get("Examples", "")
    example = doctest.DocTestParser().get_doctest(text, {found.__name__: found}, name, None, 0)
    output = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.DocTestRunner(optionflags=flags).run(example, out=output.append)
    assert tried, "it has no Examples section"
    assert not failed, "".join(output)


def test_the_manual_names_everything_that_is_public():
    page = (Path(__file__).parents[1] / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    assert [name for name in public_names() if not re.search(rf"[.`]{name.partition(':')[2]}\b", page)] == []
