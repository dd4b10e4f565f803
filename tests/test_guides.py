"""The manual stays true: its guides run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
BORROWED = re.compile(r"uses\s+the\s+files\s+of\s+\[[^]]+\]\(([^)]+)\)")


def blocks(guide):
    return BLOCK.findall(guide.read_text(encoding="utf-8"))


@pytest.mark.parametrize("guide", sorted((ROOT / "docs" / "guides").glob("*.md")), ids=lambda path: path.stem)
def test_a_guide_runs_in_an_empty_folder(guide, tmp_path):
    """A block with a title is a file. `sh` blocks are run, and `python` blocks in a row as one script."""
    folder = tmp_path / "mon étude"
    folder.mkdir()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    interpreters = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    others = [guide.parent / name for name in BORROWED.findall(guide.read_text(encoding="utf-8"))]
    steps = [(language, title, text) for other in others for language, title, text in blocks(other) if title]
    steps += [
        (language, title, text)
        for language, title, text in blocks(guide)
        if title or language in interpreters
    ]
    assert any(not title for _, title, _ in steps)
    for (language, title), group in groupby(steps, lambda step: step[:2]):
        texts = [text for *_, text in group]
        if title:
            (folder / title).parent.mkdir(parents=True, exist_ok=True)
            (folder / title).write_text(texts[-1], encoding="utf-8")
            continue
        for text in ["".join(texts)] if language == "python" else texts:
            command = [*interpreters[language], text]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stdout}{done.stderr}"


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
