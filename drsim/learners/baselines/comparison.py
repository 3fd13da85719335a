"""Rank baseline methods on days without an event, where the truth is known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from drsim.errors import InputError
from drsim.learners.baselines.calibration import QUANTILES, ends_of
from drsim.learners.baselines.excluded_days import excluded_days
from drsim.learners.baselines.matching import comparison_for, with_comparison
from drsim.learners.baselines.methods import METHODS, make_method, name_of
from drsim.learners.baselines.schedule import LEAST_HISTORY_DAYS, Rules, Schedule, place_events
from drsim.learners.chunks import Meters, loaded
from drsim.progress import Progress, quiet

RIVALS = tuple(name for name in METHODS if name != "gp-exact")
_MARGIN_DAYS = 21


def compare_baselines(
    readings: Meters,
    events: Any,
    methods: Sequence[Any] = RIVALS,
    *,
    level: float = 0.9,
    guard_hours: float = 2.0,
    history_days: int = 56,
    use_later: bool = False,
    most_meters: int = 32,
    most_days: int = 20,
    seed: int = 0,
    match: int | None = None,
    exclude_days: Any = None,
    device: str = "cpu",
    progress: Progress = quiet,
) -> pd.DataFrame:
    """Rank baseline methods by their errors on days without an event.

    They are tried in the commonest hours of the events, on days near them, and on a random sample
    of the meters. All are judged on the same readings, and corrected by their comparison group if
    they have one. A rule that needs weather is left out where there is none.

    Args:
        readings, events, level, guard_hours, history_days, use_later, match, device: as for
            `estimate_baselines`.
        exclude_days: likewise.
        methods: each is a name, a `BaselineMethod` or "module:Class".
        most_meters, most_days: the most meters and days to try.
        seed: fixes the sample of meters.
        progress: called with a stage's name and the share of it that is done.

    Returns:
        A row per method with its bias, RMSE, coverage and CRPS, the best CRPS first.
    """
    names = readings.meters
    chosen = np.sort(np.random.default_rng(seed).permutation(len(names))[:most_meters])
    sample = loaded(readings.only([names[position] for position in chosen]))
    excluded = excluded_days(exclude_days)
    placed, inside, _ = place_events(events, sample)
    schedule = Schedule.of(sample, placed, Rules(guard_hours, excluded=excluded))
    comparison = comparison_for(readings, match, placed[inside], sample.clock)[0]
    placebos = _like_days(schedule, placed[inside], most_days)
    actual = np.array([schedule.load_kwh[start:end] for start, end in placebos])
    made = {name_of(method): make_method(method, device) for method in methods}
    found = {}
    for number, (name, method) in enumerate(made.items()):
        progress("Comparing", number / len(made))
        if method.needs().weather and sample.temperature_c is None:
            continue
        rules = Rules.of(method.needs(), guard_hours, history_days, use_later, excluded)
        assessor = with_comparison(method, sample, placed, rules, comparison).assessor
        found[name] = np.full((4, *actual.shape), np.nan)
        for day, (start, end) in enumerate(placebos):
            if (one := assessor.assess(start, end)).served.any():
                spread, error = one.by_interval(), one.observed_kwh - one.baseline_kwh
                low, high = spread.quantiles(ends_of(level))
                miss = error - spread.quantiles(QUANTILES)
                crps = 2 * (miss * (QUANTILES[:, None, None] - (miss < 0))).mean(axis=0)
                found[name][:, day][..., one.served[: len(chosen)]] = (
                    -error,
                    error**2,
                    (low <= error) & (error <= high),
                    crps,
                )
    progress("Comparing", 1)
    found = {name: scores for name, scores in found.items() if np.isfinite(scores[0]).any()}
    common = np.isfinite(sum((scores[0] for scores in found.values()), actual))
    if not (found and common.any()):
        raise InputError(
            f"{sample.source}: no day without an event has enough history to compare methods on. "
            "Give a longer period."
        )
    table = pd.DataFrame(
        [scores[:, common].mean(axis=1) for scores in found.values()],
        columns=["bias_percent", "rmse_kwh", "coverage", "crps_kwh"],
    )
    table["bias_percent"] *= 100 / np.abs(actual[common]).mean()
    table["rmse_kwh"] **= 0.5
    table.insert(0, "method", list(found))
    table = table.assign(days=common.any(axis=(1, 2)).sum(), meters=common.any(axis=(0, 1)).sum())
    return table.sort_values("crps_kwh", kind="stable", ignore_index=True)


def _like_days(schedule: Schedule, events: np.ndarray, most: int) -> list[tuple[int, int]]:
    clock = schedule.clock
    days = clock.day[events[:, 0]]
    kinds = np.c_[clock.slot[events[:, 0]], events[:, 1] - events[:, 0], clock.day_off[days]]
    kinds, counts = np.unique(kinds, axis=0, return_counts=True)
    slot, length, off = kinds[counts.argmax()]
    starts = np.flatnonzero((clock.slot == slot) & (clock.day_off[clock.day] == off))
    starts = starts[
        (starts + length <= len(clock.day)) & (clock.day[starts] >= 3 * LEAST_HISTORY_DAYS)
    ]
    busy = np.bincount(clock.day, schedule.guarded) > 0
    starts = starts[~busy[clock.day[starts]] & ~busy[clock.day[starts + length - 1]]]
    distance = np.abs(clock.day[starts][:, None] - days).min(axis=1)
    near = starts[distance <= max(_MARGIN_DAYS, np.sort(distance)[:most].max(initial=0))]
    near = near[np.linspace(0, len(near) - 1, min(most, len(near))).round().astype(int)]
    return [(start, start + length) for start in near.tolist()]
