"""Money and warnings, as a reader meets them."""

import re

import pytest

from drsim import Notice, runs
from drsim.money import in_currency, money, per_kwh


@pytest.mark.parametrize(
    ("code", "amounts", "rate"),
    [
        ("USD", ["$1,332", "-$131.50"], "7.79 ¢/kWh"),
        ("GBP", ["£1,332", "-£131.50"], "7.79 p/kWh"),
        ("PLN", ["PLN 1,332", "-PLN 131.50"], "PLN 0.0779 per kWh"),
        (None, ["1,332", "-131.5"], "0.0779 per kWh"),
    ],
)
def test_money_is_written_as_its_users_do(code, amounts, rate):
    with in_currency(code):
        assert [money(1332.2), money(-131.5)] == amounts and per_kwh(0.0779) == rate


def test_warnings_of_one_cause_share_a_box_and_the_gravest_comes_first():
    notices = [
        Notice("input_unused", "Idle."),
        *(Notice("spikes", f"Meter {k}.") for k in range(7)),
    ]
    page = runs.Run("", notices=[*notices, Notice("model_misfit", "Wrong.")]).html()
    boxes = re.findall(r'<div class="warning.*?</div>', page, re.DOTALL)
    assert [re.search(r"<p>(.*?) <", box)[1] for box in boxes] == ["Wrong.", "Meter 0.", "Idle."]
    assert "7 warnings" in boxes[1] and "Meter 6." in boxes[1]
