import numpy as np

import cosim
from controllers import Controller, Diagnostics, Prediction
from cosim.report.looking_ahead import DRAWN, prediction_charts


class Hopeful(Controller):
    def start(self, loop):
        self.kept = []

    def step(self, sample):
        path = np.linspace(sample.measured["temperature"], sample.setpoints["temperature"], 11)
        self.kept.append(Prediction(sample.time + 5.0 * np.arange(11), {"temperature": path}))
        return {}

    def diagnostics(self):
        return Diagnostics(predictions=self.kept)


def test_a_few_predictions_are_drawn_from_where_they_were_made(heater_study, tmp_path):
    results = cosim.run_study(heater_study, tmp_path / "out", only=[], controllers={"hopeful": Hopeful()})
    ((panel,),) = [chart.panels for chart in prediction_charts(results.runs["hopeful"], results)]
    came, lines = panel.curves[0], [curve for curve in panel.curves if curve.style == "dashed"]
    assert len(lines) == DRAWN
    assert (lines[0].x[0], lines[-1].x[-1]) == (0, 600)
    assert all(line.y[0] == came.y[round(line.x[0] / 5)] for line in lines)
    assert "<h3>Predictions</h3>" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
