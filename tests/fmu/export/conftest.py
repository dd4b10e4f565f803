import ctypes
import itertools

import fmpy
import numpy as np
import pytest
from fmpy.fmi2 import FMU2Slave, fmi2CallbackFunctions, fmi2CallbackLoggerTYPE

from fmu.export import build_fmu


class Instance:
    """An FMU under FMPy's bare bindings, with variables by name and the log kept."""

    def __init__(self, path, folder):
        self.description = fmpy.read_model_description(path, validate=False)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.log = []
        self.time = 0.0
        self.callbacks = fmi2CallbackFunctions()
        self.callbacks.logger = fmi2CallbackLoggerTYPE(self._record)
        self.fmu = FMU2Slave(
            guid=self.description.guid,
            unzipDirectory=fmpy.extract(path, folder),
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        self.fmu.instantiate(callbacks=self.callbacks)

    def _record(self, environment, name, status, category, message):
        self.log.append(ctypes.string_at(message).decode())

    def start(self, tolerance=None, **values):
        self.time = 0.0
        self.fmu.setupExperiment(tolerance=tolerance, startTime=0.0)
        self.fmu.enterInitializationMode()
        for name, value in values.items():
            self[name] = value
        self.fmu.exitInitializationMode()
        return self

    def advance(self, step):
        self.fmu.doStep(self.time, step)
        self.time += step
        return self

    def __getitem__(self, name):
        if name not in self.variables:  # a whole array
            names = [other for other in self.variables if other.startswith(f"{name}[")]
            return np.array([self[other] for other in names or [None]])
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def __setitem__(self, name, value):
        variable = self.variables[name]
        getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])


@pytest.fixture
def build(tmp_path):
    """Build the class `M` from Modelica text."""

    def call(text, model="M", **options):
        source = tmp_path / "M.mo"
        source.write_text(text, encoding="utf-8")
        return build_fmu(model, sources=[source], **{"compiler": "builtin", **options})

    return call


@pytest.fixture
def load(tmp_path):
    instances, numbers = [], itertools.count()

    def call(path):
        instances.append(Instance(path, tmp_path / f"unpacked{next(numbers)}"))
        return instances[-1]

    yield call
    for instance in instances:
        instance.fmu.freeInstance()


@pytest.fixture
def plant(build, load):
    """An instance, not yet started, of the class `M` in Modelica text."""
    return lambda text, **options: load(build(text, **options).path)


@pytest.fixture(params=["CoSimulation", "ModelExchange"])
def simulate(request):
    """Run an FMU under FMPy, by each interface in turn. Returns its rows, without those of events."""

    def call(path, stop, step, names, start=0.0, inputs=None, **values):
        return fmpy.simulate_fmu(
            str(path),
            validate=False,
            start_time=start,
            stop_time=stop,
            output_interval=step,
            output=names,
            fmi_type=request.param,
            start_values=values,
            input=inputs,
            relative_tolerance=1e-8,
            record_events=False,
        )

    return call
