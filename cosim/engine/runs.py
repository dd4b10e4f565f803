"""Names that are moving to `closed_loop.py`, `simulator.py` and `scoring/scored_run.py`."""

from collections.abc import Sequence

from controllers import Controller
from cosim.engine import closed_loop
from cosim.engine.closed_loop import design
from cosim.engine.rig import Rig
from cosim.engine.simulator import filled
from cosim.scoring.scored_run import ScoredRun as Run
from cosim.scoring.scored_run import score
from cosim.scoring.windows import Windows

__all__ = ["Run", "close_loop", "design", "filled"]


def close_loop(rig: Rig, run: Run, controller: Controller, windows: Windows) -> Sequence[str]:
    warnings = closed_loop.close_loop(rig, run, controller)
    vars(run).update(vars(score(rig, run, windows)))
    return warnings
