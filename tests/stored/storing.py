"""One small run of each kind, as a release writes it, and what later commands make of each.

`python tests/stored/storing.py FOLDER`, with a release on the path, writes its record. A record is
never written again.
"""

import contextlib
import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from drsim.cli import main

FILES = {
    "homes.toml": 'episode_days = 1\n[series]\ndays = 42\nstart = "2023-06-19"\n'
    '[events]\nseason_days = 12\nmost_events = 4\n[[groups]]\nmodel = "thermal"\ncount = 2\n',
    "drawn.toml": "episode_days = 1\nresample = true\n[series]\ndays = 8\n[forecasts]\n"
    'prices = "realistic"\n[[groups]]\nmodel = "backlog"\ncount = 2\n'
    "parameters.backlog_rate.uniform = [0.2, 0.8]\n",
    "peak.toml": "[[energy]]\nrate = 0.03\n[[energy]]\nrate = 0.08\nhours = [16, 20]\n",
}
_TRIAL = "simulate/load.csv --weather simulate/weather.csv --prices simulate/prices.csv"
RUNS = {
    "simulate": "simulate homes.toml --policy random --env day-ahead",
    "season": "simulate homes.toml --env events",
    "inspect": "inspect simulate/weather.csv",
    "train": "train drawn.toml --agent memory --steps 300",
    "evaluate": "evaluate train --policy tou",
    "benchmark": "benchmark --quick --task exact --policy tou",
    "identify": f"identify {_TRIAL} --model thermal --env day-ahead --reference-price 40",
    "forecast": f"forecast {_TRIAL} --model linear --order 2 --horizon 2",
    "baseline": "baseline season/load.csv --weather season/weather.csv --events season/events.csv "
    "--method average",
    "target": "target baseline --target-kwh 0.5",
    "settle": "settle baseline --rate 500",
    "bill": "bill simulate/load.csv --tariff peak.toml",
    "design": "design drawn.toml --periods 2 --seasons 1",
    "price": "price peak.toml --day 2024-07-15 --timezone Europe/London --currency GBP",
    "devices": "devices --device cpu --path solver",
    "reproduce": "reproduce targeting --quick",
}
# By a command that reads a stored run: the figure of its result.json to compare.
USES = {
    "simulate train --policy train": "load_kwh",
    "simulate identify --policy tou --env day-ahead --days 2": "load_kwh",
    "simulate forecast --policy tou --days 2": "load_kwh",
    "simulate design --policy design --days 2": "load_kwh",
    "settle baseline --rate 300 --quantile 0.6": "payment",
    "target identify --target-kwh 0.5": "mean_kwh",
    "target baseline --target-kwh 0.3": "mean_kwh",
    "bill season/load.csv --tariff design": "total",
}


def run(command, out):
    try:
        main([*shlex.split(command), "--out", str(out)])
    except SystemExit as stopped:
        assert not stopped.code, command
    return json.loads(Path(out, "result.json").read_text("utf-8"))


if __name__ == "__main__":
    record = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, text in FILES.items():
            Path(name).write_text(text)
        for name, command in RUNS.items():
            run(command, name)
        found = {use: run(use, f"use{n}")[key] for n, (use, key) in enumerate(USES.items())}
        for name in RUNS:
            # The charts are most of a folder's size, so only the smallest report is kept.
            large = ["tensorboard", *["report.html"] * (name != "settle")]
            shutil.copytree(name, record / name, ignore=shutil.ignore_patterns(*large))
    (record / "expected.json").write_text(json.dumps(found, indent=1) + "\n")
