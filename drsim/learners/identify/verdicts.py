"""What the tests on held-out days mean for the user, in words."""

import pandas as pd

from drsim.data.options import listing
from drsim.errors import Notice, spell

# A mean response that errs by less than this share is called right.
_ABOUT_RIGHT = 0.05


def size_of_misfit(validation: pd.DataFrame) -> str:
    """Return a sentence on how much the median one of these fits gets wrong."""
    errors = []
    for side in ("high", "low"):
        if pd.isna(error := validation[f"{side}_price_error"].median()):
            continue
        size = f"{abs(error):.0%} too {'large' if error > 0 else 'small'}"
        size = "of the wrong sign" if error < -1 else size
        errors.append(f"to {side} prices is {'about right' if abs(error) < _ABOUT_RIGHT else size}")
    missed = f"misses {validation['missed_share'].median():.0%} of the response's variance"
    means = f". Its mean response {', and that '.join(errors)}" if errors else ""
    return f"{'It' if len(validation) == 1 else 'For the median meter it'} {missed}{means}."


def best_alternative(validation: pd.DataFrame) -> str:
    """Return the model that does better for the most meters, or ""."""
    named = validation["better_model"][validation["better_model"] != ""]
    return str(named.mode()[0]) if len(named) else ""


def verdicts_of(
    meters: pd.DataFrame, validation: pd.DataFrame, skipped: pd.DataFrame, automatic: bool
) -> list[Notice]:
    """Return the warnings about the fits. `automatic` says whether "auto" chose the models."""
    notices, failed = [], validation[~validation["passed"]]
    if len(failed):
        other = "a model of your own" if automatic else spell("--model", "auto")
        remedy = f"Check {spell('--reference-price')} and {spell('--env')}, or try {other}."
        if better := best_alternative(failed):
            remedy = (
                f"The model {better} predicts those days better. Give "
                f"{spell('--model', better)}, or {other} to choose for each meter."
            )
        message = (
            f"The model fails on held-out days for {listing(list(failed['meter']))}: "
            f"{failed['fault'].mode()[0]}. {size_of_misfit(failed)} The intervals are too narrow, "
            f"and a twin may mislead. {remedy}"
        )
        notices.append(Notice("model_misfit", message))
    if len(rough := validation[validation["slight"]]):
        message = (
            f"The model is approximate for {listing(list(rough['meter']))}: "
            f"{rough['fault'].mode()[0]}. {size_of_misfit(rough)} Rely on it for averages over "
            "hours like those of the trial, and less for a single hour or season."
        )
        notices.append(Notice("model_approximate", message))
    # Among many meters some are always noisy, and the others then speak for the model.
    passed = validation[validation["passed"] & meters["responds"]]
    if passed["weak"].mean() > 0.5:
        message = (
            f"The response of {listing(list(passed['meter'][passed['weak']]))} is so small beside "
            "the noise that a wrong model would pass the test on held-out days too, and a twin "
            "may mislead. Give more days or larger price changes, or fit the sum of like meters."
        )
        notices.append(Notice("validation_weak", message))
    if silent := list(meters["meter"][~meters["responds"]]):
        message = f"No response to the price can be shown for {listing(silent)}."
        notices.append(Notice("no_response", message))
    if len(skipped):
        message = f"Not fitted, for the reasons that are listed: {listing(list(skipped['meter']))}."
        notices.append(Notice("meters_skipped", message))
    return notices
