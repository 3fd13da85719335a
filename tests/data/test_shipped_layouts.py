"""Each shipped layout on a small made-up file, and layouts that users and packages add."""

import sys
from importlib.metadata import EntryPoint

import pandas as pd
import pytest
from data import samples

from drsim.data import layout_files, read, read_file, read_series
from drsim.data.layouts import catalogue

HALF_HOURS = [f"{minutes // 60:02}{minutes % 60:02}" for minutes in range(30, 1501, 30)]
CLOCKS = ",".join(f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30))

# By layout: its file, its first interval, and the first readings of each meter in drsim's units.
SAMPLES = {
    "aemo_trading_price": (
        "C,X,DVD,X,PUBLIC,2019/09/01,01:00:00\n"
        "I,TRADING,PRICE,2,SETTLEMENTDATE,RUNNO,REGIONID,PERIODID,RRP,ROP\n"
        "D,TRADING,PRICE,2,2019/08/12 00:30:00,1,SA1,1,61.5,9\n"
        "D,TRADING,PRICE,2,2019/08/12 01:00:00,1,SA1,2,-20,9\n"
        'C,"END OF REPORT",5',
        "2019-08-12T00:00+10:00",
        {"price": [61.5, -20]},
    ),
    "ausgrid_solar_homes": (
        f"Customer,Generator Capacity,Postcode,Consumption Category,date,{CLOCKS},Row Quality\n"
        + "\n".join(
            f"7,1.5,2000,{kind},1/07/2012{f',{kwh}' * 48},"
            for kind, kwh in (("GC", 1), ("CL", 0.5), ("GG", 0.25))
        ),
        "2012-07-01T00:00+00:00",
        {"7": [1.25, 1.25]},
    ),
    "caiso_oasis_load": (
        "INTERVALSTARTTIME_GMT,LOAD_TYPE,TAC_AREA_NAME,XML_DATA_ITEM,POS,MW\n"
        + "\n".join(
            f"2024-05-14T0{hour}:00:00-00:00,0,{area},SYS_FCST_ACT_MW,3.8,{hour}"
            for hour in (8, 7)
            for area in ("NORTH-TAC", "CA ISO-TAC")
        ),
        "2024-05-14T07:00+00:00",
        {"NORTH-TAC": [7000, 8000]},
    ),
    "comed_ami": (
        "ZIP_CODE,ACCOUNT_IDENTIFIER,INTERVAL_READING_DATE,TOTAL_REGISTERED_ENERGY,"
        + ",".join(f"INTERVAL_HR{time}_ENERGY_QTY" for time in HALF_HOURS)
        + f",PLC_VALUE\n60000,1,07/01/2023,99,0.5{',1' * 47},,,2.5",
        "2023-07-01T00:00-05:00",
        {"1": [0.5, 1]},
    ),
    "energiemanager": (
        "name;ean;code;moment;moment-date;value;factor;type\n"
        + "\n".join(
            f"A;871;{code};{1705273200 + 900 * k};x;{50_000 + wh * k};{factor};0"
            for code, wh, factor in (("ellm", 500, 0.001), ("eltm", 125, -0.001))
            for k in range(3)
        ),
        "2024-01-15T00:00+01:00",
        {"871": [0.375, 0.375]},
    ),
    "noaa_isd": (samples.noaa_isd(), "2023-07-31T00:00+00:00", {"temperature": [-3, -2.5]}),
    "nyiso_load": (
        '"Time Stamp","Time Zone","Name","PTID","Load"\n'
        '"01/02/2017 00:00:00","EST","WEST",1,1200\n"01/02/2017 00:05:00","EST","WEST",1,2400',
        "2017-01-02T00:00-05:00",
        {"WEST": [100_000, 200_000]},
    ),
    "pecan_street": (
        "dataid,local_15min,air1,grid,solar,leg1v\n"
        "9,2018-06-11 00:00:00-05,7,2,0,121\n9,2018-06-11 00:15:00-05,7,-1,3,122",
        "2018-06-11T00:00-05:00",
        {"9": [0.5, -0.25]},
    ),
    "resstock": (
        "bldg_id,timestamp,out.site_energy.total.energy_consumption,"
        "out.electricity.net.energy_consumption,out.electricity.net.energy_consumption_intensity\n"
        "5,2018-01-01 00:15:00,9,0.5,0.1\n5,2018-01-01 00:30:00,9,0.75,0.1",
        "2018-01-01T00:00-05:00",
        {"5": [0.5, 0.75]},
    ),
    "spain_f5d": (
        "ES0000000000000009ZZ0F;2022/06/06 01:00;1;500;;;;;;1;1;X;\n"
        "ES0000000000000009ZZ0F;2022/06/06 02:00;1;250;750;;;;;1;1;X;",
        "2022-06-06T00:00+02:00",
        {"ES0000000000000009ZZ0F": [0.5, -0.5]},
    ),
    "tmy3": (samples.tmy3(), "1991-01-31T00:00-06:00", {"temperature": [-3, -2.5]}),
    "uci_appliances": (
        "date,Appliances,lights,T1,RH_1,T_out\n"
        "2016-01-11 17:00:00,500,30,20,47,6\n2016-01-11 17:10:00,250,30,20,46,6",
        "2016-01-11T17:00+00:00",
        {"Appliances": [0.5, 0.25]},
    ),
    "uci_household": (
        "Date;Time;Global_active_power;Voltage;Sub_metering_1\n"
        "1/2/2007;00:00:00;3.000;240.1;90\n1/2/2007;00:01:00;6.000;240.2;90",
        "2007-02-01T00:00+00:00",
        {"Global_active_power": [0.05, 0.1]},
    ),
}


