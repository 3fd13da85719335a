"""The devices of any number of meters, chunk by chunk, with what a report and a twin need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from drsim.data.gaps import SCENARIO_BRIDGED_HOURS, bridged, from_other_days
from drsim.data.reading.quality import flag
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.chunks import Meters, Tables, Workers, loaded, over_chunks
from drsim.learners.population import solar
from drsim.learners.population.added import Additions, cloudy_kw
from drsim.learners.population.devices import END_USES, Devices, find_devices
from drsim.learners.population.place import Location, contradicts, guess_location, location_of
from drsim.learners.readings import Readings
from drsim.learners.stored_tables import StoredTable

# The readings in a chunk. Finding devices takes about 150 bytes for each.
_CHUNK_READINGS = 1_000_000
# A scenario leaves a day out of its episodes if over this share of the meters has a long gap.
_MOST_MISSING = 0.2


@dataclass(frozen=True, eq=False)
class Survey:
    """What was found in all the meters of a `source`.

    Attributes:
        context: one meter, with the clock and the weather.
        devices: of the meters that have readings.
        totals: by interval, sums over those meters. "net_kwh" is their load, and "filled_kwh" the
            same with its gaps filled. "read" counts their readings, "spikes" those that look
            impossible, and "in_gap" the meters in a long gap.
        empty: the meters without any reading.
    """

    source: Meters
    context: Readings
    location: Location
    devices: Devices
    totals: pd.DataFrame
    empty: list[str]
    seed: int

    @property
    def meters(self) -> list[str]:
        return list(self.devices.parameters.index)

    @property
    def whole_days(self) -> int:
        """How many days nearly all meters have without a long gap."""
        lacking = self.totals["in_gap"].to_numpy() > _MOST_MISSING * len(self.meters)
        return int((np.bincount(self.context.clock.day, lacking) == 0).sum())

    @cached_property
    def additions(self) -> Additions:
        """New panels see the clouds that the homes' own show, or else drawn ones."""
        clock, sun = self.context.clock, self.devices.solar_shape
        if not self.devices.parameters["solar_kw"].any():
            sun = cloudy_kw(clock, solar.clear_sky(clock, self.location, 1)[0], self.seed)
        return Additions(clock, self.context.filled_temperature_c, sun.round(5), self.seed)

    def parts(self) -> Iterator[pd.DataFrame]:
        """The readings, a chunk of meters at a time."""
        size, names = chunk_size(self.context), self.meters
        for first in range(0, len(names), size):
            yield loaded(self.source.only(names[first : first + size])).load_kwh


