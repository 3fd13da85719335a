"""What an agent keeps of its score when it trains on a twin in place of the hidden customers.

    python benchmarks/loop.py                  # every case
    python benchmarks/loop.py thermal:qp:30    # hidden scenario, models and number of customers

The loads and the weather are Iowa's if DRSIM_DATA names the public data, and synthetic otherwise.
"""

import sys

from timing import study, verdict

from drsim import agents
from drsim.learners import read_meters
from drsim.learners.identify import identify
from drsim.scenario import load_scenario

CASES = (
    "qp:qp:100",
    "thermal:thermal:20",
    "backlog:backlog:20",
    "mixed:qp+thermal+backlog:20",
    "mixed:qp:20",
    "thermal:qp:20",
)
IOWA = {"load": "iowa/load_kwh_2017.csv", "weather": "iowa/temperature_2017.csv"}


def scores(name: str, model: str, count: int, files: dict) -> dict[str, float]:
    groups = [
        group.model_dump(exclude_none=True) | {"count": group.count * count // 100}
        for group in load_scenario(name).config.groups
    ]
    hidden = load_scenario(name, overrides={"groups": groups}, **files)
    trial = agents.simulate(hidden, "random", "day-ahead")
    logged = read_meters(
        trial.load_kwh, prices=trial.trace["price"], weather=trial.trace["temperature_c"]
    )
    twin = identify(logged, model.split("+"), reference_price=hidden.config.price.reference)
    twin = twin.scenario()
    trained = {
        key: agents.train(scenario, "gradient", "day-ahead").agent
        for key, scenario in (("twin", twin), ("truth", hidden))
    }
    results = agents.evaluate(trained, hidden, "day-ahead").results
    return {key: results[key].score for key in trained}


if __name__ == "__main__":
    data, results = study(), []
    files = {key: data.file(name) for key, name in IOWA.items()} if data.data else {}
    for case in sys.argv[1:] or CASES:
        name, model, count = case.split(":")
        found = scores(name, model, int(count), files)
        kept = found["twin"] / found["truth"]
        print(f"{case}: {found['twin']:.3f} of {found['truth']:.3f}, or {kept:.1%}", flush=True)
        if name == model == "qp":
            results.append(verdict("share of the score that is kept", kept, at_least=0.9))
    sys.exit(not all(results))
