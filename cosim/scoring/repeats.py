"""Other seeds, for the claims that depend on noise."""

from cosim.engine.rig import Rig, make_rig
from cosim.study import Study, load_study


def seeds_of(study: Study, controller: str) -> int:
    """The most seeds over which any claim judges this controller."""
    return max(
        (claim.seeds for claim in study.claims if controller in (claim.controller, *claim.against)), default=1
    )


def reseeded(rig: Rig, offset: int) -> Rig:
    """The same plant, with the seed that far after the study's."""
    changes = {
        "simulation.seed": rig.study.simulation.seed + offset,
        "simulation.stop": _judged_until(rig.study),
    }
    return make_rig(load_study(rig.study, changes), rig.plant, rig.runner)


def _judged_until(study: Study) -> float:
    """The repeats may stop with the last window that such a claim is about, unless that changes a fault."""
    simulation = study.simulation
    ends = [simulation.warmup + simulation.step, *(fault.stop for fault in study.faults)]
    for claim in study.claims:
        if claim.seeds > 1:
            names = (claim.window, claim.against_window or claim.window)
            ends += [study.windows[name].stop if name in study.windows else simulation.stop for name in names]
    return min(max(ends) + simulation.step, simulation.stop)
