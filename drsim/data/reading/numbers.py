"""Numbers as people write them. The decimal mark is settled once for a whole table."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.layouts.schema import TableLayout
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.table import Table
from drsim.errors import InputError, spell

_GAPS = {"", "-", "--", "---", "–", "—", ".", "?", "m", "\\n", "na", "n/a", "n.a.", "#n/a", "#nv"}
_GAPS |= {"nan", "null", "none", "nil", "missing", "no data", "unavailable", "unknown", "n/e", "nd"}
_GAPS |= {"n/d", "n.d.", "n.v.", "k.a.", "*", "***", "///", "mq", "undefined", "<na>", "no ct"}
_HUGE = 1e100  # whose square is still a number
_DECORATION = re.compile(r"[$€£¢]|(?<=[\d\s])(?:[km]?wh?|°?[cfk]|p|ct)$|[\s'’]")
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]*(?:e[+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\d{{0,2}}\{mark}\d\d)*(?:\{mark}\d{{3}})+")
    for mark in ".,"
}


def is_numeric_type(column: pa.ChunkedArray) -> bool:
    kind = column.type
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def bare(cell: str) -> str | None:
    """Return the digits and marks of a number, "" for a gap, or None for text."""
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    if text in _GAPS:
        return ""
    text = text.removeprefix("=").strip('"')
    text = _DECORATION.sub("", text.replace("−", "-"))
    text = re.sub(r"^\((.*)\)$|^([^-]*)-$", lambda match: f"-{match[1] or match[2]}", text)
    return text if _NUMBER.fullmatch(text) else None


def read_numbers(
    table: Table,
    columns: Sequence[int],
    options: ReadOptions | TableLayout,
    notes: Notes,
    bands: Mapping[str, float] | None = None,
    lenient: bool = False,
) -> np.ndarray:
    """The columns as an array (columns, rows), with NaN for gaps. `bands` prices any names.

    Other text is an error, or a gap if `lenient`.
    """
    values = np.empty((len(columns), len(table)))
    # Beside semicolons, 1.234 may be over a thousand, so there every cell is looked at.
    plain = options.decimal == "." or (options.decimal is None and table.delimiter != ";")

    def is_hard(position: int) -> bool:
        column = table.columns[columns[position]]
        simple = (plain or is_numeric_type(column)) and not bands
        if not (simple and _cast(column, values[position])):
            return True
        if (
            position < 9
            and not is_numeric_type(column)
            and (np.modf(values[position, :999])[0] > 0).any()
        ):
            table.decimal_marks.add(".")
        return False

    if len(columns) == 1 or not len(table):
        hard = list(filter(is_hard, range(len(columns)))) if len(table) else []
    else:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow's casts release the GIL
            parts = np.array_split(np.arange(len(columns)), pa.cpu_count())
            found = pool.map(lambda some: list(filter(is_hard, some)), parts)
            hard = [position for part in found for position in part]
    if hard:
        chunks = [c for p in hard for c in table.columns[columns[p]].cast(pa.large_string()).chunks]
        encoded = pc.fill_null(pa.concat_arrays(chunks), "").dictionary_encode()
        cells, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

        def blame(code: int) -> str:
            position, row = divmod(int(np.argmax(codes == code)), len(table))
            header = table.headers[columns[hard[position]]]
            return f"{table.place(row)}: '{cells[code].strip()[:40]}' under '{header}'"

        priced = {name.strip().casefold(): price for name, price in (bands or {}).items()}
        texts = ["" if cell.strip().casefold() in priced else bare(cell) for cell in cells]
        if None in texts and not lenient:
            remedy = (
                f"is not among the bands {listing(list(bands))}. Price it with {spell('--band')}"
                if bands and not np.isnan(list(bands.values())).all()
                else "is not a number. Correct it, or leave the cell empty for a gap"
            )
            raise InputError(f"{blame(texts.index(None))} {remedy}.")
        digits = [text or "" for text in texts]
        mark = options.decimal or _decimal_mark(digits, table, blame, notes)
        if any("." in text or "," in text for text in digits) and not lenient:
            table.decimal_marks.add(mark)
        numbers = np.array([priced.get(cell.strip().casefold(), np.nan) for cell in cells])
        for code, text in enumerate(digits):
            if text:
                if mark not in _possible_marks(text):
                    raise InputError(
                        f"{blame(code)} is not a number with the decimal mark '{mark}'. Correct "
                        f"it, or set {spell('--decimal')}."
                    )
                numbers[code] = float(
                    text.replace("," if mark == "." else ".", "").replace(",", ".")
                )
        values[hard] = numbers[codes].reshape(len(hard), -1)
    if values.size and max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > _HUGE:
        position, row = np.argwhere(np.abs(values) > _HUGE)[0]
        raise InputError(
            f"{table.place(row)}: the value under '{table.headers[columns[position]]}' is "
            "infinite, or as good as. Correct it, or leave a gap."
        )
    return values


def _cast(column: pa.ChunkedArray, out: np.ndarray) -> bool:
    for attempt in range(2):
        try:
            cells = pc.if_else(pc.equal(column, ""), None, column) if attempt else column
            if pa.types.is_decimal(cells.type):  # Arrow's own cast is off in the last digit
                cells = cells.cast(pa.string())
            floats = cells.cast(pa.float64(), safe=False).chunks
            np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in floats], out=out)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
        return True
    return False


def _possible_marks(text: str) -> str:
    """The decimal marks under which `text` is a number."""
    mantissa, possible = text.partition("e")[0], ""
    for mark, other in (".,", ",."):
        whole, _, fraction = mantissa.partition(mark)
        if not re.search("[.,]", fraction) and (
            other not in whole or _GROUPED[other].fullmatch(whole)
        ):
            possible += mark
    return possible


def _writes_points(table: Table) -> bool:
    """Whether other cells have a decimal point, or a clock of 12 hours, which goes with one."""
    cells = (cell for j in range(min(len(table.headers), 100)) for cell in table.sample(j))
    return any(re.search(r"(?i)^-?\d+\.(\d\d?|\d{4,})$|:\d\d ?[ap]m$", cell) for cell in cells)


def _decimal_mark(texts: list[str], table: Table, blame: Callable[[int], str], notes: Notes) -> str:
    marked = {
        code: _possible_marks(text) for code, text in enumerate(texts) if "." in text or "," in text
    }
    votes = list(marked.values())
    if votes.count(",") > votes.count("."):
        notes.guess(f"The decimal mark is a comma ({spell('--decimal')}).", "table.decimal")
        return ","
    if "." in votes or ".," not in votes:
        return "."
    # Every marked value is like 1,234. A fixed number of decimals would leave no value unmarked.
    code = next(code for code, marks in marked.items() if marks == ".,")
    mark = "," if "," in texts[code] else "."
    unmarked = any(text.strip("0") and c not in marked for c, text in enumerate(texts))
    if mark == "." and table.delimiter != ";":
        return "."
    if mark == "," and table.delimiter == "," and (unmarked or _writes_points(table)):
        notes.guess(f"Commas in numbers mark thousands ({spell('--decimal')}).", "table.decimal")
        return "."
    if table.delimiter == ";" and not unmarked:
        notes.warn(
            "decimal_mark",
            f"{blame(code)} could hold a thousands mark. It was read as a decimal mark; "
            f"{spell('--decimal')} settles it.",
        )
        return mark
    raise InputError(
        f"{blame(code)} could hold a decimal mark or a thousands mark. Say which is the decimal "
        f"mark: {spell('--decimal', '.')} or {spell('--decimal', ',')}"
    )
