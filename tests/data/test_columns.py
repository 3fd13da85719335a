"""What columns are taken for, and how the channels of a site make one load."""

import re

import numpy as np
import pandas as pd
import pytest

from drsim import InputError
from drsim.data import read_file, read_series

INDEX = pd.date_range("2024-05-13", periods=96, freq="h", tz="Europe/Oslo")
RANDOM = np.random.default_rng(3)
USED, OTHER, THIRD = RANDOM.gamma(3, 0.1, (3, 96)).round(3)
SUN = np.clip(np.sin((INDEX.hour.to_numpy() - 6) / 12 * np.pi), 0, None)
MADE = (2 * SUN * RANDOM.uniform(0.7, 1, 96)).round(3)
NET = (USED - MADE).round(3)
TAKEN, SENT = NET.clip(0), (-NET).clip(0)
NIGHT = (INDEX.hour < 7) | (INDEX.hour > 21)
AIR = (10 + 5 * np.sin((INDEX.hour.to_numpy() - 9) / 12 * np.pi)).round(1)
PRICE = RANDOM.normal(60, 9, 96).round(2)


@pytest.fixture
def table(tmp_path):
    """Write columns beside the times, or several sets of them one below the other."""

    def write(*parts):
        frames = [pd.DataFrame(part, INDEX.map(pd.Timestamp.isoformat)) for part in parts]
        pd.concat(frames).to_csv(tmp_path / "data.csv", index_label="time", encoding="utf-8")
        return tmp_path / "data.csv"

    return write


def codes(series):
    return {notice.code for notice in series.notices}


def labelled(header, **rows):
    return [{header: label, "kWh": readings} for label, readings in rows.items()]


SITES = {
    "import and export": ([{"Bezug (kWh)": TAKEN, "Einspeisung (kWh)": SENT}], NET),
    "an export with a sign": ([{"Import kWh": TAKEN, "Export kWh": -SENT}], NET),
    "net beside its parts": ([{"fwd_kwh": TAKEN, "net_kwh": NET, "rev_kwh": SENT}], NET),
    "net with the other sign": ([{"fwd_kwh": TAKEN, "net_kwh": -NET, "rev_kwh": SENT}], NET),
    "production": ([{"Consumed (kWh)": USED, "Produced (kWh)": MADE}], NET),
    "tariff registers": (
        [{"1.8.1": TAKEN * NIGHT, "1.8.2": TAKEN * ~NIGHT, "2.8.0": SENT}],
        NET,
    ),
    "registers in unknown words": ([{"Qox kWh": USED * NIGHT, "Zub kWh": USED * ~NIGHT}], USED),
    "export in unknown words": ([{"Qox kWh": TAKEN, "Zub kWh": SENT}], NET),
    "demand and reactive energy": ([{"kWh": USED, "Demand kW": 2 * USED, "kVArh": OTHER}], USED),
    "rows of flows": (labelled("Rodzaj", pobór=TAKEN, oddanie=SENT), NET),
    "rows of suffixes": (labelled("Register", E1=TAKEN, B1=SENT, Q1=OTHER), NET),
    "rows of categories": (labelled("Category", GC=USED, CL=OTHER, GG=MADE), NET + OTHER),
    "mains and circuits": (
        [{"Vue-Mains_A (kWh)": USED, "Vue-Mains_B (kWh)": OTHER, "Vue-Oven (kWh)": USED / 4}],
        USED + OTHER,
    ),
    "a total and appliances": (
        [{"Aggregate": USED + OTHER + THIRD, "Appliance1": USED, "Appliance2": OTHER}],
        USED + OTHER + THIRD,
    ),
    "rows of mains and devices": (
        labelled("Device ID", mains=USED + OTHER + THIRD, a1f=USED, c07e=OTHER),
        USED + OTHER + THIRD,
    ),
    "a running total beside": ([{"value": USED, "Cumulative": 900 + USED.cumsum()}], USED),
    "an idle register beside": ([{"ProfileReadValue": USED, "RegisterReadValue": 0}], USED),
    "a forecast and a capacity": (
        [{"予測値(kWh)": OTHER, "実績(kWh)": USED, "供給力(kWh)": THIRD}],
        USED,
    ),
}


