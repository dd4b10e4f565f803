"""The manual stays true: its guides run, and its links lead somewhere."""

import re
import shlex
import subprocess
from itertools import groupby
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
BORROWED = re.compile(r"uses\s+the\s+files\s+of\s+\[[^]]+\]\(([^)]+)\)")


def blocks(guide):
    return BLOCK.findall(guide.read_text(encoding="utf-8"))


@pytest.mark.parametrize("guide", sorted((ROOT / "docs" / "guides").glob("*.md")), ids=lambda path: path.stem)
def test_a_guide_runs_in_an_empty_folder(guide, tmp_path, thermoloop, monkeypatch):
    """A block with a title is a file to write. `sh` blocks are run, and `python` blocks as one script.

    Python and `thermoloop` run in this process, since starting them would take longer than most steps.
    """
    (tmp_path / "mon étude").mkdir()
    monkeypatch.chdir(tmp_path / "mon étude")
    others = [guide.parent / name for name in BORROWED.findall(guide.read_text(encoding="utf-8"))]
    borrowed = [block for other in others for block in blocks(other) if block[1]]
    script, steps = {"__name__": "__main__"}, 0
    for language, title, text in borrowed + blocks(guide):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, guide.name, "exec"), script)
            steps += 1
        elif language == "sh":
            run_commands(text.replace("\\\n", "").splitlines(), thermoloop)
            steps += 1
    assert steps


def run_commands(lines, thermoloop):
    for ours, group in groupby(lines, lambda line: line.startswith("thermoloop ")):
        if not ours:
            subprocess.run(["sh", "-ec", "\n".join(group)], check=True)
            continue
        for line in group:
            status, printed = thermoloop(*shlex.split(line, comments=True)[1:])
            assert not status, f"{line}\n{printed}"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    broken = []
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for file, anchor in re.findall(
            r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", re.sub(r"`[^`]*`", "", prose(page))
        ):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
