"""Prices as the body of a request that creates an event in OpenADR 3."""

import re
from typing import Any

import pandas as pd

from drsim.errors import InputError
from drsim.money import currency_code


def check_names(program_id: str, currency: str | None) -> None:
    """Refuse what the schema's `objectID` and ISO 4217 do not allow."""
    if not re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", program_id):
        raise InputError(
            f"OpenADR takes no program ID like '{program_id}'. Give up to 128 letters, digits, "
            "hyphens and underscores."
        )
    if currency is not None:
        currency_code(currency)


def price_event(
    prices: pd.Series, step_minutes: int, program_id: str, currency: str | None
) -> dict[str, Any]:
    """An `eventRequest` with an interval for each of `prices`, which are per MWh.

    Times are in UTC, so a day on which the clock changes simply has fewer or more intervals.
    """
    check_names(program_id, currency)
    duration = "PT1H" if step_minutes == 60 else f"PT{step_minutes}M"
    starts = prices.index.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "PRICE", "units": "KWH"}
    return {
        "programID": program_id,
        "eventName": f"prices {prices.index[0]:%Y-%m-%d}",
        "payloadDescriptors": [descriptor | ({"currency": currency.upper()} if currency else {})],
        "intervalPeriod": {"start": starts[0], "duration": duration},
        "intervals": [
            {
                "id": number,
                "intervalPeriod": {"start": start, "duration": duration},
                "payloads": [{"type": "PRICE", "values": [round(price / 1000, 12)]}],
            }
            for number, (start, price) in enumerate(zip(starts, prices.tolist(), strict=True))
        ],
    }
