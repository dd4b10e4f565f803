"""The choice among models, on made-up scores."""

from dataclasses import replace

import numpy as np
import pytest

from controllers.identification.fitting.candidate import Structure
from controllers.identification.fitting.cross_validation import Fit
from controllers.identification.fitting.prediction_error import Problem
from controllers.identification.fitting.records import Record
from controllers.identification.fitting.selection import simplest

ROWS = 800
TERMS = Structure(direct=np.array([False]), delayed=np.array([False]))
OPEN = Problem([Record(np.zeros((ROWS, 1)), np.zeros((ROWS, 1)))], TERMS, fed_back=np.array([False]))
SUSPECT = replace(OPEN, fed_back=np.array([True]))
REGULATED = replace(SUSPECT, regulated=True)
UNEVEN = [0.3, 0.1] * 4


def fit(order, free_run=0.2, one_step=0.1, doubt=0.0, pole=0.5):
    """`free_run` and `one_step` are the errors, in all blocks or in each."""
    model = replace(OPEN.blank(TERMS, pole * np.eye(order), np.ones((1, order)), np.zeros(1)), cost=0.0)
    errors = (np.repeat(np.broadcast_to(each, 8), ROWS // 8)[:, None] for each in (free_run, one_step))
    return Fit(model, "", *errors, [], np.array([doubt]))


@pytest.mark.parametrize(
    ("problem", "small", "large", "order"),
    [
        pytest.param(OPEN, fit(1), fit(3, 0.199), 1, id="a negligible lead"),
        pytest.param(OPEN, fit(1), fit(3, 0.19), 3, id="a small lead in every block"),
        pytest.param(OPEN, fit(1, UNEVEN), fit(3, 0.19), 1, id="a small lead in some"),
        pytest.param(OPEN, fit(1, UNEVEN), fit(3, 0.16), 3, id="a serious lead in some"),
        pytest.param(OPEN, fit(1, UNEVEN, 0.12), fit(3, 0.19), 3, id="a small lead over a refuted model"),
        pytest.param(OPEN, fit(1), fit(3, 0.16, doubt=0.2), 1, id="a lead with unsure gains"),
        pytest.param(OPEN, fit(1), fit(2, 0.16, pole=0.999), 1, id="a lead by slow modes"),
        pytest.param(OPEN, fit(1), replace(fit(3, 0.16), optimism=0.5), 1, id="a lead on coloured errors"),
        pytest.param(SUSPECT, fit(1), fit(3, 0.6, 0.09), 3, id="feedback excuses a poor free run"),
        pytest.param(SUSPECT, fit(1), fit(3, 2.0, 0.09), 1, id="but not a wild one"),
        pytest.param(REGULATED, fit(1), fit(3, 2.0, 0.09), 3, id="unless a controller is seen"),
        pytest.param(REGULATED, fit(1, 2.0), fit(3), 3, id="and the one-step errors need it"),
    ],
)
def test_the_simplest_model_wins_unless_it_is_clearly_worse(problem, small, large, order):
    assert simplest(problem, [large, small]).model.order == order
