"""What a pricing policy gained over the best flat price, in one plain sentence."""

from collections.abc import Mapping

from drsim.money import amount, currency, money


def gain_sentence(own: Mapping[str, float], flat: Mapping[str, float]) -> str:
    """Compare the `cost` per day and the `peak_kw` of a policy with the best flat price's."""
    saving, cut = flat["cost"] - own["cost"], flat["peak_kw"] - own["peak_kw"]
    return (
        f"Compared with the best flat price, the agent's prices "
        f"{'save' if saving >= 0 else 'lose'} {money(abs(saving))} a day"
        f"{'' if currency() else ' in currency'} "
        f"({abs(saving / flat['cost']):.1%} of the cost), and {'lower' if cut >= 0 else 'raise'} "
        f"the peak load from {amount(flat['peak_kw'])} to {amount(own['peak_kw'])} kW."
    )
