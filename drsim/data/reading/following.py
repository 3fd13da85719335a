"""Read a source by a layout."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drsim.data.containers import Member, Opener, Page, Source, name_of, note_skipped
from drsim.data.layouts.catalogue import LayoutSource, load_layout
from drsim.data.layouts.schema import QUANTITIES, Layout, Quantity
from drsim.data.options import Notes
from drsim.data.reading import quality
from drsim.data.reading.channels import columns_of
from drsim.data.reading.cutting import table_in
from drsim.data.reading.dated import Dated, date_rows
from drsim.data.reading.merging import merge
from drsim.data.reading.plausibility import implausible
from drsim.data.reading.shaping import shaped
from drsim.data.reading.table_series import Piece, read_piece
from drsim.data.reading.time_parsing import DAY
from drsim.data.series import TimeSeries
from drsim.data.table import MismatchError, NoReadingsError, NoTableError, matching
from drsim.errors import InputError, Notice, in_command, spell, suggest

Found = dict[Quantity, TimeSeries]

# The questions that bear on one quantity alone. Others, such as those of time, bear on all.
_ASKED_OF = dict.fromkeys(("load_unit", "column", "quantity", "cumulative", "factor"), "load")
_ASKED_OF |= dict.fromkeys(("meter_column", "export_column"), "load")
_ASKED_OF |= {"price_unit": "price", "temperature_unit": "temperature"}


def read(
    source: Source,
    layout: LayoutSource,
    quantity: Quantity | None = None,
    notes: Notes | None = None,
) -> Found:
    """Read a source by a layout, guessing nothing. A file that does not match it is refused.

    Args:
        source: a file, several files, a folder or a pandas object.
        layout: a `Layout`, its TOML file, the name of a known one, or a mapping of its keys.
        quantity: the main one. By default the layout's.
        notes: gathers the warnings and counts of several calls, as for the chunks of one file.

    Returns:
        A `TimeSeries` by quantity, the main one first.
    """
    check_quantity(quantity)
    stated, own = load_layout(layout), Notes()
    parts = [
        part
        for member in opener_of(stated, own).members(source)
        for part in parts_of(member, stated, own)
    ]
    if not parts:
        raise NoTableError(name_of(source))
    walls = [dated.wall(dated.time.day_first) for dated, _ in parts]

    def pieces_of(kind: Quantity, notes: Notes) -> Iterable[Piece | None]:
        for (dated, part), wall in zip(parts, walls, strict=True):
            if getattr(part, kind):
                yield read_piece(dated, wall, named_value(part, ""), kind, notes)

    called = called_of(source, [dated for dated, _ in parts])
    present = {kind for _, part in parts for kind, _ in part.channels}
    order = in_order(present, quantity or stated.quantity)
    found = collect(called, order, pieces_of, stated, own, notes)
    if not found:
        raise unnamed(called, order[0])
    return with_layout(found, stated)


def check_quantity(quantity: object) -> None:
    if quantity not in (None, *QUANTITIES):
        raise InputError(f"There is no quantity '{quantity}'. {suggest(quantity, QUANTITIES)}")


def unnamed(called: str, quantity: Quantity) -> InputError:
    return NoReadingsError(
        f"{called}: its layout finds no readings of {quantity} in it. Check the layout's "
        f"[[{quantity}]], and that it is the right file."
    )


def opener_of(layout: Layout, notes: Notes) -> Opener:
    table, time = layout.table, layout.time
    raw = all(one.table.delimiter or one.table.headers for one in (layout, *layout.parts))
    return Opener(notes, table.encoding, table.sheet, bool(time.timezone), raw)


def called_of(source: Source, tables: Sequence[Dated]) -> str:
    one = len({dated.table.source for dated in tables}) == 1
    return tables[0].table.source if one else name_of(source)


def in_order(present: set[Quantity], main: Quantity | None) -> list[Quantity]:
    """The main quantity first. A series of the user's own is read only as that."""
    main = main or next(kind for kind in QUANTITIES if kind in present)
    others = [kind for kind in QUANTITIES[:3] if kind in present and main not in (kind, "value")]
    return [main, *others]


def named_value(layout: Layout, name: str) -> Layout:
    """Of several series of the user's own, keep the one of this `name`, or else the first."""
    names = [one.name for one in layout.value]
    chosen = name if name in names else next(iter(names), None)
    return layout.changed(value=tuple(one for one in layout.value if one.name == chosen))


def parts_of(member: Member, layout: Layout, notes: Notes) -> list[tuple[Dated, Layout]]:
    """The tables of a file or a sheet, each with the part of the layout that is for it."""

    def listed(patterns: Sequence[str]) -> bool:
        names = [member.name, *member.name.split("/", 1)[1:], member.name.rpartition("/")[2]]
        return any(matching(pattern, names) for pattern in patterns)

    whole = (layout, *layout.parts)
    own = [one for one in whole if listed(one.files)] or [one for one in whole if not one.files]
    if listed(layout.skip_files) or not own:
        notes.count("files or sheets that the layout skips")
        return []
    try:
        return [(dated_in(member.page, part, notes), part) for part in own]
    except InputError as error:
        if not (member.among_others and isinstance(error, MismatchError | NoTableError)):
            raise
        if not member.doubtful:
            raise MismatchError(f"{error} skip_files leaves a file out.") from None
        note_skipped(member.page.source, error, notes)
        return []


