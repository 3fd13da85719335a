"""What a pilot did: its effects, and the checks that say whether to believe them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell
from drsim.learners.chunks import Meters, Workers, loaded
from drsim.learners.segments import segments_of
from drsim.learners.trials import by_time
from drsim.learners.trials.by_meter import DROPPED_OUT, WILD, Comparison, detail_masks, masks_of
from drsim.learners.trials.drawing import CONTROL, TREATMENT
from drsim.learners.trials.estimator import Effect
from drsim.learners.trials.means import means_kw, usable_kw
from drsim.learners.trials.periods import OFF_PEAK, PEAK, TOTAL, Periods

# With fewer meters in a group, only the groups' means are compared.
LEAST_METERS = 5
# A check fails outside this interval, so a sound pilot fails each once in a hundred.
_CHECKED_AT = 0.99


@dataclass(frozen=True, eq=False)
class Impact:
    """Effects by period, and by hour. `placebo` has those of a time when nothing happened.

    `meters` has each one's `group`, and why it was `left_out`, if it was.
    """

    periods: Periods
    effects: Mapping[str, Effect]
    hours: Mapping[int, Effect]
    placebo: Mapping[str, Effect]
    weeks: pd.DataFrame
    meters: pd.DataFrame
    segments: Mapping[tuple[str, str, str, int], Effect] = field(default_factory=dict)
    balance: Effect | None = None
    by_meter: bool = True
    notices: tuple[Notice, ...] = ()


def measure(
    sources: list[Meters],
    treated: pd.Series,
    periods: Periods,
    attributes: pd.DataFrame | None,
    workers: Workers | None,
) -> Impact:
    """`treated` is True or False by the name of each meter that takes part."""
    present = treated[treated.index.isin([name for one in sources for name in one.meters])]
    for name, count in ((TREATMENT, present.sum()), (CONTROL, (~present).sum())):
        if not count:
            raise InputError(f"No meter of the {name} group has readings. Check their names.")
    if min(present.sum(), (~present).sum()) >= LEAST_METERS:
        found = _by_meter(sources, treated, periods, attributes, workers)
    else:
        found = _by_time(sources, present, periods)
    if periods.lead not in found.effects:
        raise InputError(
            f"There are too few readings to measure the period '{periods.lead}'. Each group needs "
            "them before and during the pilot, and group means need two weeks of each."
        )
    return replace(found, notices=(*_placebo_check(found), *found.notices))


def _by_meter(
    sources: list[Meters],
    groups: pd.Series,
    periods: Periods,
    attributes: pd.DataFrame | None,
    workers: Workers | None,
) -> Impact:
    mock = periods.placebo()
    masks = masks_of(periods) | detail_masks(periods) | (masks_of(mock, "mock") if mock else {})
    means = pd.concat([means_kw(one, masks, workers) for one in sources]).reindex(groups.index)
    found, treated = Comparison(means, periods), groups.to_numpy(bool)
    kept = found.reasons == ""

    def effects(comparison: Comparison, names: Any) -> dict[Any, Effect]:
        return {name: own for name in names if (own := comparison.effect(name, treated))}

    before = pd.Series(found.column("before", TOTAL), groups.index)
    segments = {
        (str(attribute), str(segment), name, int(rows.sum())): effect
        for attribute, column in segments_of(attributes, before[kept]).items()
        for segment in column.cat.categories
        for rows in [(column == segment).reindex(groups.index, fill_value=False).to_numpy(bool)]
        if min((rows & treated).sum(), (rows & ~treated).sum()) >= LEAST_METERS
        for name in periods.named
        if (effect := found.effect(name, treated, rows))
    }
    return Impact(
        periods,
        effects(found, periods.named),
        effects(found, periods.by_hour),
        effects(Comparison(means, mock, "mock"), mock.named) if mock else {},
        pd.DataFrame(found.weeks(treated)),
        _listed(groups).assign(left_out=found.reasons),
        segments,
        found.balance(treated),
        notices=tuple(_meter_checks(found, treated)),
    )


def _by_time(sources: list[Meters], groups: pd.Series, periods: Periods) -> Impact:
    if not periods.before.any():
        raise InputError(
            f"With under {LEAST_METERS} meters in a group, only a change in the gap between the "
            f"groups can be measured. Give {spell('--since')} or {spell('--prices')}."
        )

    def mean_of(names: pd.Index) -> np.ndarray:
        parts = ((one, names.intersection(one.meters)) for one in sources)
        loads = [usable_kw(loaded(one.only(list(own)))) for one, own in parts if len(own)]
        return by_time.group_mean(np.hstack(loads))

    treated, control = mean_of(groups.index[groups]), mean_of(groups.index[~groups])

    def effects(of: Periods) -> dict[str, Effect]:
        families = ((PEAK, OFF_PEAK), (TOTAL,), of.prices)
        each = ({k: of.named[k] for k in family if k in of.named} for family in families)
        return {
            k: v for own in each for k, v in by_time.contrasts(treated, control, of, own).items()
        }

    both = pd.DataFrame({"week": periods.week, "treatment_kw": treated, "control_kw": control})
    weeks = both[periods.usual[periods.lead]].dropna().groupby("week", as_index=False).mean()
    message = (
        "Only the groups' means are compared, so the intervals hold the chance from week to week, "
        "and not that of which meters are in which group. A gap that drifts with the season counts "
        "as an effect. Give each meter's readings if you have them."
    )
    return Impact(
        periods,
        effects(periods),
        by_time.contrasts(treated, control, periods, periods.by_hour),
        effects(mock) if (mock := periods.placebo()) else {},
        weeks if periods.has_earlier else weeks[:0],
        _listed(groups).assign(left_out=""),
        by_meter=False,
        notices=(Notice("group_means_only", message),) * periods.has_earlier,
    )


def _listed(groups: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"meter": groups.index, "group": np.where(groups, TREATMENT, CONTROL)})


def _is_clear(effect: Effect) -> bool:
    return bool(abs(effect.change_kw) > effect.reach(_CHECKED_AT) * effect.sd_kw)


def size_of(effect: Effect) -> str:
    if np.isfinite(effect.change_percent):
        return f"{effect.change_percent:+z.1f}%"
    return f"{effect.change_kw:+z.3g} kW"


def _placebo_check(found: Impact) -> list[Notice]:
    if (mock := found.placebo.get(found.periods.lead)) is None:
        message = (
            "There are under two weeks of readings without the pilot, so nothing shows whether the "
            "groups were already drifting apart. The intervals hold only if lots were drawn. Give "
            f"earlier readings, and the pilot's first day as {spell('--since')}."
        )
        return [Notice("few_earlier_readings", message)]
    message = (
        f"The same analysis finds {size_of(mock)} at a time when nothing happened, which is beyond "
        "chance. The groups were drifting apart, or the pilot began earlier, so the effect may be "
        "wrong by as much. Check the dates, and how the groups were chosen."
    )
    return [Notice("placebo_effect", message)] * _is_clear(mock)


def _meter_checks(found: Comparison, treated: np.ndarray) -> list[Notice]:
    from scipy.special import chdtrc

    notices, names = [], found.means.index
    if (balance := found.balance(treated)) and _is_clear(balance):
        message = (
            f"Before the pilot, the treatment group's load differed from the control's by "
            f"{size_of(balance)}, more than lots would explain. The estimate allows for that. But "
            "people who chose to join may differ in other ways too, which no meter shows."
        )
        notices.append(Notice("groups_differ", message))
    gone = found.reasons == DROPPED_OUT
    if 0 < gone.sum() < len(gone):
        shares = gone[treated].mean(), gone[~treated].mean()
        if chdtrc(1, len(gone) * np.corrcoef(gone, treated)[0, 1] ** 2) < 1 - _CHECKED_AT:
            message = (
                f"{shares[0]:.0%} of the treatment group dropped out, and {shares[1]:.0%} of the "
                "control. Those who stayed may be the ones whom the pilot suits, so the effect "
                "holds for them alone. Get the readings of those who left."
            )
            notices.append(Notice("uneven_dropout", message))
    if (is_wild := found.reasons == WILD).any():
        whole = found.effect(found.lead, treated, found.read == "")
        message = (
            f"{listing(list(names[is_wild]), 5)} changed so much more than the others as to decide "
            "the result alone, and took no part. The rule does not see the groups."
        )
        message += f" With every meter, the estimate would be {size_of(whole)}." if whole else ""
        notices.append(Notice("wild_meters", f"{message} Check those readings."))
    if (lacking := found.read != "").any():
        message = (
            f"{lacking.sum():,} of {len(names):,} meters, such as '{names[lacking][0]}', have too "
            "few readings before or during the pilot, and take no part. meters.csv lists them."
        )
        notices.append(Notice("meters_skipped", message))
    return notices
