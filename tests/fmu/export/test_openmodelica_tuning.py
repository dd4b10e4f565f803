"""A parameter that changes in a run. The Modelica that `omc` would get is given to the built-in compiler."""

import pytest

from fmu.errors import BuildError
from fmu.export.frontend.sources import resolve
from fmu.export.openmodelica import omc, tuning

PLANT = """package P
  record Data parameter Real k = 1; end Data;
  model Mirror parameter Real G = 2; parameter Real eta = 0.6 "a parameter"; Real y = eta*G; end Mirror;
  model Plant parameter Real gain = 3; parameter Data data; Mirror east(eta = 0.5), west; end Plant;
end P;"""


def test_a_parameter_becomes_an_input_of_its_name(build, load, tmp_path):
    (file := tmp_path / "P.mo").write_text(PLANT)
    model, sources = resolve("P.Plant", [file])
    tuned = {"east.eta": 0.5, "gain": 3.0}
    text = tuning.as_variables(model, sources, tuned)[file] + omc.variant(model, {"west.G": "4"}, tuned)
    tuning.copy_with_names(build(text, "Plant").path, tmp_path / "tuned.fmu", tuned)
    m = load(tmp_path / "tuned.fmu").start()
    assert [m.variables[name].causality for name in tuned] == ["input", "input"]
    assert m["east.y"] == 1
    m["east.eta"] = 0.25
    assert [m.advance(1)["east.y"], m["west.y"]] == [0.5, 2.4]
    with pytest.raises(BuildError, match=r"fixes data\.k .* input Real k"):
        tuning.as_variables(model, sources, ["data.k"])
