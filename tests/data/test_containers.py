import gzip
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drsim import InputError
from drsim.data import limits, read_file, read_series

CSV = b"time,meter,kwh\n2024-01-15 00:00,a,1.5\n2024-01-15 01:00,a,2\n2024-01-15 02:00,a,3\n"


def entry(body, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry>{tags}<title>1 Private Road</title><content>{body}</content></entry>"


def channel(number, flow, unit, readings, seconds=3600):
    """The ReadingType apart from its block, so that only the links can join them."""
    kind = (
        f"<ReadingType><flowDirection>{flow}</flowDirection><uom>{unit}</uom>"
        "<powerOfTenMultiplier>1</powerOfTenMultiplier></ReadingType>"
    )
    listed = "".join(
        f"<IntervalReading><timePeriod><duration>{seconds}</duration>"
        f"<start>{1720000800 + seconds * k}</start></timePeriod>"
        f"<value>{value}</value></IntervalReading>"
        for k, value in enumerate(readings)
    )
    address = f"/UsagePoint/007/MeterReading/{number}"
    return entry(kind, self=f"/ReadingType/{number}"), entry(
        "<MeterReading/>", self=address, related=f"/ReadingType/{number}"
    ) + entry(f"<IntervalBlock>{listed}</IntervalBlock>", self=f"{address}/IntervalBlock/1")


def test_green_button_with_export_gas_and_daily_totals(file):
    kinds, blocks = zip(
        channel(1, 1, 72, [300, 100]),
        channel(2, 19, 72, [0, 250]),
        channel(3, 1, 169, [9, 9]),
        channel(4, 1, 72, [400], seconds=86400),
        strict=True,
    )
    clock = entry(
        "<LocalTimeParameters><dstOffset>3600</dstOffset><tzOffset>-28800</tzOffset></LocalTimeParameters>"
    )
    series = read_series(
        file('<feed xmlns="http://www.w3.org/2005/Atom">', clock, *kinds, *blocks, "</feed>")
    )
    assert series.frame.to_dict("list") == {"007": [3, -1.5]}
    assert series.start.isoformat() == "2024-07-03T03:00:00-07:00"


def test_xml_entities_are_never_expanded(file):
    with pytest.raises(InputError, match="never expanded"):
        read_series(file('<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY a "1">]><feed>&a;</feed>'))


def test_deep_xml_is_refused(file):
    with pytest.raises(InputError, match="nested over 64"):
        read_series(file("<feed>" + "<a>" * 100_000))


def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * (4 << 20)))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b"0" * (4 << 20))
    for name in ("a.gz", "a.zip"):
        with pytest.raises(InputError, match="unpacks to over 1 MiB"):
            read_series(tmp_path / name)
    (tmp_path / "b.gz").write_bytes(gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))))
    with pytest.raises(InputError, match="nested"):
        read_series(tmp_path / "b.gz")


def test_a_grid_far_larger_than_its_file_is_refused(file):
    minutes = [
        f"{year}-01-01 00:0{m},m{n},1"
        for year in (2010, 2019)
        for m in range(5)
        for n in range(200)
    ]
    with pytest.raises(InputError, match="implies 4,733,285 intervals for 200 series"):
        read_series(file("time,meter,kwh", *minutes))


@pytest.mark.parametrize(
    "start",
    [b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0", b"<?xml ", b"\x89PNG\0\0", b""],
)
def test_a_damaged_file_is_one_clear_error(tmp_path, start):
    (tmp_path / "bad").write_bytes(start + bytes(range(256)) * bool(start))
    with pytest.raises(InputError, match="bad: "):
        read_file(tmp_path / "bad")


@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CSV)),
            st.integers(0, 12),
            st.text('0129,;."\n-: T/Zam\0é', max_size=3),
        ),
        max_size=4,
    )
)
def test_a_mangled_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    content = CSV
    for at, cut, new in edits:
        content = content[:at] + new.encode() + content[at + cut :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes(content)
    try:
        found = read_file(path)
    except InputError as error:
        assert "mangled.csv" in str(error)
    else:
        assert all(series.frame.count().sum() > 0 for series in found.values())
