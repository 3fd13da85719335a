"""A tariff: its terms, which also serve as a policy."""

from dataclasses import dataclass

from drsim.engine.world import World
from drsim.tariffs.shown import shown_prices
from drsim.tariffs.terms import Terms
from drsim.tasks.schedule import PriceSchedule


@dataclass(frozen=True, eq=False)
class Tariff(Terms):
    """A retail electricity tariff. Make one with `read_tariff`. It is also a policy.

    Attributes:
        name: what tables and messages call it.
        energy, demand: the rates per kWh, and each of the charges per kW.
        fuel: added to every energy rate, by month.
        fixed, minimum: amounts by the span that each is for.
        ratchets: the rules that bill a share of earlier months' demand.
        exports: how they are credited, or None if the file does not say.
        true_up_month: the month (1 to 12) that ends a billing year. By default the twelfth billed.
        holidays: a country, a market operator, or dates. A holiday is billed as a Sunday.
        demand_minutes: the time over which demand is averaged. By default one reading.
        critical_peak: the hours, rate and dates of its events, if it has any.
        hourly: how its rates follow hourly prices, if they do.
        eligible: the least and most "kW" and "kWh" a month of the customers that it is open to.
        unsupported: the fields that would change a bill, and are left out or approximated.
        notices: the warnings about those, and about what had to be assumed.
        remarks: the file's own free text, by field.
    """

    def price_schedule(self, world: World) -> PriceSchedule:
        """Return the prices that simulated customers are shown, which makes a tariff a policy.

        Args:
            world: the scenario's series and customers.
        """
        return shown_prices(self, world)
