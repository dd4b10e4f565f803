"""Each kind of report, opened offline in headless Chromium at the width of a phone."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import cosim
from cosim.tables import write_table

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NAME = "</script><img src=x onerror=alert(1)><b>T"
PHONE_WIDTH = 380
INSPECTOR = """<!DOCTYPE html>
<iframe style="width: %dpx; height: 800px; border: 0"></iframe><pre></pre><script>
const frame = document.querySelector("iframe"), found = {};
(async () => {
  for (const kind of %s) {
    await new Promise(done => { frame.onload = done; frame.src = kind + "/report.html"; });
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    all("details").forEach(fold => { fold.open = true; });
    await new Promise(done => setTimeout(done, 500));
    found[kind] = {
      charts: all(".chart").length,
      drawn: all(".chart").filter(chart => chart.querySelector(".plot .trace, .overplot .trace")).length,
      narrowest: Math.min(...all(".chart .nsewdrag").map(area => area.getBoundingClientRect().width)),
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      injected: all("img, b").length,
      text: all("h1, h3, p, th, td, text").map(element => element.textContent).join(" "),
    };
  }
  document.querySelector("pre").textContent = JSON.stringify(found);
})();
</script>"""


def write_reports(study):
    """With an awkward name in each. Returns the folders' names."""
    folder, fmu = study.parent, shutil.copy(study.with_name("heater.fmu"), study.with_name("<b>.fmu"))
    overrides = {
        "title": NAME,
        f'measured."{NAME}"': {"variable": "loss", "max": 1500, "price": 1e-3},
        "disturbances.ambient.forecast": {"horizon": 60, "error": 1},
    }
    run = cosim.run_study(study, folder / "run", overrides=overrides).runs["own"].columns
    cosim.sweep_study(
        study, folder / "sweep", vary={"plant.parameters.G": [45, 55]}, workers=1, overrides=overrides
    )
    write_table(folder / "<b>.csv", {"time": run["time"], "Q": run["power"], "T": run["temperature"]})
    cosim.fit_parameters(fmu, folder / "<b>.csv", {"C": None}, folder / "fit", fixed={"T_amb": 293.15})
    power = np.repeat(np.random.default_rng(0).uniform(0, 1, 20), 10)
    response = np.convolve(power, np.r_[0, 0.7 ** np.arange(50)])[:200]
    write_table(folder / "log.csv", {"time": np.arange(200), "power": power, NAME: response})
    cosim.identify_log(folder / "log.csv", ["power"], [NAME], folder / "identify")
    cosim.design_controllers(fmu, {"Q": (0, 5000)}, ["T"], folder / "design")
    return {"run": NAME, "sweep": NAME, "identify": NAME, "fit": "<b>", "design": "<b>"}


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_every_kind_of_report_draws_its_charts_and_keeps_names_as_text(heater_study, tmp_path):
    names = write_reports(heater_study)
    (tmp_path / "inspector.html").write_text(INSPECTOR % (PHONE_WIDTH, json.dumps(list(names))))
    options = "--headless --no-sandbox --disable-gpu --no-first-run --allow-file-access-from-files --dump-dom"
    done = subprocess.run(
        [
            BROWSER,
            *options.split(),
            "--enable-logging=stderr",
            "--virtual-time-budget=60000",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={tmp_path / 'profile'}",
            (tmp_path / "inspector.html").as_uri(),
        ],
        capture_output=True,
        text=True,
        timeout=300,
        check=True,
    )
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    pages = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", done.stdout, re.DOTALL)[1]))
    for kind, name in names.items():
        page = pages[kind]
        assert page["drawn"] == page["charts"] > 0, kind
        assert (page["injected"], name in page["text"]) == (0, True), kind
        assert (page["overflow"], page["narrowest"] > PHONE_WIDTH / 2) == (0, True), (kind, page["narrowest"])
