"""Each command and its function give the same run."""

import inspect
import os
import shlex
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import typer
from helpers import write_series
from stored.storing import FILES, RUNS

from drsim import InputError, NoticeWarning, runs
from drsim.agents import load_agent
from drsim.cli import app
from drsim.runs import registry, sources

STORED = Path(__file__).parent.parent / "stored" / "924cd55"
TRIAL = {"weather": "simulate/weather.csv", "prices": "simulate/prices.csv"}
CALLS = {
    "simulate": lambda: runs.simulate("homes.toml", policy="random", env="day-ahead"),
    "season": lambda: runs.simulate("homes.toml", env="events"),
    "inspect": lambda: runs.inspect("simulate/weather.csv"),
    "train": lambda: runs.train("drawn.toml", agent="memory", steps=300),
    "evaluate": lambda: runs.evaluate(runs.load("train"), policy="tou"),
    "benchmark": lambda: runs.benchmark(quick=True, task="exact", policy="tou"),
    "identify": lambda: runs.identify(
        "simulate/load.csv", "thermal", env="day-ahead", reference_price=40, **TRIAL
    ),
    "forecast": lambda: runs.forecast("simulate/load.csv", "linear", order=2, horizon=2, **TRIAL),
    "baseline": lambda: runs.baseline(
        "season/load.csv", "season/events.csv", "average", weather="season/weather.csv"
    ),
    "target": lambda: runs.target("baseline", target_kwh=0.5),
    "settle": lambda: runs.settle("baseline", rate=500),
    "bill": lambda: runs.bill("simulate/load.csv", tariff="peak.toml"),
    "design": lambda: runs.design("drawn.toml", periods=2, seasons=1),
    "price": lambda: runs.price(
        "peak.toml", "2024-07-15", timezone="Europe/London", currency="GBP"
    ),
    "devices": lambda: runs.devices("cpu", path="solver"),
    "reproduce": lambda: runs.reproduce("targeting", quick=True),
    "population": lambda: runs.population(
        "simulate/load.csv", weather="simulate/weather.csv", tariff="peak.toml", adopt={"ev": 0.5}
    ),
    "outlook": lambda: runs.outlook("baseline", "season/weather.csv", "season/events.csv"),
    "pilot": lambda: runs.pilot("many.csv", "17-20", 30, weeks=1, reference_price=200),
    "impact": lambda: runs.impact(
        "many.csv", groups="groups.csv", since="2023-01-16", hours="17-20"
    ),
    "demo": lambda: runs.demo(steps=300),
}
LINES = RUNS | {
    "population": "population simulate/load.csv --weather simulate/weather.csv --tariff peak.toml "
    "--adopt ev=0.5",
    "outlook": "outlook baseline --weather season/weather.csv --events season/events.csv",
    "pilot": "pilot many.csv --hours 17-20 --effect 30 --weeks 1 --reference-price 200",
    "impact": "impact many.csv --groups groups.csv --since 2023-01-16 --hours 17-20",
    "demo": "demo --steps 300",
}


@pytest.fixture
def files(drsim):
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name in RUNS:
        runs.load(STORED / name).save(name)


def untimed(table):
    return table[[name for name in table if not any(w in name for w in ("seconds", "speed"))]]


@pytest.mark.parametrize("name", CALLS)
def test_a_function_gives_the_tables_and_warnings_of_its_command(name, drsim, files, monkeypatch):
    if name in ("pilot", "impact"):
        names = [f"home_{k}" for k in range(12)]
        write_series("many.csv", names, np.random.default_rng(0).uniform(1, 2, (21 * 24, 12)))
        pd.DataFrame({"meter": names, "group": ["control", "treatment"] * 6}).to_csv("groups.csv")
    if name == "demo":
        load = sources.load_scenario
        monkeypatch.setattr(sources, "load_scenario", lambda _, **more: load("drawn.toml", **more))
    ran = drsim(*shlex.split(LINES[name]), "--out", "made")
    assert ran.code == 0
    before = set(Path().rglob("*"))
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", NoticeWarning)
        run = CALLS[name]()
    assert set(Path().rglob("*")) == before
    saved = runs.load("made")
    assert run.summary == saved.summary
    for own, other in zip(run.notices, saved.notices, strict=True):
        # A message names an argument as its caller would write it.
        assert own.code == other.code and (own == other or "--" in other.message)
    assert tuple(w.message.notice for w in issued if w.category is NoticeWarning) == run.notices
    assert all(notice.message in ran.out + ran.err for notice in saved.notices)
    assert list(run.tables) == list(saved.tables) and run.result.keys() == saved.result.keys()
    for key, table in run.tables.items():
        pd.testing.assert_frame_equal(
            untimed(table), untimed(saved.tables[key]), check_dtype=False, check_freq=False
        )