def survey(
    source: Meters,
    location: str | Sequence[float] | None = None,
    attributes: pd.DataFrame | None = None,
    seed: int = 0,
    workers: Workers | None = None,
) -> Survey:
    """Find the devices of all meters, and warn of what the readings cannot tell."""
    context, names = source.sample(), source.meters
    size = chunk_size(context)
    # One place for all chunks, from meters that are spread over the whole source.
    some = loaded(source.only(names[:: -(-len(names) // size)]))
    place = guess_location(some) if location is None else location_of(location)
    job = partial(_in_chunk, location=place, attributes=attributes)
    tables = over_chunks(job, source, size, "Finding devices", workers, large=["totals"])
    if "devices" not in tables:
        raise InputError(f"{context.source}: no meter has a usable reading. Check the file.")
    stored, count = tables["totals"], len(context.index)
    parts = stored.parts() if isinstance(stored, StoredTable) else [stored]
    totals = pd.DataFrame()
    for part in parts:
        sums = part.to_numpy().reshape(-1, count, part.shape[1]).sum(axis=0)
        totals = pd.DataFrame(sums + (totals.to_numpy() if len(totals) else 0), None, part.columns)
    totals.index = context.index
    if contradicts(some, place):
        place = place[0], guess_location(some)[1]
    usual = solar.USUAL_SKY * solar.clear_sky(context.clock, place, 1)[0]
    shape = (totals["solar"] / totals["rated_kwh"].where(totals["rated_kwh"] > 0)).to_numpy()
    table, parameters = tables["devices"], tables["parameters"].set_index("meter")
    found = Devices(table, parameters, np.where(np.isnan(shape), usual, shape), totals[[*END_USES]])
    empty = [name for name in names if name not in parameters.index]
    result = Survey(source, context, place, found, totals, empty, seed)
    warn_of(_doubts(result, location is None))
    return result


def filled(load: pd.DataFrame, step_minutes: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the load as a scenario fills its gaps, and how many meters are in a long one."""
    gappy = load.columns[load.isna().any()]
    if gappy.empty:
        return load, np.zeros(len(load))
    lined = bridged(load[gappy], step_minutes, SCENARIO_BRIDGED_HOURS)
    others = from_other_days(load[gappy], np.arange(len(load)) % (24 * 60 // step_minutes))
    whole = pd.concat([load.drop(columns=gappy), lined.fillna(others)], axis=1)
    return whole[load.columns], lined.isna().sum(axis=1).to_numpy()


def chunk_size(context: Readings) -> int:
    return int(np.clip(_CHUNK_READINGS // len(context.index), 8, 500))


def _in_chunk(readings: Readings, location: Location, attributes: pd.DataFrame | None) -> Tables:
    if not (names := readings.load_kwh.columns[readings.load_kwh.notna().any()].tolist()):
        return {}
    readings = readings.only(names)
    found, read = find_devices(readings, location, attributes), readings.load_kwh.notna().to_numpy()
    whole, in_gap = filled(readings.load_kwh, readings.step_minutes)
    assert found.end_uses_kwh is not None
    totals = found.end_uses_kwh.reset_index(drop=True).assign(
        rated_kwh=read @ found.parameters["solar_kw"].to_numpy() * readings.clock.step_hours,
        filled_kwh=whole.to_numpy().sum(axis=1),
        net_kwh=readings.load_kwh.sum(axis=1).to_numpy(),
        read=read.sum(axis=1),
        in_gap=in_gap,
        spikes=flag(whole.to_numpy().T, "load", readings.step_minutes)
        .get("spikes", read.T & False)
        .sum(axis=0),
    )
    return {"devices": found.table, "parameters": found.parameters, "totals": totals.astype(float)}


def _doubts(found: Survey, guessed: bool) -> list[Notice]:
    table, notices = found.devices.table, []
    causes = {
        "solar": "too few bright hours have readings",
        "solar size": "they show no exports, so the output that was found is a lower limit",
        "ev": "they cover under two weeks, or are too large for one home",
        "heating": "they have too few cold days, or days too much alike",
        "heating size": "they lack mild days, so its energy rests on a usual balance point",
        "cooling": "they have too few warm days, or days too much alike",
        "cooling size": "they lack mild days, so its energy rests on a usual balance point",
    }
    if found.context.temperature_c is None:
        causes |= dict.fromkeys(("heating", "cooling"), f"no {spell('--weather')} was given")
    for what, count in remarks(table, "cannot_tell").items():
        message = f"For {count:,} of {len(table):,} meters, the readings cannot tell the {what}: "
        notices.append(Notice("cannot_tell", f"{message}{causes[what]}.".replace(" ev:", " car:")))
    for device, count in remarks(table, "contradicted").items():
        first = table.loc[table["contradicted"].str.contains(device), "meter"].iloc[0]
        message = (
            f"The attributes say that {count:,} meter(s), such as '{first}', have no {device}, and "
            "their readings clearly show it. The attributes were followed."
        )
        notices.append(Notice("attributes_contradicted", message))
    if guessed and table["solar_kw"].any():
        message = (
            f"The sun's course was taken for {found.location[0]:.0f},{found.location[1]:.0f}, from "
            f"the time zone and the exports. Give {spell('--location')} for better solar output."
        )
        notices.append(Notice("location_guessed", message))
    if (spikes := found.totals["spikes"]).any():
        message = (
            f"{found.context.source}: {spikes.sum():,.0f} readings look impossible, such as one at "
            f"{spikes.idxmax():%Y-%m-%d %H:%M}. The twin and the peak days keep them, as a bill "
            "does. Blank them if they are faults."
        )
        notices.append(Notice("spikes", message))
    if found.empty:
        message = f"{len(found.empty):,} meter(s), such as '{found.empty[0]}', have no usable "
        notices.append(Notice("meters_skipped", f"{message}reading, and are left out."))
    return notices


def remarks(table: pd.DataFrame, column: str) -> dict[str, int]:
    """Return how many meters have each remark in a column of `devices.csv`."""
    counts = table[column].str.split("; ").explode().value_counts(sort=False)
    return {str(what): int(count) for what, count in sorted(counts.items()) if what}
