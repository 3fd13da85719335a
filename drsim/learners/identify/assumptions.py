"""What `identify` must settle before it fits: the normal price, and whether prices were announced.

It also says which of the options given can have no effect.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from drsim.errors import InputError, Notice, spell
from drsim.learners.chunks import Meters, loaded
from drsim.learners.identify.announcement import were_announced
from drsim.learners.identify.fitting import Fitting
from drsim.learners.identify.forms import AUTO, Form
from drsim.learners.identify.period import make_period
from drsim.learners.unused_inputs import unused
from drsim.money import per_mwh

# A price that holds for more than this share of the time is taken to be the normal one.
_DOMINANT_SHARE = 0.4
_PROBED_METERS = 6


def normal_price(
    forms: Sequence[Form], prices: np.ndarray, automatic: bool
) -> tuple[float, list[Notice]]:
    """Return the price of no response where the user gave none, and a warning if it is a guess."""
    shares = pd.Series(prices).round(9).value_counts(normalize=True).sort_index()
    if fixed := [form.fixed["normal_price"] for form in forms if "normal_price" in form.fixed]:
        return fixed[0], []
    commonest = float(shares.idxmax()) if len(shares) else 0.0
    dominant = commonest if shares.max() > _DOMINANT_SHARE else None
    if automatic:
        price = (
            float(f"{np.nanmean(prices):.3g}") if dominant is None and len(shares) else commonest
        )
    else:
        price, *others = {_usual_reference(form, commonest) for form in forms}
        if others:
            raise InputError(
                "These models differ in the price that they take as normal. Give "
                f"{spell('--reference-price')}."
            )
    if price == dominant:
        return price, []
    cause = (
        "The readings cannot show the price at which these customers change nothing"
        if dominant is None
        else f"The price is {per_mwh(dominant)} most of the time"
    )
    message = (
        f"{cause}; the fit takes {per_mwh(price)} as normal. The baselines, the limits and the "
        f"twin's discomfort depend on it. Give the normal price with {spell('--reference-price')}."
    )
    return price, [Notice("reference_price_assumed", message)]


def _usual_reference(form: Form, commonest: float) -> float:
    if form.name == "asymmetric":
        return commonest
    declared = form.model.parameters.get("normal_price", 0.0)
    return float(getattr(declared, "default", declared))  # type: ignore[arg-type]


def timing(job: Fitting, source: Meters, env: str) -> tuple[str, list[Notice]]:
    """Return the `env` to fit, with a warning where the load suggests another than expected."""
    names = source.meters
    probed = loaded(source.only(names[:: -(-len(names) // _PROBED_METERS)]))
    with threadpool_limits(1):
        period = make_period(probed, job.reference_price, True, job.test_from)
        first = job.forms[0]
        meters = (period.estimator(first, meter) for meter in period.meters(first)[0])
        # Prices that follow the weather foretell the load whether or not anyone knew them.
        announced = None if period.confounded else were_announced(meters, job.forms)
    expected = "day-ahead" if env == AUTO else env
    seen = {True: "day-ahead", False: "real-time", None: expected}[announced]
    if seen == expected:
        return seen, []
    sign = (
        "The load follows later prices of the same day, so they seem to have been announced"
        if announced
        else "The load shows no sign that the day's prices were known in advance"
    )
    if env != AUTO:
        message = f"{sign}, but they are fitted as {env} prices. Give {spell('--env', seen)}."
        return env, [Notice("env_contradicted", message)]
    message = (
        f"{sign}, so they are fitted as real-time prices. If they were, give "
        f"{spell('--env', 'day-ahead')}."
    )
    return seen, [Notice("prices_not_announced", message)]


def unused_options(job: Fitting, source: Meters) -> list[Notice]:
    """Return a warning for each option or input that the others leave without effect."""
    context, method = source.sample(), job.method
    known, why = context.baseline_kwh is not None, "the baselines are given"
    trains = not known and method != "control-group"
    if not known:
        why = f"{spell('--method', method)} does not use it"
    windows = job.rolling_days and job.rolling_days >= len(context.clock.dates)
    idle = {
        spell("--network"): (job.network is not None and not trains, why),
        spell("--device"): (job.device not in ("auto", "cpu") and not trains, why),
        spell("--method"): (known and method != "end-to-end", why),
        spell("--country"): (context.country is not None and not trains, why),
        spell("--control"): (
            context.control_kwh is not None and (known or method in ("paper", "two-step")),
            why,
        ),
        spell("--rolling-days"): (windows, "one window holds all the readings"),
        f"{spell('--fix')} ghost_load_kw": (
            any("ghost_load_kw" in form.fixed for form in job.forms)
            and not any(form.options.get("demand_dependent") for form in job.forms),
            "only the model asymmetric uses it",
        ),
    }
    return [unused(option, reason) for option, (is_idle, reason) in idle.items() if is_idle]