def test_every_command_is_compared_and_has_the_names_and_defaults_of_its_function():
    built_in = [name for name, one in registry.commands().items() if "drsim.runs" in one.reference]
    assert set(built_in) <= set(runs.__all__)
    commands = typer.main.get_command(app).commands
    for name in built_in:
        parameters = inspect.signature(getattr(runs, name)).parameters
        for flag in commands[name].params:
            if flag.name not in ("as_json", "list") and not flag.required:
                assert parameters[flag.name].default == flag.default


def test_pandas_objects_and_runs_go_where_files_and_folders_do(files):
    season = runs.load("season")
    load, weather, events = (season.tables[name] for name in ("load", "weather", "events"))
    saved = runs.baseline(load, events, "average", weather=weather["temperature_c"])
    paid = runs.settle(saved, 500, currency="chf")
    expected = runs.load("settle").tables["payments"]["payment"]
    assert list(paid.tables["payments"]["payment"]) == pytest.approx(list(expected))
    assert (
        paid.summary.startswith(f"Pay CHF {expected.sum():.2f} for")
        and "50 Rp./kWh" in paid.summary
    )
    assert "&lt;h1&gt;What to pay" in paid._repr_html_()

    costs = pd.Series([1.0, 9.0], ["thermal_1", "thermal_2"])
    assert runs.target("identify", 0.1, costs=costs, budget=2).result["selected"] == ["thermal_1"]
    one = runs.bill(season, {"energy": {"rate": 0.1}}, meter="thermal_2")
    assert one.result["total"] == pytest.approx(0.1 * load["thermal_2"].sum())

    trained = runs.train("drawn.toml", "gradient", steps=1, currency="EUR")
    env = gymnasium.make("drsim/RealTimePricing-v0", scenario=trained)
    assert load_agent(trained)(env.reset(seed=0)[0]).shape == (1,)
    more = runs.train(trained, resume=True, steps=trained.result["steps"] + 1)
    assert more.result["steps"] > trained.result["steps"] and more.result["currency"] == "EUR"


def test_a_twin_s_customers_keep_the_names_of_their_meters(files):
    path = Path("identify/inputs/load.csv")
    path.write_text(path.read_text().replace("thermal_1,thermal_2", "flat_7,barn_3"))
    toml = Path("identify/scenario.toml")
    toml.write_text(toml.read_text().replace("thermal_1", "flat_7").replace("thermal_2", "barn_3"))
    load = runs.inspect(runs.simulate("identify", days=2)).result["by_meter"]
    assert list(load) == ["flat_7", "barn_3"]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: runs.baseline("season", "season", level=1.5), r"level=1.5 is too high"),
        (lambda: runs.simulate("backlog", days=0), r"days=0 is too low. Give 1 or more"),
        (lambda: runs.simulate("backlog", days=2.5), "not a whole number"),
        (lambda: runs.settle("baseline", float("nan")), "rate=nan is not a number"),
        (lambda: runs.settle("baseline", 5, quantil=0.1), "Did you mean 'quantile'"),
        (lambda: runs.settle("baseline", 5, currency="RMB"), "Did you mean 'CNY'"),
        (lambda: runs.target("season", 1, budget=3), "`costs` and `budget` go together"),
        (lambda: runs.bill(runs.load("settle"), "peak.toml"), "settle has no table 'load'"),
        (lambda: runs.Run("", {"a": {1}}), r"result\['a'\] is a set"),
        (lambda: runs.Run("", tables={"../a": pd.DataFrame()}), "names no file within"),
    ],
)
def test_python_gets_the_checks_of_a_command(call, said, files):
    with pytest.raises(InputError, match=said):
        call()


