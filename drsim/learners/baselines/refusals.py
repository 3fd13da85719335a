"""Why a meter has no baseline in an event, and what the user can do about it."""

import numpy as np
import pandas as pd

from drsim.errors import InputError, spell
from drsim.learners.baselines.calibration import LEAST_PLACEBO_DAYS
from drsim.learners.baselines.schedule import LEAST_HISTORY_DAYS
from drsim.learners.baselines.window import Window

_SHORT = f"It has under {LEAST_HISTORY_DAYS} days of history."
_ZEROS = "Its history is all zeros."
_UNREAD = "It has no reading in the event."
_UNLIKE = "The method finds too few like days in its history."
_UNTRIED = f"It has under {LEAST_PLACEBO_DAYS} days on which to try the method."
_GAPS = "Its readings have gaps in the event's hours on most of the earlier days."
_CROWDED = "Nearly all of the earlier days have an event or are excluded."
_ENOUGH_DAYS = 21


def reasons_for(window: Window, observed: np.ndarray, baselines: np.ndarray) -> np.ndarray:
    """(M,): why a meter cannot be served, or "". The last of the days is the event's."""
    clock, past = window.clock, window.load_kwh[: window.span.start]
    read = np.isfinite(past)
    tried = np.isfinite(observed - baselines)[:-1].all(axis=1).sum(axis=0)
    faults = {
        _SHORT: read.sum(axis=0) / clock.per_day < LEAST_HISTORY_DAYS,
        _ZEROS: ~(np.abs(past) > 0).any(axis=0),
        _UNREAD: np.isnan(observed[-1]).all(axis=0),
        _UNLIKE: ~np.isfinite(baselines[-1]).all(axis=0),
        _UNTRIED: tried < LEAST_PLACEBO_DAYS,
    }
    reasons = np.select(list(faults.values()), list(faults), "").astype(object)
    # A lack of days has one of three causes: a late start, other events, or gaps.
    if len(lacking := np.flatnonzero(np.isin(reasons, (_SHORT, _UNLIKE, _UNTRIED)))):
        begun = np.where(read.any(axis=0), read.argmax(axis=0), len(past))[lacking]
        early = len(past) - begun >= _ENOUGH_DAYS * clock.per_day
        shifts = np.array(window.rehearsals, dtype=int)[:, None]
        at = np.r_[window.event] - shifts
        whole = np.isfinite(window.metered_kwh[:, lacking][at]).all(axis=1).sum(axis=0)
        offered = (at[:, :1] >= begun).sum(axis=0)
        if len(shifts) < 2 * LEAST_PLACEBO_DAYS:
            reasons[lacking[early]] = _CROWDED
        reasons[lacking[(offered >= LEAST_PLACEBO_DAYS) & (2 * whole < offered)]] = _GAPS
    return reasons


def refusal(skipped: pd.DataFrame, source: str) -> InputError:
    """For a run without any baseline. It names the commonest cause in the last event."""
    last = skipped[skipped["start"] == skipped["start"].max()]
    start, meter, reason = last[last["reason"] == last["reason"].mode()[0]].iloc[-1]
    earlier = "Give readings that begin at least three weeks before the events."
    remedies = {
        _ZEROS: "Check that the file's column is the load.",
        _UNREAD: (
            "Give the readings of the events' hours, and check the time zones. If they were "
            f"flagged, {spell('--keep-flagged')} keeps them."
        ),
        _GAPS: "Export the missing readings, or give events only for the hours that were read.",
        _CROWDED: (
            f"Raise {spell('--history-days')} to reach days without an event, or exclude fewer."
        ),
        _UNLIKE: f"{earlier} If they do, try another {spell('--method')}.",
    }
    return InputError(
        f"{source}: no meter has a baseline in any event. '{meter}' on {start:%Y-%m-%d}: {reason} "
        f"{remedies.get(reason, earlier)}"
    )
