"""Thousands of real rates, against the bills that PySAM gave for them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from drsim import InputError
from drsim.data.calendar import make_calendar
from drsim.tariffs import read_tariff
from drsim.tariffs.charges import Usage, charges

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")


def explained(tariff, rate, found, theirs):
    """Whether each part that differs has a warning, or a reason that the manual lists."""
    differs = {p for p in ("energy", "demand", "fixed") if not close(getattr(found, p), theirs[p])}
    said = " ".join(n.message for n in tariff.notices if n.code != "tariff_text")
    tiers = [tier for period in tariff.energy.periods for tier in period]
    units = {tier.get("unit") for period in rate.get("energyratestructure", []) for tier in period}
    reasons = {
        "energy": "kWh per kW" in said
        or "fueladjustments" in said
        or "last tier has a max" in said
        or (any(tier.per_kw for tier in tiers) and len(units) > 1)
        or close(np.maximum(found.energy, 0), theirs["energy"]),
        "demand": "hp" in said
        or "last tier has a max" in said
        or any(d.daily for d in tariff.demand),
        "fixed": "day" in tariff.fixed or "fixedmonthlycharge" in rate,
    }
    return differs and all(reasons[part] for part in differs)


def close(ours, theirs):
    return np.abs(ours[:, 0] - theirs).max() <= 0.02


def test_what_matched_still_does_and_every_other_difference_has_a_reason(real_data):
    folder = real_data / "tariffs" / "many"
    load = pd.read_csv(folder / "loads_2018.csv", index_col=0, parse_dates=True).tz_localize("UTC")
    usage = Usage(make_calendar(load.index, 60, None), load[["large_kwh"]].to_numpy())
    matched, wrong = 0, []
    for line in gzip.decompress((folder / "rates.jsonl.gz").read_bytes()).splitlines():
        record = json.loads(line)
        if record["class"] == "drsim_refuses":
            with pytest.raises(InputError, match="has no rate"):
                read_tariff(record["rate"])
            continue
        found = charges(tariff := read_tariff(record["rate"]), usage)
        assert np.isfinite(found.total).all()
        if not record["pysam"]:
            continue
        theirs = record["pysam"]["large"]
        if close(found.total, theirs["total"]):
            matched += record["class"] == "match"
        elif record["class"] == "match" or not explained(tariff, record["rate"], found, theirs):
            wrong.append(record["path"])
    assert (matched, wrong) == (10_222, [])