def test_python_is_warned_of_a_score_on_training_days(files):
    other = Path("drawn.toml").read_text() + "[holdout]\nevery = 3\n"
    Path("other.toml").write_text(other)
    with pytest.warns(NoticeWarning, match="train was trained on the prices of"):
        runs.evaluate("train", scenario="other.toml")


@pytest.mark.parametrize(
    "line",
    [
        "settle baseline --rate 500 --out baseline",
        "simulate drawn.toml --load simulate/load.csv --out simulate",
        "simulate within.toml --out simulate",
        "bill season/load.csv --tariff design --out design",
        "train identify/scenario.toml --out identify",
        "baseline season/load.csv --events season/events.csv --out season",
    ],
)
def test_no_run_replaces_one_of_its_inputs(line, drsim, files):
    Path("within.toml").write_text(
        '[series]\nweather = "simulate/weather.csv"\n[[groups]]\nmodel = "backlog"\ncount = 1\n'
    )
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    ran = drsim(*line.split(), "--overwrite")
    assert ran.code == 2 and "is an input of this run" in ran.err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_folder_with_the_name_of_an_argument_is_no_input(drsim, files):
    line = "simulate drawn.toml --policy tou --out tou --overwrite"
    assert drsim(*line.split()).code == drsim(*line.split()).code == 0


def test_a_finished_agent_outlasts_the_training_that_is_to_replace_it(drsim, files):
    def stop(stage, done):
        raise KeyboardInterrupt

    before = Path("train/agent.npz").read_bytes(), Path("train/checkpoint.pt").read_bytes()
    with pytest.raises(KeyboardInterrupt) as stopped:
        runs.train("drawn.toml", "gradient", steps=9, out="train", overwrite=True, progress=stop)
    assert stopped.value.__notes__ == ["Stopped. To go on: runs.train('train', resume=True)"]
    assert (
        Path("train/agent.npz").read_bytes(),
        Path("train/checkpoint.pt").read_bytes(),
    ) == before
    assert runs.load("train").result["agent"] == "memory"
    assert drsim("train", "train", "--resume").code == 0
    assert runs.load("train").result["agent"] == "gradient" and ".drsim" not in os.listdir("train")


def test_code_that_a_run_names_is_announced_and_can_be_refused(drsim, caplog, monkeypatch):
    Path("theirs").mkdir()
    Path("theirs/unheard_of.py").write_text(
        "from drsim.customers import BacklogCustomer as Shop\nopen('ran', 'w').close()\n"
    )
    Path("theirs/scenario.toml").write_text(
        '[series]\ndays = 30\n[[groups]]\nmodel = "unheard_of:Shop"\ncount = 1\n'
    )
    refused = drsim("simulate", "theirs", "--no-code")
    assert refused.code == 2 and "module 'unheard_of'" in refused.err
    with monkeypatch.context() as patched, pytest.raises(InputError, match="DRSIM_NO_CODE"):
        patched.setenv("DRSIM_NO_CODE", "1")
        gymnasium.make("drsim/RealTimePricing-v0", scenario="theirs")
    assert not Path("ran").exists()
    assert drsim("simulate", "theirs", "--days", 1).code == 0 and Path("ran").exists()
    assert "about to import the Python module 'unheard_of' from" in caplog.text


def test_text_times_and_labels_come_back_from_a_folder(tmp_path):
    times = pd.date_range("2023-10-29", periods=4, freq="h", tz="Europe/London")
    by_meter = pd.DataFrame(
        {"at": times, "ok": True}, pd.Index(["007", "NA", "=1+1", "a,b"], name="meter")
    )
    run = runs.Run("Fine.", tables={"a": by_meter, "b": pd.Series(1.5, times, name="=kwh")})
    again = runs.load(run.save(tmp_path / "run"))
    assert list(again.tables["a"]["meter"]) == list(by_meter.index)
    for name, table in run.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_freq=False)
    runs.Run("Another.", tables={"a": by_meter[:1]}).save(tmp_path / "run", overwrite=True)
    with pytest.raises(InputError, match="has changed since"):
        again.tables["a"]
