"""Prices, or a call to change the load, as a request that creates an event in OpenADR 3."""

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


def dispatch_event(
    start: pd.Timestamp, end: pd.Timestamp, program_id: str, raised_kwh: float | None = None
) -> dict[str, Any]:
    """An `eventRequest` with one interval: the level 1 of `SIMPLE`, which asks for less load.

    No level asks for more, so `raised_kwh` for each meter becomes a relative set point in kW.
    """
    check_names(program_id, None)
    minutes = round((end - start).total_seconds() / 60)
    period = {"start": f"{start.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}", "duration": f"PT{minutes}M"}
    value: float = 1
    kind, units = "SIMPLE", {}
    if raised_kwh is not None:
        kind, units = "DISPATCH_SETPOINT_RELATIVE", {"units": "KW"}
        value = round(raised_kwh * 60 / minutes, 3)
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind, **units}
    return {
        "programID": program_id,
        "eventName": f"event {start:%Y-%m-%d %H:%M}",
        "payloadDescriptors": [descriptor],
        "intervalPeriod": period,
        "intervals": [
            {"id": 0, "intervalPeriod": period, "payloads": [{"type": kind, "values": [value]}]}
        ],
    }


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
