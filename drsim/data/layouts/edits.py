"""The reader's options as edits of a layout. An option answers the question of its name."""

from typing import Any

from drsim.data.layouts.schema import CLOCK_PARTS, DATE_PARTS, QUANTITIES, Layout
from drsim.data.options import Notes, ReadOptions
from drsim.data.words.units import unit_named
from drsim.data.zones import standard_time, zone_named
from drsim.errors import spell

_OF_TABLE = ("sheet", "encoding", "delimiter", "decimal", "header_line")
_OF_TIME = ("day_first", "typical_year")


def edited(layout: Layout, options: ReadOptions, source: str, notes: Notes) -> Layout:
    """The layout with all options that need no look at the file. It warns of each that differs."""

    def replacing(old: object, new: object, key: str) -> None:
        if old not in (None, "unknown", new) and key not in layout.questions:
            notes.warn(
                "option_contradicts_file",
                f"{source}: {spell('--' + key.replace('_', '-'))} was followed, though its layout "
                f"says {old}.",
            )

    given = options.model_dump(exclude_defaults=True, exclude={"layout"})
    table = {key: given[key] for key in _OF_TABLE if key in given}
    table |= {"header_rows": 1, "first_line": None} if "header_line" in given else {}
    time: dict[str, Any] = {key: given[key] for key in _OF_TIME if key in given}
    if options.time_column:
        time |= {"columns": options.time_column, **dict.fromkeys((*DATE_PARTS, *CLOCK_PARTS))}
    if options.hour_ending is not None:
        time["marks"] = "end" if options.hour_ending else "start"
        replacing(layout.time.marks, time["marks"], "hour_ending")
    if options.timezone:
        time["timezone"] = str(zone_named(options.timezone))
        if (own := layout.time.timezone) and not layout.time.written_in:
            # UTC is nobody's local clock, so beside it the option only sets the clock shown.
            if zone_named(own).utcoffset(None) == zone_named("UTC").utcoffset(None):
                time["written_in"] = own
            else:
                replacing(str(zone_named(own)), time["timezone"], "timezone")
    keys: dict[str, Any] = {
        key: given[key] for key in ("meter_per_file", "keep_flagged") if key in given
    }
    keys |= {"meter": (options.meter_column,)} if options.meter_column else {}
    for quantity in QUANTITIES[:3]:
        own_keys: dict[str, Any] = {}
        if name := given.get(key := f"{quantity}_unit"):
            unit = unit_named(name, quantity, spell(f"--{quantity}-unit"))
            own_keys = {"unit": unit.name, "unit_column": None}
            for one in getattr(layout, quantity):
                replacing(one.unit and unit_named(one.unit, quantity, "").name, unit.name, key)
        if quantity == "load" and options.cumulative is not None:
            own_keys["cumulative"] = options.cumulative
        if quantity == "price" and options.bands:
            own_keys["bands"] = options.bands
        keys[quantity] = tuple(one.changed(**own_keys) for one in getattr(layout, quantity))
    return layout.changed(
        table=layout.table.changed(**table),
        time=layout.time.changed(**time),
        parts=tuple(edited(part, options, source, notes) for part in layout.parts),
        questions={key: text for key, text in layout.questions.items() if key not in given},
        **keys,
    )


def on_its_own_clock(layout: Layout) -> Layout:
    """The layout with its zone made firm, so that a run's zone only sets the clock shown."""
    time = layout.time
    if time.timezone and not time.written_in:
        zone = zone_named(time.timezone)
        time = time.changed(written_in=str(standard_time(zone) if time.standard_time else zone))
    return layout.changed(time=time, parts=tuple(map(on_its_own_clock, layout.parts)))
