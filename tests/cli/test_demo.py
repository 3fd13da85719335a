import json
import re
from pathlib import Path

import pytest
from helpers import small

from drsim.report.gain import gain_sentence
from drsim.runs import sources


def test_the_demo_ends_with_its_gain_in_money_and_peak_load(drsim, monkeypatch):
    few, load = small("backlog"), sources.load_scenario
    monkeypatch.setattr(sources, "load_scenario", lambda name, **more: load(few, **more))
    ran = drsim("demo", "--steps", 500, "--out", "demo")
    last = ran.out.splitlines()[-1]
    assert ran.code == 0 and re.search(r"a day .* peak load from [\d.,]+ to [\d.,]+ kW\.$", last)
    peak_kw = json.loads(Path("demo/result.json").read_text())["policies"]["ppo"]["peak_kw"]
    assert float(last.split()[-2].replace(",", "")) == pytest.approx(peak_kw, rel=0.01)


@pytest.mark.parametrize(
    ("cost", "peak_kw", "said"),
    [
        (190, 45, "save 10.00 a day in currency (5.0% of the cost), and lower the peak load"),
        (203, 52, "lose 3.00 a day in currency (1.5% of the cost), and raise the peak load"),
    ],
)
def test_a_loss_is_told_as_plainly_as_a_gain(cost, peak_kw, said):
    sentence = gain_sentence({"cost": cost, "peak_kw": peak_kw}, {"cost": 200, "peak_kw": 50})
    assert sentence.endswith(f"{said} from 50.00 to {peak_kw}.00 kW.")
