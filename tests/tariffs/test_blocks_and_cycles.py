"""Nested and daily blocks, billing cycles and bulk downloads, against bills worked out by hand."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError
from drsim.tariffs import bill, read_tariff

pytestmark = pytest.mark.filterwarnings("ignore::drsim.NoticeWarning")


def steady(first, end, kw=1.0, meters=("a",), zone="America/Chicago"):
    index = pd.date_range(first, end, freq="h", tz=zone, inclusive="left")
    return pd.DataFrame(dict.fromkeys(meters, kw), index)


def tiers(*rows):
    listed = [{"max": end, "unit": unit, "rate": rate} for end, unit, rate in rows]
    return {"energyratestructure": [listed]}


def said(found, code):
    return " ".join(notice.message for notice in found.notices if notice.code == code)


def test_each_heading_starts_a_block_whose_tiers_count_from_its_start():
    rate = tiers(
        *[(125, "kWh/kW", 0), (3000, "kWh", 0.12), (9000, "kWh", 0.07), (None, "kWh", 0.06)],
        *[(400, "kWh/kW", 0), (6000, "kWh", 0.05), (None, "kWh", 0.04), (None, "kWh", 0.03)],
    )
    found = bill(steady("2018-04-01", "2018-05-01", 100), rate)
    first = 3000 * 0.12 + 6000 * 0.07 + 3500 * 0.06
    second, rest = 6000 * 0.05 + 21_500 * 0.04, 32_000 * 0.03
    assert found.bills["energy"].item() == pytest.approx(first + second + rest)
    assert "heading" in said(found, "tariff_assumption")


def test_a_free_first_block_per_kw_is_no_heading():
    rate = tiers((200, "kWh/kW", 0), (None, "kWh", 0.1))
    found = bill(steady("2018-04-01", "2018-05-01", 10), rate)
    assert found.bills["energy"].item() == pytest.approx(520)


def test_tiers_that_are_never_reached_are_named():
    rate = tiers((3000, "kWh", 0.1), (None, "kWh", 0.07), (400, "kWh/kW", 0.04), (None, "kWh", 0))
    assert "the 2 after it are never used" in said(read_tariff(rate), "tariff_assumption")


@pytest.mark.parametrize("exports", ["net metering", "net billing", "net billing hourly"])
@pytest.mark.parametrize(("unit", "expected"), [("kWh each day", 108), ("kWh daily", 90)])
def test_a_daily_block_starts_anew_or_is_pooled(exports, unit, expected):
    load = steady("2023-04-01", "2023-05-01")
    load["a"] = np.where(load.index.day % 2, 3, 27) / 24
    block = {"tiers": [{"up_to": 15, "rate": 0.2}, {"rate": 0.3}], "tier_unit": unit}
    found = bill(load, {"energy": [block], "exports": exports})
    assert found.bills["energy"].item() == pytest.approx(expected)


def test_a_sliver_of_a_month_with_a_whole_demand_charge_is_pointed_out():
    load, rate = steady("2024-01-01", "2024-02-01", 100, zone="UTC"), {"demand": [{"rate": 10}]}
    assert "1,000 in all" in said(
        bill(load, rate, timezone="America/New_York"), "part_month_demand"
    )
    assert not said(bill(load, rate), "part_month_demand")


def test_a_cycle_across_two_seasons_weights_their_limits_and_demand_charges():
    rate = {
        "fixed_per_month": 10,
        "energy": [
            {"tiers": [{"up_to": 300, "rate": 0.1}, {"rate": 0.2}]},
            {"tiers": [{"up_to": 600, "rate": 0.3}, {"rate": 0.4}], "months": "jul-sep"},
        ],
        "demand": [{"rate": 3, "months": "oct-jun"}, {"rate": 9, "months": "jul-sep"}],
    }
    row = bill(steady("2023-06-21", "2023-07-21"), rate, read_dates=21).bills.iloc[0]
    assert (row["month"], row["complete"], row["fixed"]) == ("2023-06-21", True, 10)
    assert row["energy"] == pytest.approx(100 * 0.1 + 140 * 0.2 + 400 * 0.3 + 80 * 0.4)
    assert row["demand"] == pytest.approx(3 / 3 + 9 * 2 / 3)


def test_each_meter_has_its_own_read_dates(tmp_path):
    file = tmp_path / "reads.csv"
    file.write_text("Meter;Read date\nb;2023-01-01\nb;2023-03-03\n;2023-01-31\n", "utf-16")
    load = steady("2023-01-01", "2023-03-03", meters="abc")
    bills = bill(load, {"fixed_per_month": 10}, read_dates=file).bills
    assert bills["meter"].tolist() == [*"aaa", "b", *"ccc"]
    assert bills["month"].tolist()[:4] == ["2022-12-31", "2023-01-31", "2023-02-28", "2023-01-01"]
    assert bills["fixed"][3] == pytest.approx(10 * 61 / 30.4375)


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (32, "no day of a month"),
        (["03/04/2023"], "is no date"),
        (pd.DataFrame({"meter": ["z"], "date": ["2023-01-05"]}), "no read date for the meter 'a'"),
    ],
)
def test_bad_read_dates(dates, words):
    with pytest.raises(InputError, match=words):
        bill(steady("2023-01-01", "2023-02-01"), {"fixed_per_month": 1}, read_dates=dates)


@settings(max_examples=15, deadline=None)
@given(st.sets(st.integers(-40, 140), min_size=1, max_size=6))
def test_cycles_bill_every_kwh_and_day_once(offsets):
    load = steady("2023-02-10", "2023-05-20")
    dates = [pd.Timestamp("2023-02-10") + pd.Timedelta(days=n) for n in offsets]
    rate = {"fixed_per_day": 1, "energy": [{"rate": 0.1}, {"rate": 0.3, "months": "apr"}]}
    totals = bill(load, rate, read_dates=dates).totals.iloc[0]
    assert totals["fixed"] == 99
    assert totals["energy"] == pytest.approx(0.1 * len(load) + 0.2 * 720)


@pytest.mark.parametrize("name", ["db.csv", "db.csv.gz", "db.zip", "db.json.gz", "lines.json"])
def test_bulk_downloads(tmp_path, name):
    months = {
        f"flatDemandMonth_{month:%b}": 0 for month in pd.date_range("2020", periods=12, freq="MS")
    }
    schedule = [[0] * 12 + [1] * 12] * 12
    rows, records = [], []
    for label, rate in (("0123", 0.1), ("0456", 0.2)):
        row = {"label": label, "name": "A, \nB", "demandratestructure/period0/tier0rate": ""}
        row |= {f"energy{days}schedule": schedule for days in ("weekday", "weekend")}
        records.append(
            {k: v for k, v in row.items() if v}
            | {"energyratestructure": [[{"rate": rate}], [{"rate": 0.5}]]}
            | {"flatdemandstructure": [[{"rate": 7}]]}
        )
        row |= {f"energyratestructure/period{n}/tier0rate": r for n, r in enumerate((rate, 0.5))}
        rows.append(row | months | {"flatdemandstructure/period0/tier0rate": 7})
    table, file = pd.DataFrame(rows).to_csv(index=False), tmp_path / name
    if name == "db.zip":
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("usurdb.csv", table)
    else:
        lines = "\n".join(map(json.dumps, records))
        text = table if "csv" in name else json.dumps(records) if "db" in name else lines
        file.write_bytes(gzip.compress(text.encode()) if "gz" in name else text.encode())
    found = bill(steady("2023-04-01", "2023-05-01"), f"{file}#0456")
    assert found.bills["total"].item() == pytest.approx(360 * 0.2 + 360 * 0.5 + 7)
    assert not said(found, "tariff_unsupported")
    with pytest.raises(InputError, match="holds 2 rates"):
        read_tariff(file)
