"""The Utility Rate Database's bulk downloads: packed files, and the table with a row per rate."""

import csv
import gzip
import io
import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from drsim.data.text import read_bytes
from drsim.errors import InputError
from drsim.tariffs.written import MONTHS

PACKED = (".gz", ".zip")
# Several times the whole database.
_MOST_BYTES = 2**30
_TIER = re.compile(r"(\w+)/period(\d{1,3})/tier(\d{1,3})(\D\w*)")
_MONTH_NAMES = [name[:3].lower() for name in MONTHS]
_MONTHLY = re.compile(
    r"(flatdemandmonth|lookbackmonth|demandratchetpercentage|fueladjustmentsmonthly)s?[_/]?"
    rf"(\d\d?|{'|'.join(_MONTH_NAMES)})"
)
_WORDS = {"true": True, "false": False}


def unpacked(path: Path) -> bytes:
    """A file's content, or that of the one file that is packed in it."""
    content = read_bytes(path)
    try:
        if content.startswith(b"\x1f\x8b"):
            return _read(gzip.open(io.BytesIO(content)), path)  # type: ignore[arg-type]
        if content.startswith(b"PK") and path.suffix.lower() == ".zip":
            archive = zipfile.ZipFile(io.BytesIO(content))
            names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
            if len(names) != 1:
                raise InputError(f"{path}: it holds {len(names)} files. Unpack it, and name one.")
            return _read(archive.open(names[0]), path)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: it cannot be unpacked ({error}). Download it again.") from None
    return content


def _read(file: IO[bytes], path: Path) -> bytes:
    if len(content := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
        raise InputError(f"{path}: it unpacks to over 1 GB. Save the one rate as a file.")
    return content


def is_table_of_rates(content: bytes) -> bool:
    """Whether the first line has the columns of the flattened CSV."""
    return b"/period0/tier0" in content[:200_000].replace(b"\0", b"").partition(b"\n")[0].lower()


def rates_in_table(text: str, label: str | None, source: str) -> list[dict[str, Any]]:
    """The rows as the API would give them. Of several, all but that of `label` are only labels."""
    header = text.partition("\n")[0]
    rows = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=header.count))
    try:
        names, found = [name.strip().lower() for name in next(rows)], list[dict[str, Any]]()
        for row in filter(any, rows):
            cells = dict(zip(names, row, strict=False))
            own = cells.get("label", "").strip()
            wanted = own == label or (label is None and not found)
            if wanted and len(row) != len(names):
                raise csv.Error(f"it has {len(row)} cells, and the header has {len(names)}")
            found.append(_nested(cells) if wanted else {"label": own})
    except csv.Error as error:
        raise InputError(
            f"{source}, line {rows.line_num}: {error}. Download the file again."
        ) from None
    return found


def _nested(cells: Mapping[str, str]) -> dict[str, Any]:
    rate: dict[str, Any] = {}
    monthly: dict[str, dict[int, Any]] = {}
    for name, text in cells.items():
        value = text.strip() if name in ("label", "name") else _value(text.strip())
        if month := _MONTHLY.fullmatch(name):
            number = int(month[2]) if month[2].isdigit() else _MONTH_NAMES.index(month[2])
            monthly.setdefault(month[1] + "s" * month[1].endswith("month"), {})[number] = value
        elif value != "" and (tier := _TIER.fullmatch(name)):
            periods, period, position = rate.setdefault(tier[1], []), int(tier[2]), int(tier[3])
            periods += [[] for _ in range(period + 1 - len(periods))]
            periods[period] += [{} for _ in range(position + 1 - len(periods[period]))]
            periods[period][position][tier[4]] = value
        elif value != "":
            rate[name] = value
    for name, values in monthly.items():
        if any(value != "" for value in values.values()):
            rate[name] = [values[number] or 0 for number in sorted(values)]
    return rate


def _value(text: str) -> Any:
    """A number, a list or a truth value, if the text is one. Older files write 1 as 1L."""
    try:
        value = json.loads(re.sub(r"(?<=\d)L\b", "", text) if text.startswith("[") else text)
    except (ValueError, RecursionError):
        return _WORDS.get(text.lower(), text)
    return "" if value is None else value
