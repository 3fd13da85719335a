"""Limits far above real use, past which a file is refused at once. docs/data.md lists them."""

from drsim.errors import InputError
from drsim.room import check_memory

MOST_BYTES = 4 << 30
# An archive may always unpack to this much, and beyond it to so many times its own size.
FREE_UNPACKED_BYTES, MOST_PACKING_RATIO = 256 << 20, 200
MOST_ARCHIVE_DEPTH = 3
MOST_XML_DEPTH = 64
MOST_SHEET_CELLS = 50_000_000
MOST_CELLS = 500_000_000
MOST_INTERVALS = 20_000_000
LONGEST_GAP_DAYS = 3660
# One or two times this far from all the others are taken for slips of the pen.
STRAY_GAP_DAYS = 180
TOO_LARGE = (
    "Split it. Only inspect, bill and the learners read a table of meters in chunks, if it is "
    "plain CSV or Parquet."
)


def check_grid(source: str, intervals: int, columns: int) -> None:
    if intervals > MOST_INTERVALS or intervals * columns > MOST_CELLS:
        raise InputError(
            f"{source}: it implies {intervals:,} intervals for {columns:,} series, and the limits "
            f"are {MOST_INTERVALS:,} intervals and {MOST_CELLS:,} cells. Check its first and last "
            "dates, or split it."
        )
    check_memory(
        24 * intervals * columns, f"{source}: a grid of {intervals:,} intervals", TOO_LARGE
    )


def check_text(source: str, size: int) -> None:
    """Text is held as bytes, as characters, as cells and as numbers."""
    check_memory(5 * size, f"{source}: reading it whole", TOO_LARGE)


def check_unpacked(source: str, unpacked: int, packed: int, depth: int) -> None:
    """Refuse an archive that unpacks to more than the limits allow.

    An archive inside another gets no fresh allowance beyond its own size times the ratio.
    """
    free = FREE_UNPACKED_BYTES if depth == 1 else FREE_UNPACKED_BYTES >> 8
    if unpacked > (allowed := min(MOST_BYTES, max(free, MOST_PACKING_RATIO * packed))):
        raise InputError(
            f"{source}: it unpacks to over {allowed >> 20} MiB, the limit for an archive of its "
            "size. If it is genuine, unpack it yourself."
        )