@pytest.mark.parametrize("kind", SITES)
def test_the_channels_of_a_site_make_one_load(table, kind):
    parts, expected = SITES[kind]
    np.testing.assert_allclose(read_series(table(*parts)).frame.T, [expected], atol=1e-9)


def test_registers_that_never_fall_give_their_rises(table):
    registers = {"Import (kWh)": 5000 + TAKEN.cumsum(), "Export (kWh)": 70 + SENT.cumsum()}
    series = read_series(table(registers))
    assert series.start == INDEX[0]
    np.testing.assert_allclose(series.frame.T, [NET[1:]], atol=1e-9)


def test_uneven_samples_keep_their_energy(file):
    seconds = np.r_[0, np.sort(RANDOM.choice(np.arange(1, 43_200), 300, replace=False)), 43_200]
    times = [(INDEX[0] + pd.Timedelta(seconds=int(s))).isoformat() for s in seconds]
    # A steady 2 kW, seen on a register and as a power.
    register = [f"{time},{100 + s / 1800:.6f}" for time, s in zip(times, seconds, strict=True)]
    series = read_series(file("time,Meter reading (kWh)", *register))
    assert series.frame.sum().item() == pytest.approx(24)
    np.testing.assert_allclose(series.frame, 2 * series.step_minutes / 60, atol=1e-5)
    power = read_series(file("time,Power (W)", *(f"{time},2000" for time in times)))
    np.testing.assert_allclose(power.frame.dropna(), 2 * power.step_minutes / 60)


@pytest.mark.parametrize(
    ("parts", "options", "expected"),
    [
        ([{"Qox": USED, "Zub": OTHER}], {"export_column": "Zub"}, USED - OTHER),
        (labelled("Kind", Qox=USED, Zub=OTHER), {"export_column": "zub"}, USED - OTHER),
        (
            [{"Qox": USED, "Zub": OTHER, "Vav": THIRD, "Jix": MADE}],
            {"column": ["Qox", "Vav"], "export_column": "Zub"},
            USED + THIRD - OTHER,
        ),
    ],
)
def test_an_option_names_the_export(table, parts, options, expected):
    np.testing.assert_allclose(read_series(table(*parts), **options).frame.T, [expected], atol=1e-9)


@pytest.mark.parametrize(
    ("parts", "option", "expected"),
    [
        ([{"home_1": USED, "home_2": OTHER, "zub": AIR}], "column", [USED, OTHER]),
        ([{"Usage (kWh)": USED, "Consumption (kWh)": OTHER}], "column", [USED]),
        ([{"Lake Demand (kWh)": USED, "Zub (kWh)": OTHER}], "column", [USED]),
        (labelled("Qq", Qox=USED, Zub=MADE), "export_column", [NET]),
        (labelled("Qq", Qox=USED, Zub=MADE), "meter_column", [USED, MADE]),
    ],
)
def test_a_refusal_offers_an_option_that_gives_that_reading(table, parts, option, expected):
    path = table(*parts)
    with pytest.raises(InputError) as refusal:
        read_series(path)
    value = re.findall(rf"\b{option}='([^']+)'", str(refusal.value))[0]
    series = read_series(path, **{option: value})
    np.testing.assert_allclose(series.frame.T, expected, atol=1e-9)


def test_countries_whose_codes_are_words(table):
    loads = {"AT_load_actual": USED, "DE_load_actual": OTHER, "NO_load_actual": THIRD}
    assert list(read_series(table(loads | {"DE_solar_generation": MADE})).frame) == list(loads)


