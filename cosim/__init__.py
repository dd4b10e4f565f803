"""ThermoLoop's front door: each command of `thermoloop` is a function here.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controllers import Controller as Controller
    from cosim.commands.design import design_controllers as design_controllers
    from cosim.commands.export import export_controller as export_controller
    from cosim.commands.fit import fit_parameters as fit_parameters
    from cosim.commands.identify import identify_log as identify_log
    from cosim.commands.identify import identify_study as identify_study
    from cosim.commands.run import run_study as run_study
    from cosim.commands.shipped import init_study as init_study
    from cosim.commands.shipped import list_studies as list_studies
    from cosim.commands.simulate import simulate_fmu as simulate_fmu
    from cosim.commands.sweep import rerun_case as rerun_case
    from cosim.commands.sweep import sweep_study as sweep_study
    from cosim.engine.own_model.modelica_model import ModelicaModel as ModelicaModel
    from cosim.errors import InputError as InputError
    from cosim.study import load_study as load_study
    from cosim.study import parse_study as parse_study
    from cosim.study.saved_models import load_model as load_model
    from fmu import inspect_fmu as inspect_fmu
    from fmu.export import build_fmu as build_fmu

_HOMES = {
    "Controller": "controllers",
    "InputError": "cosim.errors",
    "ModelicaModel": "cosim.engine.own_model.modelica_model",
    "build_fmu": "fmu.export",
    "design_controllers": "cosim.commands.design",
    "export_controller": "cosim.commands.export",
    "fit_parameters": "cosim.commands.fit",
    "identify_log": "cosim.commands.identify",
    "identify_study": "cosim.commands.identify",
    "init_study": "cosim.commands.shipped",
    "inspect_fmu": "fmu",
    "list_studies": "cosim.commands.shipped",
    "load_model": "cosim.study.saved_models",
    "load_study": "cosim.study",
    "parse_study": "cosim.study",
    "rerun_case": "cosim.commands.sweep",
    "run_study": "cosim.commands.run",
    "simulate_fmu": "cosim.commands.simulate",
    "sweep_study": "cosim.commands.sweep",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def _check_nothing_hides(package: str) -> None:
    """Python looks beside the user's script first, where a controllers.py is a natural thing to have."""
    spec = find_spec(package)
    if spec and spec.origin and Path(spec.origin).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        raise ImportError(
            f'{spec.origin} hides ThermoLoop\'s package "{package}". Rename it, or run python -P.'
        )


_check_nothing_hides("controllers")
_check_nothing_hides("fmu")
