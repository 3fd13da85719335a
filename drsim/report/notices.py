"""A run's warnings as a reader should meet them: grouped by cause, the gravest first."""

from collections.abc import Iterable
from typing import NamedTuple

from drsim.errors import Notice

# The answer itself may be wrong. A code that begins with one of these counts.
_GRAVE = (
    "implausible_",
    "layout_guessed",
    "option_contradicts_file",
    "not_a_load",
    "maybe_cumulative",
    "run_changed",
    "model_misfit",
    "price_confounded",
    "env_contradicted",
    "no_response",
    "no_skill",
    "placebo_effect",
    "groups_differ",
    "uneven_dropout",
    "pilot_too_small",
    "baseline_biased",
    "intervals_too_narrow",
    "control_mismatch",
    "control_failed",
    "meters_read_zero",
    "load_raised",
    "weather_not_measured",
    "few_years",
    "meter_dominates",
    "pays_for_chance",
    "promise_",
    "no_placebo_days",
    "target_out_of_reach",
    "seen_in_training",
    "wrapper_missing",
    "revenue_shortfall",
    "tariff_unsupported",
    "tariff_unit",
    "part_month_demand",
    "rate_per_mwh",
    "no_gain",
    "new_peak",
    "large_fixed_charge",
    "simulated_customers",
    "large_bill_rise",
    "device_failed",
)
# The answer stands.
_SLIGHT = (
    "input_unused",
    "option_unused",
    "repeats_dropped",
    "not_compiled",
    "file_kept",
    "control_enrolled",
    "cpu_only",
)


class Cause(NamedTuple):
    """The `messages` of one code. `gravity` is "grave", "doubt" or "slight"."""

    code: str
    gravity: str
    messages: list[str]


def by_cause(notices: Iterable[Notice]) -> list[Cause]:
    causes: dict[str, Cause] = {}
    for notice in dict.fromkeys(notices):
        code = notice.code
        gravity = "grave" if code.startswith(_GRAVE) else "slight" if code in _SLIGHT else "doubt"
        causes.setdefault(code, Cause(code, gravity, [])).messages.append(notice.message)
    return sorted(causes.values(), key=lambda one: ("grave", "doubt", "slight").index(one.gravity))