def test_zones_of_one_shape_are_meters_and_their_sum_is_not(table):
    sizes = {"COAST": 16000, "EAST": 2000, "NORTH": 2000, "SOUTH": 9000, "WEST": 7000}
    zones = {k: (v * (AIR / 20 + RANDOM.normal(1, 0.01, 96))).round(2) for k, v in sizes.items()}
    series = read_series(table(zones | {"ALLZ": sum(zones.values()).round(2)}), load_unit="MW")
    assert list(series.frame) == list(sizes)
    roles = {role.column: (role.taken_for, role.why) for role in series.columns}
    assert roles["ALLZ"] == ("not read", "it sums other columns")


@pytest.mark.parametrize(
    ("columns", "quantity", "expected"),
    [
        ({"pnode_id": 1, "total_lmp": PRICE, "congestion_price": OTHER}, "price", PRICE),
        ({"DollarsPerMegawattHour": PRICE}, "price", PRICE),
        ({"Volume (MWh)": 1000 * USED, "Price (EUR/MWh)": PRICE}, "price", PRICE),
        ({"Sell Bid (MW)": USED, "Zub (MW)": OTHER, "MCP (₹/MWh)": PRICE}, "price", PRICE),
        ({"geoid": 8741, "Price": PRICE}, "price", PRICE),
        ({"Temp (°C)": AIR, "Rel Hum (%)": 90 - AIR, "Press (kPa)": 99 + USED}, "temperature", AIR),
        ({"STATIONS_ID": 44, "TT_TU": AIR, "RF_TU": 90 - AIR}, "temperature", AIR),
        ({"LAT": 43.1, "T": AIR, "U": 90 - AIR, "FF": USED}, "temperature", AIR),
    ],
)
def test_a_file_of_prices_or_weather_holds_no_load(table, columns, quantity, expected):
    found = read_file(table(columns))
    assert list(found) == [quantity]
    np.testing.assert_allclose(found[quantity].frame.T, [expected])


def test_an_id_is_not_the_price_for_want_of_another(table):
    with pytest.raises(InputError, match="like an id"):
        read_series(table({"Zub": 4000, "Status": "ok"}), "price")


@pytest.mark.parametrize("quantity", ["load", "price", "temperature", "value"])
def test_a_lone_forecast_is_read(table, quantity):
    np.testing.assert_allclose(read_series(table({"forecast": AIR}), quantity).frame.T, [AIR])


@pytest.mark.parametrize(
    ("columns", "options", "code"),
    [
        ({"kWh": USED / 1e5}, {}, "implausible_size"),
        ({"Price (EUR/MWh)": PRICE / 1000}, {}, "implausible_size"),
        ({"kWh": -USED}, {}, "implausible_sign"),
        ({"kWh": MADE}, {}, "implausible_shape"),
        ({"Temp (°C)": np.roll(AIR, 12)}, {}, "implausible_shape"),
        (
            {"kWh": np.where(np.isin(np.arange(96) % 24, (0, 1, 2)), USED, np.nan)},
            {},
            "implausible_step",
        ),
        ({"kWh": USED}, {"load_unit": "Wh"}, "option_contradicts_file"),
        ({"kWh": USED}, {"price_unit": "p/kWh"}, "option_unused"),
    ],
)
def test_what_is_unlikely_gets_a_warning(table, columns, options, code):
    assert code in codes(next(iter(read_file(table(columns), **options).values())))


def test_ordinary_readings_get_no_warning(table):
    found = read_file(table({"kWh": NET, "Price (EUR/MWh)": PRICE, "Temp (°C)": AIR}))
    assert [codes(series) for series in found.values()] == [set()] * 3


@pytest.mark.parametrize("stem", ["m", "M", "co"])
def test_a_numbered_meter_whose_name_means_something_else_is_read(stem):
    names = [f"{stem}{number}" for number in range(1, 6)]
    frame = pd.DataFrame(np.random.default_rng(0).gamma(3, 0.1, (96, 5)), INDEX, names)
    assert list(read_series(frame, "load").frame) == names