def dated_in(page: Page, layout: Layout, notes: Notes) -> Dated:
    """The rows of a page that a layout reads, with their times."""
    table, time = shaped(table_in(page, layout, notes), layout, notes), layout.time.bound()
    read = [j for kind, one in layout.channels for j in columns_of(table, layout, one, kind)]
    dated = date_rows(table, time, notes, layout.table.skip_undated, read)
    if time.marks == "start" and dated.stamps.has_hour_24 and dated.stamps.day_first.min() % DAY:
        notes.warn(
            "option_contradicts_file",
            f"{table.source}: its times run to 24:00, as if they ended their intervals, but its "
            "layout says that they begin them.",
        )
    return dated


def collect(
    called: str,
    order: Sequence[Quantity],
    pieces_of: Callable[[Quantity, Notes], Iterable[Piece | None]],
    layout: Layout,
    notes: Notes,
    shared: Notes | None = None,
) -> Found:
    """A series of each quantity, or none if the first has no readings.

    A fault in another than the first is a warning, and leaves that quantity out.
    """
    found: Found = {}
    shared = shared or Notes()
    for kind in order:
        own, whole = Notes(), Notes()
        try:
            if pieces := [piece for piece in pieces_of(kind, own) if piece]:
                merged = merge(pieces, called, layout.meter_per_file, own)
                series = _checked(merged, layout.keep_flagged, own)
            elif not found:
                return {}
            else:
                continue
        except InputError as error:
            if not found:
                raise
            skipped = Notice(f"{kind}_not_read", f"The {kind} was not read. {error}")
            found[order[0]] = warned(found[order[0]], skipped)
            shared.warn(skipped.code, skipped.message)
            continue
        whole.extend(notes)
        whole.extend(own)
        shared.extend(own)
        shared.repeats += own.repeats
        found[kind] = replace(
            series,
            notices=tuple(whole.notices),
            guesses=tuple(whole.guesses),
            repeats=own.repeats,
            left_out=dict(whole.left_out),
        )
    shared.extend(notes)
    return found


def warned(series: TimeSeries, notice: Notice) -> TimeSeries:
    return replace(series, notices=(*series.notices, notice))


def with_layout(found: Found, layout: Layout) -> Found:
    """Each series with the layout, and with a warning of the open questions that bear on it."""
    done: Found = {}
    for kind, series in found.items():
        done[kind] = replace(series, layout=layout, columns=layout.roles)
        said = {notice.message.removeprefix(f"{series.source}: ") for notice in series.notices}
        asked = [
            f"Check {spell('--' + option.replace('_', '-'))}, as another warning says."
            if text[:1].lower() + text[1:] in said or text in said
            else text
            for option, text in layout.questions.items()
            if _ASKED_OF.get(option, kind) == kind
        ]
        if asked:
            message = f"{series.source}: a guess could change its numbers. {' '.join(asked)}"
            message += (
                " drsim inspect --save-layout writes the guess as a file to correct." * in_command()
            )
            done[kind] = warned(done[kind], Notice("layout_guessed", message))
    return done


def _checked(series: TimeSeries, keep_flagged: bool, notes: Notes) -> TimeSeries:
    frame, source = series.frame, series.source
    values = frame.to_numpy().T
    if (empty := np.isnan(np.fmax.reduce(values, axis=1))).any():
        notes.tally(
            "empty_meter",
            int(empty.sum()),
            f"{source}: {{count}} meter(s) have no readings, and were left out, such as "
            f"'{frame.columns[empty][0]}'.",
        )
        frame, values = frame.loc[:, ~empty], values[~empty]
    if notes.repeats:
        message = f"{source}: {{count}} exact repeats were dropped."
        notes.tally("repeats_dropped", notes.repeats, message)
    masks = {} if keep_flagged else quality.flag_series(replace(series, frame=frame))
    unless = f"out of fits and simulations, unless you pass {spell('--keep-flagged')}."
    for code, mask in masks.items():
        meter, slot = np.argwhere(mask)[0]
        what = "impossible" if code == "spikes" else "from a stuck meter"
        notes.tally(
            code,
            int(mask.sum()),
            f"{source}: {{count}} readings look {what}, such as {values[meter, slot]:g} for "
            f"'{frame.columns[meter]}' at {frame.index[slot]:%Y-%m-%d %H:%M}. They are kept "
            f"{unless}",
        )
    if series.flagged is not None and not keep_flagged:
        masks["partly_covered"] = series.flagged[frame.columns].to_numpy().T
        notes.tally(
            "partly_covered",
            int(series.flagged.any(axis=1).sum()),
            f"{source}: uneven readings cover {{count}} intervals only in part, or from afar. They "
            f"count in the total, and are kept {unless}",
        )
    for notice in implausible(replace(series, frame=frame)):
        notes.warn(notice.code, notice.message)
    marks = np.any(list(masks.values()), axis=0).T if masks else None
    flagged = None if marks is None else pd.DataFrame(marks, frame.index, frame.columns)
    return replace(series, frame=frame, flagged=flagged)
