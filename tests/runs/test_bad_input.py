"""Whatever a file or a flag holds, a command ends with a result or with one message."""

import copy
import json
import math
import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w
from helpers import write_series

from drsim import InputError, runs
from drsim.agents import load_agent
from drsim.data.runs import read_enrolled
from drsim.documents import leaves
from drsim.learners import read_meters
from drsim.learners.baselines.saved_runs import recorded
from drsim.learners.dynamics import load_dynamics
from drsim.scenario import load_scenario
from drsim.tariffs import bill, read_tariff

STORED = Path(__file__).parent.parent / "stored" / "924cd55"
ODD = (math.nan, math.inf, -1, 10**11, 10**30, 1e308, "text", [], [[1]], {"a": {}})
DEEP = {"json": "[" * 100_000 + "]" * 100_000, "toml": "a = " + "[" * 5000 + "]" * 5000}
URDB = {
    "fixedchargefirstmeter": 5,
    "mincharge": 1,
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01, "max": 9}, {"rate": 0.2, "sell": 0.1}]],
    "energyweekdayschedule": [[0] * 24] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 3}]],
    "flatdemandmonths": [0] * 12,
    "demandratchetpercentage": [0.5] * 12,
    "fueladjustmentsmonthly": [0.01] * 12,
    "lookbackpercent": 0.5,
    "lookbackrange": 3,
    "demandwindow": 60,
    "peakkwcapacitymax": 500,
}
WRITTEN = """
fixed_per_month = 5
[[energy]]
rate = 0.1
[[energy]]
rate = 0.2
hours = [16, 20]
[demand]
rate = 3
"""
SCENARIO = """
seed = 1
episode_days = 1
price_impact = 1
price = { min = 0, max = 120, reference = 40 }
series = { days = 8 }
holdout = { every = 3 }
objective = { capacity_kw = 9, carbon_price = 1, revenue_target = 50 }
transformers = { limit_kw = [9], customers_each = 2 }
groups = [{ model = "backlog", count = 2, parameters = { peak_kw = 2, noise.uniform = [0, 0.1] } }]
"""


def spoilt(content):
    """`content` with one value replaced by an odd one, in every way. Of a list, the first item."""
    for place, _ in leaves(content):
        for odd in () if any(key for key in place if isinstance(key, int)) else ODD:
            changed = inner = json.loads(json.dumps(content))
            for key in place[:-1]:
                inner = inner[key]
            inner[place[-1]] = copy.deepcopy(odd)
            yield f"{place} = {odd}", changed


def crashes(content, write, use):
    found = {}
    for name, changed in spoilt(content):
        write(changed)
        try:
            use()
        except InputError:
            pass
        except Exception as error:
            found[name] = repr(error)[:90]
    return found


@pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
@pytest.mark.parametrize("kind", ["json", "toml"])
def test_an_odd_value_in_a_tariff_is_refused_or_billed_finitely(kind, tmp_path):
    path = tmp_path / f"rate.{kind}"
    readings = read_meters(write_series(tmp_path / "m.csv", "kwh", [1.0, 2.0] * 12))
    content, dump = (
        (URDB, json.dumps) if kind == "json" else (tomllib.loads(WRITTEN), tomli_w.dumps)
    )

    def use():
        assert math.isfinite(bill(readings, read_tariff(path)).totals["total"].iloc[0])

    assert crashes(content, lambda changed: path.write_text(dump(changed)), use) == {}


@pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
def test_an_odd_value_in_a_scenario_is_refused_or_loaded(tmp_path):
    path = tmp_path / "s.toml"

    def use():
        assert load_scenario(path).objective

    found = crashes(tomllib.loads(SCENARIO), lambda own: path.write_text(tomli_w.dumps(own)), use)
    assert found == {}


@pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")
@pytest.mark.parametrize(
    ("run", "name", "use"),
    [
        ("train", "agent.json", load_agent),
        ("forecast", "inputs/model_1/model.json", load_dynamics),
        ("baseline", "result.json", lambda folder: recorded(folder).season_total),
        ("target", "result.json", read_enrolled),
        ("settle", "result.json", lambda folder: runs.load(folder).notices),
    ],
)
def test_an_odd_value_in_a_run_is_refused_or_passed_over(run, name, use, tmp_path):
    folder = shutil.copytree(STORED / run, tmp_path / run)
    path = folder / name
    content = json.loads(path.read_text("utf-8"))
    assert crashes(content, lambda own: path.write_text(json.dumps(own)), lambda: use(folder)) == {}
    path.write_text(DEEP["json"])
    with pytest.raises(InputError):
        use(folder)


@pytest.mark.parametrize(
    "line", ["bill m.csv --tariff deep.json", "bill m.csv --tariff deep.toml", "simulate deep.toml"]
)
def test_deep_nesting_is_one_message(line, drsim):
    write_series("m.csv", "kwh", [1.0, 2.0] * 12)
    for kind, text in DEEP.items():
        Path(f"deep.{kind}").write_text(text)
    ran = drsim(*line.split())
    assert ran.code == 2 and "nested over 32 deep" in ran.err and ran.err.count("\n") == 1
