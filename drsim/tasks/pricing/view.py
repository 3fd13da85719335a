"""Work out how a pricing task's observations and actions relate to those of a twin."""

from collections.abc import Sequence

from drsim.errors import Notice, spell
from drsim.scenario.schema import PriceConfig
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import BOUND
from drsim.tasks.view import Translation, View

# Two prices within this share of the range count as the same.
_SAME_PRICE = 0.005


def translation(task: PricingModel, view: View, names: Sequence[str]) -> Translation:
    """Return the translation for a twin that has this `view`, and observes these `names`.

    A price stays the same price. A load stays the same share of the capacity: of the given one if
    both have it, or else of the default. So the twin may also be a sample of a larger population.
    """
    here = View.of(task.scenario, task.world)
    share = view.high_load_kw / here.high_load_kw
    if view.capacity_kw and here.capacity_kw:
        share = view.capacity_kw / here.capacity_kw
    load = share * here.size_kw / view.size_kw
    own = view.price if task.sets_prices else here.price
    price = (here.price.max - here.price.min) / (own.max - own.min)
    offset = (here.price.reference - own.reference) / task.price_unit * price
    scale = 1 + task.spread_over_observation(
        {"wholesale": price - 1, "load": load - 1, "excess": load - 1}
    )
    shift = task.spread_over_observation({"wholesale": offset, "load": load - 1})
    remembered = len(task.table.T)
    for position, name in enumerate(task.names[remembered:], remembered):
        of_load = name.startswith("surprise_") or name.endswith(("_kw", "_kwh"))
        scale[position] = load if of_load else price if name.startswith("price_") else 1
    shown = [task.names.index(name) for name in names]
    notices = _doubts(view.price, here.price, task.sets_prices)
    return Translation(shown, scale, shift, BOUND, own, task.action_for, notices)


def _doubts(own: PriceConfig, here: PriceConfig, sets_prices: bool) -> list[Notice]:
    slack = _SAME_PRICE * (own.max - own.min)
    below, above = here.min - own.min, own.max - here.max
    inside = max(below, above) < slack if sets_prices else max(abs(below), abs(above)) < slack
    if inside and abs(here.reference - own.reference) < slack:
        return []
    how = "are kept as they are, within" if sets_prices else "are stretched to"
    message = (
        f"The policy was trained on a twin with prices from {own.min:g} to {own.max:g} and the "
        f"reference {own.reference:g}. Here they are {here.min:g}, {here.max:g} and "
        f"{here.reference:g}. Its prices {how} this range. If the twin's reference is wrong, "
        f"identify it again with {spell('--reference-price')}."
    )
    return [Notice("other_price_range", message)]
