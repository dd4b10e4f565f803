"""The manual gives the verdicts that the reports give. `python -m scripts.claims_page` renews it."""

import pytest

import cosim
from scripts.claims_page import measured_rows, printed_rows

QUICK_STUDIES = ["solar-pnmpc"]


def test_the_page_has_every_claim_of_every_shipped_study():
    claims = {name: [claim.text for claim in cosim.load_study(name).claims] for name in cosim.list_studies()}
    printed = {name: [row[0] for row in rows[1:]] for name, rows in printed_rows().items()}
    assert printed == {name: texts for name, texts in claims.items() if texts}


@pytest.mark.parametrize("study", QUICK_STUDIES)
def test_the_page_gives_the_verdicts_of_the_report(study):
    assert [row[:2] for row in printed_rows()[study]] == [row[:2] for row in measured_rows(study)]
