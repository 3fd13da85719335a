"""Guess a large source's layout once, from a sample, and read each chunk of meters by it."""

import copy
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import TimeSeries
from drsim.data.containers import name_of
from drsim.data.containers.delimited import Text
from drsim.data.guessing.headings import find_table
from drsim.data.guessing.meter_screening import family_of
from drsim.data.guessing.proposal import EventsError, RefusedError, known_layout
from drsim.data.guessing.time_columns import time_forms
from drsim.data.layouts.catalogue import known_layouts, load_layout
from drsim.data.layouts.edits import edited
from drsim.data.layouts.record import note_layout
from drsim.data.layouts.schema import Layout, Quantity, Reason, TableLayout
from drsim.data.options import Notes, ReadOptions, read_options
from drsim.data.reader import read_file
from drsim.data.reading import following, quality
from drsim.data.reading.cutting import heading_of, named_columns, placed
from drsim.data.reading.following import Found
from drsim.data.reading.labels import labels_of
from drsim.data.reading.merging import merge
from drsim.data.reading.table_series import Piece
from drsim.data.reading.value_patterns import agree
from drsim.data.table import MismatchError, NoReadingsError, NoTableError, Table
from drsim.data.words.header_meaning import key_rank
from drsim.errors import InputError, spell
from drsim.learners.large.blocks import SORTING, File, TextFile, WholeOnly, large_files, watch
from drsim.learners.large.long import Key, LongTables
from drsim.learners.large.series import StoredSeries
from drsim.learners.large.sorting import Chunk
from drsim.learners.large.wide import WideTables
from drsim.progress import Progress, quiet
from drsim.room import check_disk

# A row with more cells is no day of readings, not even by the minute.
_MOST_LONG_COLUMNS = 2000
# The sorted cells, and the readings that are made of them.
_DISK_BYTES_PER_CELL = 8
# A guess is made again if the rows were sorted by the wrong column, or the sample lacked a label.
_MOST_GUESSES = 5
_SHARED: tuple[Quantity, ...] = ("price", "temperature")
# The keys that say where a table lies in its text.
_PLACE = (
    "encoding",
    "delimiter",
    "header_line",
    "header_rows",
    "merged_headers",
    "first_line",
    "transposed",
    "blocks",
    "date_in",
)

Guesser = Callable[[list[Table], dict[str, Any]], Found]
"""Reads a sample with the reader's options."""


@dataclass(frozen=True, eq=False)
class Large:
    """A large source's load, and the prices or temperatures that its meters share."""

    load: StoredSeries
    shared: Found


def read_large(
    source: Any,
    options: Mapping[str, Any],
    guesser: Guesser | None = None,
    progress: Progress = quiet,
    name: str = "load",
) -> Large | None:
    """None if the source is small, holds no load, or can only be read whole.

    A run keeps the layout under the series' `name`.
    """
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not (isinstance(paths, list | tuple) and paths):
        return None
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    for known in (None, ()):
        opening = _Opening(read_options(dict(options)), name_of(paths), known)
        if not (files := large_files(paths, opening.encoding, opening.place, opening.notes)):
            return None
        cells = sum(file.cells for file in files)
        check_disk(_DISK_BYTES_PER_CELL * cells, f"{opening.called}: sorting it by meter")
        try:
            large = _read(files, opening, guesser or _guessed, progress)
            break
        except (WholeOnly, NoTableError, EventsError):
            return None
        except MismatchError:  # a file that departs from its known layout is guessed
            if not opening.recognised:
                raise
    if large and (layout := large.load.like.layout):
        note_layout(name, large.load.like.source, layout)
    return large


def _guessed(sample: list[Table], options: dict[str, Any]) -> Found:
    return read_file(sample, **options)


