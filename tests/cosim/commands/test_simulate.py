from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim

CLOCK = "model Clock\n  input Real u;\n  Real shown = time + u;\nend Clock;\n"


@pytest.fixture
def clock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Clock.mo").write_text(CLOCK)
    return cosim.build_fmu("Clock", "clock.fmu", sources=["Clock.mo"]).path


def test_inputs_come_from_a_data_frame_and_count_from_the_start(clock):
    inputs = pd.DataFrame({"u": [0.0, 40.0]}, index=pd.to_timedelta([0, 4], unit="s"))
    columns = cosim.simulate_fmu(clock, 1, 4, inputs=inputs, interpolate=True, record=["shown"], start=86400)
    assert columns["time"].tolist() == [0, 1, 2, 3, 4]
    assert columns["shown"] == pytest.approx(86400 + 11 * np.arange(5))


def test_an_fmu_without_outputs_points_to_record(clock, thermoloop):
    arguments = ["simulate", clock, "--step", 1, "--stop", 2, "-o", "out.csv"]
    assert "--record" in thermoloop(*arguments)[1]
    assert "--record" not in thermoloop(*arguments, "--record", "shown")[1]
