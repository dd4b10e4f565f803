"""Run the shipped studies, and put their reports' tables of claims into docs/claims.md.

`python -m scripts.claims_page [STUDY[=RESULTS]...]`; by default, every study that the page has a table for.
"""

import json
import math
import re
import sys
from pathlib import Path

import cosim
from cosim.report.numbers import cell_text
from cosim.report.score_tables import claims_table
from cosim.scoring.claims import Verdict

PAGE = Path(__file__).parents[1] / "docs" / "claims.md"
TABLE = re.compile(r"^`thermoloop run ([\w-]+)`:\n\n((?:\|.*\n)+)", re.MULTILINE)


def measured_rows(study: str, folder: str = "") -> list[list[str]]:
    """The table of the study's report, headings first; from the results in `folder`, if it has been run."""
    if folder:
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    else:
        summary = cosim.run_study(study).summary()
    verdicts = [
        Verdict(
            claim, [{k: math.nan if v is None else v for k, v in each.items()} for each in found["by_seed"]]
        )
        for claim, found in zip(cosim.parse_study(summary["study"]).claims, summary["claims"], strict=True)
    ]
    table = claims_table(verdicts)
    return [[cell_text(cell) for cell in row] for row in (table.columns, *table.rows)]


def printed_rows() -> dict[str, list[list[str]]]:
    """The page's tables by study, in the same form."""
    return {
        study: [line[2:-2].split(" | ") for line in table.splitlines() if not line.startswith("|-")]
        for study, table in TABLE.findall(PAGE.read_text(encoding="utf-8"))
    }


def rewrite(study: str, folder: str = "") -> None:
    headings, *rows = (f"| {' | '.join(row)} |\n" for row in measured_rows(study, folder))
    rule = "|---" * (headings.count(" | ") + 1) + "|\n"
    fresh = f"`thermoloop run {study}`:\n\n{headings}{rule}{''.join(rows)}"
    page = TABLE.sub(lambda found: fresh if found[1] == study else found[0], PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or printed_rows():
        rewrite(*name.split("=", 1))