@dataclass(eq=False)
class _Opening:
    """What is known of a source before its rows are: a stated layout, or its table's place.

    Attributes:
        known: the layouts that its text may be recognised by. None is all.
    """

    options: ReadOptions
    called: str
    known: Sequence[Layout] | None
    notes: Notes = field(default_factory=Notes)
    stated: Layout | None = None
    recognised: bool = False

    def __post_init__(self) -> None:
        if self.options.layout is not None:
            given = load_layout(self.options.layout)
            self.stated = edited(given, self.options, self.called, self.notes)

    @property
    def encoding(self) -> str | None:
        return self.stated.table.encoding if self.stated else self.options.encoding

    def place(self, page: Text, notes: Notes) -> tuple[TableLayout, int]:
        """The first text that is opened may be recognised. Its layout then stands for all."""
        known, self.known = known_layouts() if self.known is None else list(self.known), ()
        if not self.stated and (layout := known_layout(page, known)):
            text = f"It has the known layout {layout.name} ({spell('--layout')})."
            self.notes.guess(text, "name")
            layout = layout.changed(recognise=(), recognise_text=None)
            self.stated, self.recognised = (
                edited(layout, self.options, page.source, self.notes),
                True,
            )
            self.options = self.options.model_copy(update={"layout": layout})
        if not (stated := self.stated):
            found = find_table(page, self.options, notes)
            return found.spec.changed(encoding=self.encoding), found.date_column
        if stated.parts or stated.skip_files:
            raise WholeOnly("its layout has parts")
        spec = placed(page, stated)
        heading = Table(page.source, heading_of(page, spec, 0).headers, [])
        return spec, heading.place_of(named_columns(stated)[0]) or 0

    def key(self, file: File) -> Key | None:
        """What to sort by. A guess from the sample may yet show it to be wrong."""
        width = file.width  # opens a text, which may be recognised
        if self.stated:
            return Key.of(self.stated)
        if self.options.meter_per_file or self.options.meter_column:
            return Key() if self.options.meter_per_file else Key((self.options.meter_column or "",))
        if width > _MOST_LONG_COLUMNS or (isinstance(file, TextFile) and file.transposed):
            return None
        if (block := next(file.rows(Notes()), None)) is None:
            raise WholeOnly("it is empty")
        if known := known_layout(block, known_layouts()):
            return Key.of(known)
        places = range(len(block.headers))
        if named := [j for j in places if key_rank(block.headers[j]) is not None]:
            return Key((block.name(min(named, key=lambda j: key_rank(block.headers[j]) or 0)),))
        with suppress(InputError):
            first = next(iter(read_file([block], **dict(self.options)).values()))
            return Key.of(first.layout) if first.layout else None
        # Sorted by time, a block may hold too few times for a guess. Its meters are then many.
        timing = time_forms(block)
        texts = [j for j in places if j not in timing and "." not in block.cell(0, j)]
        counts = {j: len(labels_of(block, j).names) for j in texts[:20]}
        return Key((block.name(max(counts, key=counts.__getitem__)),)) if counts else None


def _read(
    files: list[File], opening: _Opening, guesser: Guesser, progress: Progress
) -> Large | None:
    key, options = opening.key(max(files, key=lambda file: file.cells)), opening.options
    stated = None if options.column or options.export_column else opening.stated
    called = files[0].source if len(files) == 1 else opening.called
    tables: LongTables | WideTables | None = None
    for attempt in range(1, _MOST_GUESSES + 1):
        if tables is None:
            notes = copy.deepcopy(opening.notes)
            watch(files, progress)
            tables = LongTables(files, key, notes) if key else WideTables(files, options, notes)
            progress(SORTING, 1.0)
        try:
            sample = guesser(tables.sample(), tables.options_for(opening.stated, options))
        except RefusedError as error:
            error.draft = _in_files(error.draft, files, notes)
            raise
        if next(iter(sample)) != "load":
            return None
        layout = sample["load"].layout
        assert layout is not None
        if not tables.suits(layout):
            key, tables = Key.of(layout), None
            continue
        layout = _in_files(tables.whole(layout, stated), files, notes)
        try:
            large = _Pass(called, sample, layout, notes).over(tables, progress)
        except MismatchError:  # a chunk has rows of a kind that the sample lacked
            if opening.stated or attempt == _MOST_GUESSES or not tables.widen_sample():
                raise
            continue
        chosen = opening.stated or options.meter_column or options.column
        if chosen or not (total := _total_among(large.load)):
            return large
        option = spell("--meter-column") if key else spell("--column")
        why = f"'{total}' sums the other meters, and was left out ({option})."
        layout = tables.without(total, layout)
        layout = layout.changed(reasons=(*layout.reasons, Reason("load", why)))
        large.load.load.close()
        return _Pass(called, sample, layout, notes).over(tables, progress)
    raise WholeOnly("its meters cannot be told apart")


def _in_files(layout: Layout, files: list[File], notes: Notes) -> Layout:
    """A layout of tables, with where they lie in their files, so that it can be saved."""
    texts = [file.spec for file in files if isinstance(file, TextFile) and file.spec]
    if not texts:
        return layout
    place = {key: getattr(texts[0], key) for key in _PLACE}
    reasons = tuple(dict.fromkeys([*notes.reasons, *layout.reasons]))
    return layout.changed(table=layout.table.changed(**place), reasons=reasons)


def _total_among(load: StoredSeries) -> str | None:
    """A meter that is named unlike the others, and is their sum or mean. No sample can show it."""
    families = Counter(map(family_of, load.steps))
    odd = [meter for meter in load.steps if families[family_of(meter)] == 1]
    others, whole = len(load.steps) - 1, load.total.to_numpy()
    for part in load.parts(odd) if others > 1 else ():
        for meter, own in zip(part.frame, part.frame.to_numpy().T, strict=True):
            for rest, tolerance in ((whole - own, 0.01), ((whole - own) / others, 0.003)):
                near = abs(np.nansum(own - rest)) <= tolerance * np.nansum(np.abs(own))
                if near and agree(own, rest, tolerance) and np.nanstd(own):
                    return str(meter)
    return None