@pytest.mark.parametrize("name", layout_files())
def test_a_shipped_layout_reads_its_sample_by_name_and_by_its_headers(file, name):
    text, start, expected = SAMPLES[name]
    for found in (read(file(text), name), read_file(file(text))):
        series = next(iter(found.values()))
        assert series.start.isoformat(timespec="minutes") == start
        assert series.frame[:2].round(9).to_dict("list") == expected
        assert "layout_guessed" not in {notice.code for notice in series.notices}
    assert f"({name})" in series.guesses[0]


OWN = """
recognise = ["ZP", "W1"]
[time]
columns = "ZP"
marks = "end"
[[load]]
columns = ["W1", "W2"]
unit = "Wh"
"""
OWN_FILE = ("ZP,W1,W2", "2024-01-15 01:00,500,250", "2024-01-15 02:00,1000,0")


def test_a_users_layouts_are_known_by_their_folder(file, monkeypatch):
    monkeypatch.setenv("DRSIM_LAYOUTS", str(file(OWN, name="works.toml").parent))
    for options in ({}, {"layout": "works"}):
        series = read_series(file(*OWN_FILE), **options)
        assert series.frame["load"].tolist() == [0.75, 1] and series.start.hour == 0


def test_a_packages_layouts_are_known_by_its_entry_point(file, tmp_path, monkeypatch, request):
    (tmp_path / "town_layouts").mkdir()
    file(OWN, name="town_layouts/works.toml")
    monkeypatch.syspath_prepend(tmp_path)
    point = EntryPoint("town", "town_layouts", "drsim.layouts")
    monkeypatch.setattr(catalogue, "entry_points", lambda group: [point] * (group == point.group))
    catalogue._installed_folders.cache_clear()
    request.addfinalizer(catalogue._installed_folders.cache_clear)
    request.addfinalizer(lambda: sys.modules.pop("town_layouts"))
    assert read_series(file(*OWN_FILE)).frame["load"].tolist() == [0.75, 1]


def test_an_option_chooses_another_column_of_a_known_layout(file):
    series = read_series(file(SAMPLES["pecan_street"][0]), column="air1", load_unit="kW")
    assert series.frame.to_dict("list") == {"9": [1.75, 1.75]}


def test_a_file_that_departs_from_its_known_layout_is_guessed(file):
    times = pd.date_range("2024-01-15", periods=3, freq="h")
    path = file("Date Time,Global_active_power (kW),Sub_metering_1", *(f"{t},2,0" for t in times))
    assert read_series(path).frame.iloc[:, 0].tolist() == [2, 2, 2]
