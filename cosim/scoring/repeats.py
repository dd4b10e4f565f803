"""Running controllers again with other seeds, for the claims that depend on noise."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

from controllers import Controller, Diagnostics
from cosim.engine.closed_loop import INTERRUPTED, ControllerRun, close_loop
from cosim.engine.rig import Rig, make_rig
from cosim.scoring.scored_run import ScoredRun, score
from cosim.scoring.windows import Windows
from cosim.study import Study, load_study


def seeds_of(study: Study, controller: str) -> int:
    """The most seeds over which any claim judges this controller."""
    return max(
        (claim.seeds for claim in study.claims if controller in (claim.controller, *claim.against)), default=1
    )


def with_other_seeds(
    rig: Rig, controllers: Mapping[str, Controller], windows: Windows
) -> Iterator[dict[str, ScoredRun]]:
    """The scores with each seed after the study's. `controllers` are designed, and have not yet run."""
    seeds = {name: seeds_of(rig.study, name) for name in controllers}
    for offset in range(1, max(seeds.values(), default=1)):
        seed = rig.study.simulation.seed + offset
        study = load_study(rig.study, {"simulation.seed": seed, "simulation.stop": _judged_until(rig.study)})
        reseeded = make_rig(study, rig.plant, rig.runner)
        runs = {name: ControllerRun(name) for name in controllers if offset < seeds[name]}
        for name, run in runs.items():
            close_loop(reseeded, run, copy.deepcopy(controllers[name]), f" with seed {seed}")
            if run.status == INTERRUPTED:
                raise KeyboardInterrupt
        shortened = windows.first(len(reseeded.time))
        yield {
            name: replace(score(reseeded, run, shortened), columns={}, diagnostics=Diagnostics())
            for name, run in runs.items()
        }


def _judged_until(study: Study) -> float:
    """The repeats may stop with the last window that such a claim is about, unless that changes a fault."""
    simulation = study.simulation
    ends = [simulation.warmup + simulation.step, *(fault.stop for fault in study.faults)]
    for claim in study.claims:
        if claim.seeds > 1:
            names = (claim.window, claim.against_window or claim.window)
            ends += [study.windows[name].stop if name in study.windows else simulation.stop for name in names]
    return min(max(ends) + simulation.step, simulation.stop)
