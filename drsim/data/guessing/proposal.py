"""Guess the layout of a whole source, and read it by that."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from drsim.data.containers import Member, Opener, Page, Source, name_of, note_skipped
from drsim.data.containers.delimited import Text
from drsim.data.containers.workbook import Sheet
from drsim.data.guessing.clocks import guess_order
from drsim.data.guessing.column_roles import find_columns
from drsim.data.guessing.describing import Draft
from drsim.data.guessing.findings import Request
from drsim.data.guessing.headings import find_table
from drsim.data.guessing.questions import questions_in
from drsim.data.guessing.time_columns import date_tables, lists_events, time_forms
from drsim.data.layouts.catalogue import known_layouts, load_layout, recognised
from drsim.data.layouts.edits import edited
from drsim.data.layouts.schema import QUANTITIES, ColumnRole, Layout, Quantity, Reason, TableLayout
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading import following
from drsim.data.reading.cutting import cut
from drsim.data.reading.following import Found
from drsim.data.reading.table_series import Piece
from drsim.data.table import MismatchError, NoTableError, Table, loosely
from drsim.data.words.header_meaning import quantity_of
from drsim.data.words.header_words import concepts
from drsim.errors import InputError, spell

_RECOGNISED_LINES = 40


class RefusedError(InputError):
    """A file whose layout could not be guessed. Its `draft` is a `Layout` of what was found."""

    draft: Layout


class EventsError(RefusedError):
    """The source lists events where a series was expected."""


def read_guessing(
    source: Source, quantity: Quantity | None, name: str, options: ReadOptions
) -> Found:
    """Read by the layout that is given, a known one, or else one that is guessed."""
    given = None if options.layout is None else load_layout(options.layout)
    proposal = _Proposal(source, quantity, name, options, given, [] if given else known_layouts())
    try:
        try:
            return proposal.read()
        except MismatchError:
            if not proposal.recognised:
                raise
            proposal = _Proposal(source, quantity, name, options, None, [])
            return proposal.read()
    except InputError as error:
        if given or not proposal.opened:
            raise
        refusal = error if isinstance(error, RefusedError) else RefusedError(str(error))
        draft = proposal.layout()
        refusal.draft = draft.changed(reasons=(Reason("", f"Refused: {error}"), *draft.reasons))
        raise refusal from None


def tables_in(source: Source, options: ReadOptions, notes: Notes) -> list[Table]:
    """The tables of a source as they are guessed to lie, whatever they hold."""
    proposal = _Proposal(source, None, "", options, None, [], notes)
    tables = [table for member in proposal.members() if (table := proposal.table(member))]
    if not tables:
        raise NoTableError(name_of(source))
    return [table for table, _ in tables]


@dataclass(eq=False)
class _Proposal:
    source: Source
    quantity: Quantity | None
    name: str
    options: ReadOptions
    given: Layout | None
    known: list[Layout]
    notes: Notes = field(default_factory=Notes)
    drafts: list[Draft] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    # What a draft can say of a table that has no times yet, and the notes of each quantity.
    begun: Layout = field(default_factory=Layout)
    own_notes: list[Notes] = field(default_factory=list)
    opened: bool = False
    recognised: bool = False

    def read(self) -> Found:
        if self.given:
            self.given = edited(self.given, self.options, name_of(self.source), self.notes)
        self._find_times()
        tables = [draft.dated for draft in self.drafts]
        called, options = following.called_of(self.source, tables), self.options
        wanted = self.quantity or self._implied(tables[0].table)
        guessed = not (self.given or self.recognised or options.column or wanted == "value")
        if guessed and all(map(lists_events, tables)):
            raise EventsError(
                f"{called}: this is a list of events, not readings of {wanted}. Check that it is "
                f"the right file, or name the column with {spell('--column')}."
            )
        self._find_columns(wanted)
        present = {kind for draft in self.drafts for kind in QUANTITIES if draft.has(kind)}
        if not self.quantity and options.column:
            chosen = {role.taken_for for role in self._roles() if role.column in options.column}
            wanted = next((q for q in QUANTITIES if q in chosen & present), wanted)
        main = self.quantity or (wanted if wanted in present or not present else None)

        def pieces_of(kind: Quantity, notes: Notes) -> Iterable[Piece | None]:
            self.own_notes.append(notes)
            return (one.piece(kind, options, notes) for one in self.drafts if one.has(kind))

        order = following.in_order(present, main)
        found = following.collect(called, order, pieces_of, self._whole(), self.notes)
        if not found:
            raise self._absent(called, order[0])
        layout = self.layout()
        if order[0] != following.in_order({*found, *dict(layout.channels)}, None)[0]:
            layout = layout.changed(quantity=order[0])
        return following.with_layout(found, layout)

    def members(self) -> Iterator[Member]:
        options = self.options
        opener = Opener(self.notes, options.encoding, options.sheet, bool(options.timezone))
        if self.given:
            opener = following.opener_of(self.given, self.notes)
        for member in opener.members(self.source):
            self.opened = True
            yield member

    def table(self, member: Member) -> tuple[Table, TableLayout] | None:
        """A member's table, or None if it is one of several and has none."""
        page, options = member.page, self.options
        if isinstance(page, Table):
            return page, TableLayout(decimal=options.decimal)
        own = Notes()
        try:
            found = find_table(page, options, own)
            table = cut(page, found.spec, found.date_column, own, not options.meter_column)
            # Beside the readings there is often a cover sheet with a date or two.
            if found.run <= 3 and member.has_longer_rival:
                raise NoTableError(page.source)
        except InputError as error:
            self._skip(member, error)
            return None
        self.notes.extend(own)
        spec = found.spec.changed(blocks=table.streams is not None)
        return table, spec.changed(encoding=options.encoding, sheet=options.sheet)

    def _skip(self, member: Member, error: InputError) -> None:
        sheet = isinstance(member.page, Sheet)
        passable = isinstance(error, NoTableError) or (member.doubtful and not sheet)
        if not (member.among_others and passable):
            raise error
        self.skipped.append(member.name.partition("/")[2])
        if sheet:
            self.notes.count("files or sheets that hold no readings")
        else:
            note_skipped(member.page.source, error, self.notes)

    def _find_times(self) -> None:
        for member in self.members():
            if stated := self.given or self._known(member.page):
                parts = following.parts_of(member, stated, self.notes)
                self.drafts += [Draft(member.name, dated, part) for dated, part in parts]
            elif found := self.table(member):
                table, spec = found
                roles = [
                    ColumnRole(table.name(j), "found", "in the table")
                    for j in range(len(table.headers))
                ]
                self.begun = Layout(table=spec, roles=tuple(roles))
                try:
                    tables = date_tables(table, spec, self.options, self.notes)
                except NoTableError as error:
                    if not member.doubtful:
                        raise
                    self._skip(member, error)
                    continue
                for dated, own in tables:
                    layout = Layout(table=own, time=dated.time)
                    self.drafts.append(Draft(member.name, dated, layout, page=_start(member.page)))
        if not self.drafts:
            raise NoTableError(name_of(self.source))
        unsettled = [one for one in self.drafts if one.dated.time.day_first is None]
        order = None
        if not self.given:
            order = guess_order([one.dated for one in unsettled], self.options, self.notes)
        for one in self.drafts:
            if one in unsettled and order is not None:
                one.dated = replace(one.dated, time=one.dated.time.changed(day_first=order))
                one.layout = one.layout.changed(time=one.layout.time.changed(day_first=order))
            one.wall = one.dated.wall(one.dated.time.day_first)

    def _known(self, page: Page) -> Layout | None:
        if layout := known_layout(page, self.known):
            self.recognised = True
            self.notes.guess(
                f"It has the known layout {layout.name} ({spell('--layout')}).", "name"
            )
            plain = layout.changed(recognise=(), recognise_text=None)
            return edited(plain, self.options, page.source, self.notes)
        return None

    def _find_columns(self, wanted: Quantity) -> None:
        request = Request(wanted, bool(self.quantity or self.options.load_unit), self.name)
        for one in self.drafts:
            options = self.options
            if any(one.layout.channels):
                one.layout = following.named_value(one.layout, self.name.removeprefix("forecast:"))
                if not self._changes_columns(one.layout):
                    continue
                asked = {k: text for k, text in one.layout.questions.items() if k != "column"}
                empty = dict.fromkeys(QUANTITIES, ())
                one.layout = one.layout.changed(questions=asked, **empty)
                timing = one.dated.timing | set(time_forms(one.dated.table))
                one.dated = replace(one.dated, timing=timing)
                options = options.model_copy(update={"meter_column": (*one.layout.meter, None)[0]})
            one.findings = find_columns(one.dated, one.wall, request, options, self.notes)

    def _changes_columns(self, layout: Layout) -> bool:
        """Whether the options, or the series asked for, need other columns than a layout names."""
        options, names = self.options, set(map(loosely, self.options.column))
        own = [getattr(layout, kind) for kind in QUANTITIES]
        same = any(names == {loosely(n) for one in some for n in one.columns} for some in own)
        lacking = self.quantity and not getattr(layout, self.quantity)
        if self.quantity == "value" and layout.value and layout.value[0].name:
            lacking = layout.value[0].name != self.name.removeprefix("forecast:")
        by_header = options.price_zone and not layout.meter
        changed = (names and not same) or options.export_column or by_header
        return bool(changed or (lacking and not self.given))

    def _implied(self, table: Table) -> Quantity:
        """What a file of bare numbers is, going by its options, its title or its name."""
        options, stated = self.options, self.drafts[0].layout
        if any(stated.channels):
            return stated.quantity or next(stated.channels)[0]
        if options.load_unit:
            return "load"
        if options.price_unit or options.price_zone or options.bands:
            return "price"
        if options.temperature_unit:
            return "temperature"
        named = Path(table.source).name
        by_name = quantity_of(Path(named).stem) if "premises" not in concepts(named) else None
        return table.stated.quantity or by_name or "load"

    def _roles(self) -> tuple[ColumnRole, ...]:
        return tuple(dict.fromkeys(role for one in self.drafts for role in one.roles()))

    def _absent(self, called: str, quantity: Quantity) -> InputError:
        if not (findings := self.drafts[0].findings):
            return following.unnamed(called, quantity)
        why = "".join(f" '{r.column}' was not read: {r.why}." for r in findings.ruled_out[:3])
        return InputError(
            f"{called}: no column of {listing(self.drafts[0].dated.table.headers)} holds readings "
            f"of {quantity}.{why} Check that it is the right file, or name the column with "
            f"{spell('--column')}."
        )

    def _whole(self) -> Layout:
        """The keys that hold for all files."""
        stated = self.given or self.drafts[0].layout
        return Layout(
            meter_per_file=stated.meter_per_file or self.options.meter_per_file,
            keep_flagged=stated.keep_flagged or self.options.keep_flagged,
            skip_files=(*stated.skip_files, *self.skipped),
        )

    def layout(self) -> Layout:
        """That of the commonest kind of member, with the others as its parts."""
        notes = Notes()
        for own in (self.notes, *self.own_notes):
            notes.extend(own)
        if not self.drafts:
            return self.begun.changed(reasons=tuple(notes.reasons))
        by_member: dict[str, list[Layout]] = {}
        for one in self.drafts:
            if any(one.layout.channels) or not any(any(d.layout.channels) for d in self.drafts[:9]):
                by_member.setdefault(one.member, []).append(one.finished(bool(self.given)))
        texts = {name: repr([one.model_dump() for one in own]) for name, own in by_member.items()}
        members: dict[str, list[str]] = {}
        for name, text in texts.items():
            members.setdefault(text, []).append(name)
        usual = Counter(texts.values()).most_common(1)[0][0]
        main, *parts = by_member[members.pop(usual)[0]]
        for names in members.values():
            parts += [one.changed(files=tuple(names)) for one in by_member[names[0]]]
        skipped = [one.member for one in self.drafts if one.member not in by_member]
        whole, guessed = self._whole(), any(one.findings for one in self.drafts)
        asked = questions_in(notes.notices) if guessed else {}
        asked = notes.questions | asked | (self.given or self.drafts[0].layout).questions
        answered = self.options.model_dump(exclude_defaults=True, exclude={"layout"})
        return main.changed(
            meter_per_file=whole.meter_per_file,
            keep_flagged=whole.keep_flagged,
            skip_files=(*whole.skip_files, *skipped),
            parts=tuple(parts),
            questions={key: text for key, text in asked.items() if key not in answered},
            reasons=tuple(notes.reasons),
            roles=self._roles() or self.begun.roles,
        )


def known_layout(page: Page, known: list[Layout]) -> Layout | None:
    if isinstance(page, Text):
        lines = page.start[: 1 << 16].split("\n")[:_RECOGNISED_LINES]
    else:
        rows = [(0, page.headers)] if isinstance(page, Table) else page.head("")
        lines = [",".join(row[:1000]) for _, row in rows[:_RECOGNISED_LINES]]
    return next(recognised(known, lines), None)


def _start(page: Page) -> Text | Sheet | None:
    """Just the first rows of a page, in which its header is looked up."""
    if isinstance(page, Text):
        return Text(page.source, page.start)
    return replace(page, numbered=page.head("")) if isinstance(page, Sheet) else None
