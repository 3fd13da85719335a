"""Currencies by their ISO 4217 codes, and amounts as a report writes them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from drsim.errors import InputError, suggest

__all__: list[str] = []

# The currencies of ISO 4217, with those that were withdrawn since smart meters came into use.
_CODES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN
    BYR BZD CAD CDF CHF CLF CLP CNY COP CRC CUC CUP CVE CZK DJF DKK DOP DZD EEK EGP ERN ETB EUR FJD
    FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES
    KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LTL LVL LYD MAD MDL MGA MKD MMK MNT MOP MRO
    MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD
    RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SLL SOS SRD SSP STD STN SVC SYP SZL THB TJS TMT TND TOP
    TRY TTD TWD TZS UAH UGX USD UYU UZS VED VEF VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMK ZMW
    ZWG ZWL BOV CHE CHW COU MXV USN UYI UYW XDR XTS XXX
"""
# What people write in place of a code.
_MEANT = {"RMB": "CNY", "NTD": "TWD", "NIS": "ILS", "$": "USD", "€": "EUR", "£": "GBP"}
_SIGNS = {"USD": "$", "CAD": "C$", "AUD": "A$", "NZD": "NZ$", "EUR": "€", "GBP": "£", "JPY": "¥"}
# Where energy rates are quoted in hundredths, what those are called.
_HUNDREDTHS = {
    **dict.fromkeys(("USD", "CAD", "SGD"), "¢"),
    **dict.fromkeys(("AUD", "NZD", "ZAR"), "c"),
    **dict.fromkeys(("NOK", "DKK"), "øre"),
    **{"EUR": "ct", "GBP": "p", "CHF": "Rp.", "SEK": "öre", "MYR": "sen"},
}
_currency: ContextVar[str | None] = ContextVar("currency", default=None)


def currency_code(text: str) -> str:
    """The ISO 4217 code that `text` is, in any case."""
    code, known = str(text).strip().upper(), _CODES.split()
    if code not in known:
        nearest = suggest(_MEANT.get(code, code), known) if code else ""
        nearest = nearest if nearest.startswith("Did") else "Give one like USD, EUR or GBP."
        raise InputError(f"'{text}' is no currency code of ISO 4217. {nearest}")
    return code


@contextmanager
def in_currency(code: str | None) -> Iterator[None]:
    """Within a `with` block, write money in this currency."""
    token = _currency.set(code)
    try:
        yield
    finally:
        _currency.reset(token)


def currency() -> str | None:
    """The code that money is written in, or None if nobody named one."""
    return _currency.get()


def amount(value: float, scale: float | None = None) -> str:
    """Return a number as text, with as many decimals as suit its size.

    Args:
        value: the number. NaN gives a dash.
        scale: a size to go by in place of its own, so that the numbers of a column line up.
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value:g}".replace("inf", "∞")
    size = abs(value if scale is None else scale)
    decimals = 0 if size >= 1000 else 1 if size >= 100 else 2 if size >= 0.1 or not size else 4
    return f"{value:z,.{decimals}f}"


def money(value: float, scale: float | None = None) -> str:
    """Return an amount as text, in the run's currency if it has one: $1,332, or CHF 12.50.

    Args:
        value, scale: as for `amount`. A `scale` of 1 keeps the cents of any amount.
    """
    if not (currency() and math.isfinite(value)):
        return amount(value, scale)
    size = abs(value if scale is None else scale)
    return with_sign(amount(value, 1 if 100 <= size < 1000 else size))


def with_sign(number: str) -> str:
    """A number that is already text, with the sign or the code of the currency."""
    if not (code := currency()):
        return number
    return "-" * number.startswith("-") + _SIGNS.get(code, f"{code} ") + number.removeprefix("-")


def per_mwh(price: float) -> str:
    """A wholesale or scenario price, which markets quote per MWh."""
    return f"{with_sign(f'{round(price, 2):z,.10g}')} per MWh"


def per_kwh(rate: float) -> str:
    """Return a retail rate as text, in cents or pence where it is quoted so: 7.79 ¢/kWh.

    Args:
        rate: in whole units of the run's currency per kWh.
    """
    if hundredth := _HUNDREDTHS.get(currency() or ""):
        return f"{round(100 * rate, 3):z,.10g} {hundredth}/kWh"
    return f"{with_sign(f'{rate:z,.5g}')} per kWh"


def unit(per: str = "", otherwise: str = "") -> str:
    """The label of an axis or a column of money, such as "USD per MWh"."""
    return f"{currency() or otherwise} {per}".strip()