class _Pass:
    """Reads all chunks, and adds up what the reader says of them."""

    def __init__(self, called: str, sample: Found, layout: Layout, opening: Notes) -> None:
        self.called, self.sample, self.layout = called, sample, layout
        self.notes, self.shared = Notes(), dict[Quantity, TimeSeries]()
        self.notes.extend(opening)
        self.kinds = [kind for kind in _SHARED if kind in sample]
        self.load = StoredSeries(sample["load"])

    def over(self, tables: LongTables | WideTables, progress: Progress) -> Large:
        sample = self.sample["load"]
        for chunk in tables.chunks(self.layout, len(sample.frame)):
            try:
                self._read(chunk)
            except (NoReadingsError, NoTableError):
                # Of some file, these meters may have only rows that the layout leaves out.
                kept = [table for table in chunk.tables if self._has_load(table, chunk)]
                if kept:
                    self._read(replace(chunk, tables=kept))
            progress("Reading", chunk.done)
        if not self.load.steps:
            raise WholeOnly("no chunk has a reading")
        notes = self.notes
        own = [
            notice
            for notice in sample.notices
            if notice.code not in notes.tallies and not notice.code.startswith("implausible_")
        ]
        codes = {notice.code for notice in own}
        own += [notice for notice in notes.notices if notice.code not in codes]
        reasons = [*self.layout.reasons, *notes.reasons]
        said = Notes(list({_shape(one): one for one in reasons[::-1]}.values())[::-1])
        said.left_out = notes.left_out
        self.load.like = replace(
            self.load.like,
            frame=self.load.like.frame.iloc[:1, :1].copy(),
            flagged=None,
            source=self.called,
            notices=tuple(own),
            guesses=tuple(said.guesses),
            repeats=notes.repeats,
            left_out=dict(notes.left_out),
            layout=self.layout,
            columns=self.layout.roles,
        )
        return Large(self.load, self.shared)

    def _read(self, chunk: Chunk) -> None:
        notes, layout = Notes(), chunk.layout
        wheres = [own for kind, one in layout.channels if kind != "load" for own in one.where]
        alone = layout.changed(
            **dict.fromkeys((*_SHARED, "value"), ()),
            table=layout.table.changed(other_rows=(*layout.table.other_rows, *wheres)),
        )
        part = following.read(chunk.tables, alone, "load", notes)["load"]
        if chunk.same_rows:
            self._without_rows(notes, chunk)
        else:
            for kind in list(self.kinds):
                self._share(kind, chunk)
        known = {notice.code for notice in self.notes.notices}
        first = not self.load.steps
        # The reader judges a load's plausibility by its first meters.
        notes.notices = [
            notice
            for notice in notes.notices
            if notice.code not in known and (first or not notice.code.startswith("implausible_"))
        ]
        self.notes.extend(notes)
        self.notes.repeats += notes.repeats
        self.load.add(part)

    def _has_load(self, table: Table, chunk: Chunk) -> bool:
        try:
            following.read([table], chunk.layout, "load")
        except (NoReadingsError, NoTableError):
            self.notes.count("rows that hold no load", 0 if chunk.same_rows else len(table))
            return False
        return True

    def _without_rows(self, notes: Notes, chunk: Chunk) -> None:
        """The rows of a wide table are counted with its first chunk alone."""
        again = Notes()
        for table in chunk.tables if notes.left_out else ():
            following.dated_in(table, chunk.layout, again)
        notes.left_out -= again.left_out
        notes.notices = [one for one in notes.notices if one.code != "repeats_dropped"]
        notes.tallies.pop("repeats_dropped", None)
        notes.repeats = 0

    def _share(self, kind: Quantity, chunk: Chunk) -> None:
        """Add a chunk's prices or temperatures to those of the chunks before."""
        layout = chunk.layout.changed(meter=(), **dict.fromkeys({"load", *_SHARED} - {kind}, ()))
        try:
            new = following.read(chunk.tables, layout, kind)[kind]
            self.shared[kind] = _joined(self.shared.get(kind, self.sample[kind]), new)
        except NoReadingsError:
            pass
        except InputError as error:
            self.notes.warn(f"{kind}_not_read", f"The {kind} was not read. {error}")
            self.kinds.remove(kind)
            self.shared.pop(kind, None)


def _joined(old: TimeSeries, new: TimeSeries) -> TimeSeries:
    if old.frame.equals(new.frame):
        return old
    pieces = [
        Piece(replace(one, flagged=None), lambda meter, time: old.source) for one in (old, new)
    ]
    try:
        frame = merge(pieces, old.source, False, Notes()).frame
    except InputError:
        raise InputError(
            f"{old.source}: it differs between meters. Give a file of its own."
        ) from None
    merged = replace(
        old, frame=frame, step_minutes=max(old.step_minutes, new.step_minutes), flagged=None
    )
    marks = (
        None
        if old.layout and old.layout.keep_flagged
        else quality.flag_series(merged).get("spikes")
    )
    return (
        merged
        if marks is None
        else replace(merged, flagged=pd.DataFrame(marks.T, frame.index, frame.columns))
    )


def _shape(reason: Reason) -> str:
    """A reason without its examples, which differ from chunk to chunk."""
    return (
        re.sub(r"'[^']*'(, | and \d+ more)?", "", reason.text)
        if reason.key == "load.cumulative"
        else reason.text
    )
