"""A rate study on a scenario: a twin of plain meters, or any other customers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsim.data.attributes import AttributeSource, read_attributes
from drsim.errors import InputError, Notice, gathered_notices, spell, warn_of
from drsim.learners.chunks import Workers
from drsim.learners.population import Responsiveness
from drsim.learners.population.twin import population_of
from drsim.learners.readings import Readings
from drsim.money import per_kwh
from drsim.scenario import Scenario
from drsim.tariffs.designing import has_synthetic_prices
from drsim.tariffs.limits import Limits
from drsim.tariffs.reading import TariffSource, read_tariff
from drsim.tariffs.study.choices import Choices
from drsim.tariffs.study.responding import Assumed, Customers, Offer
from drsim.tariffs.study.studying import RateStudy, study
from drsim.tariffs.tariff import Tariff

# So many of a twin's draws of its parameters are simulated for the range.
_MOST_DRAWS = 6


def study_scenario(
    scenario: Scenario,
    today: TariffSource | None,
    choices: Choices,
    limits: Limits,
    attributes: AttributeSource | None,
    responsiveness: Responsiveness | None,
    env: str | None,
    seed: int,
    country: str | None,
    workers: Workers | None,
    metered: Readings | None = None,
) -> RateStudy:
    """Like `design_rate`. Synthetic wholesale prices are not used as costs.

    The bills of a fitted twin rest on the readings that were `metered`, if those are given.
    """
    with gathered_notices() as notices:
        homes, inputs, twin = population_of(scenario), scenario.inputs, scenario.config.twin
        if today is None:
            today = _flat(scenario, None if homes is None else homes.today)
        tariff = read_tariff(today)
        customers: Customers
        if homes:
            own = {name: inputs[name].values for name in inputs.own if name == "carbon"}
            readings = replace(homes.readings, price=inputs.wholesale_price, series=own)
            customers = Assumed(responsiveness or homes.responsiveness, devices=homes.devices)
        elif responsiveness:
            raise InputError(
                f"The customers of {scenario.name} have a response of their own. Leave out "
                f"{spell('--elasticity')} and {spell('--automation')}."
            )
        else:
            simulated = Simulated(
                scenario, env or (twin and twin.env) or "day-ahead", seed, metered
            )
            customers, readings, workers = simulated, simulated.readings(tariff), None
        readings = replace(readings, country=country)
        known = None if attributes is None else read_attributes(attributes, readings.meters)
        wholesale = None if has_synthetic_prices(scenario) else readings.price
        found = study(readings, tariff, choices, limits, customers, wholesale, known, workers)
    # The study states the response that it assumed.
    earlier = [one for one in scenario.notices if one.code != customers.basis.code]
    warn_of(said := tuple(dict.fromkeys([*earlier, *notices])))
    return replace(found, notices=said)


def _flat(scenario: Scenario, prices: np.ndarray | None) -> TariffSource:
    if prices is not None and np.ptp(prices):
        raise InputError(
            f"The twin {scenario.name} holds today's prices, but not the whole tariff. Give that "
            f"with {spell('--tariff')}."
        )
    rate = scenario.config.price.reference / 1000
    message = (
        f"Today's tariff is taken to be {per_kwh(rate)} at all hours, with no other charge. If it "
        f"is another, give it with {spell('--tariff')}."
    )
    warn_of([Notice("tariff_assumption", message)])
    return {"name": "the flat tariff", "energy": [{"rate": rate, "sell": rate}]}


@dataclass(frozen=True, eq=False)
class Simulated:
    """The customers of a scenario, on the same noise under every tariff."""

    scenario: Scenario
    env: str
    seed: int
    metered: Readings | None

    @property
    def basis(self) -> Notice:
        own = self.scenario
        spans = "The range spans the draws of their parameters."
        spans = spans if len(self._variants()) > 1 else "It has no range."
        who = f"the {own.customer_count:,} simulated customers of {own.name}"
        if self.metered:
            return Notice("response_assumed", f"The response is that of {who}. {spans}")
        remedy = f"give them as {spell('--load')}" if own.config.twin else "design from their file"
        message = (
            f"The response is that of {who}. {spans} The bills are theirs too. To keep the revenue "
            f"of metered readings, {remedy}."
        )
        return Notice("simulated_customers", message)

    def readings(self, today: Tariff) -> Readings:
        """What was metered, or else what they use under today's tariff."""
        load, inputs = self._load(self.scenario, today), self.scenario.inputs
        if self.metered:
            found = self.metered.only(list(load)).load_kwh
            if (
                self.metered.step_minutes != inputs.step_minutes
                or not found.index.isin(load.index).any()
            ):
                raise InputError(
                    f"{self.metered.source} has other times than the twin {self.scenario.name}. "
                    "Give the readings that it was fitted to."
                )
            load = found.reindex(load.index)
        price, air = inputs.wholesale_price[: len(load)], inputs.temperature_c[: len(load)]
        own = {name: inputs[name].values[: len(load)] for name in inputs.own if name == "carbon"}
        return Readings(load, inputs.step_minutes, self.scenario.name, price, air, series=own)

    def respond(
        self, readings: Readings, today: Offer, offers: Sequence[Offer]
    ) -> tuple[pd.DataFrame, Iterator[np.ndarray]]:
        variants, read = self._variants(), readings.load_kwh.notna().to_numpy()
        before = [self._load(one, today.tariff) for one in variants]

        def change(offer: Offer) -> np.ndarray:
            found = [
                (self._load(one, offer.tariff) - old)[readings.meters].to_numpy() * read
                for one, old in zip(variants, before, strict=True)
            ]
            in_peak = [(offer.peak @ one).sum() for one in found]
            return np.array([found[np.argmax(in_peak)], found[0], found[np.argmin(in_peak)]])

        return pd.DataFrame(index=readings.meters), map(change, offers)

    def _variants(self) -> list[Scenario]:
        own, found = self.scenario, [self.scenario]
        for number in range(1, min(max(map(len, own.draws)), _MOST_DRAWS)):
            groups = tuple(
                replace(group, parameters=draws[number % len(draws)])
                for group, draws in zip(own.groups, own.draws, strict=True)
            )
            found.append(replace(own, groups=groups))
        return found

    def _load(self, scenario: Scenario, tariff: Tariff) -> pd.DataFrame:
        from drsim import agents

        with gathered_notices() as notices:
            load = agents.simulate(scenario, tariff, self.env, seed=self.seed).load_kwh
        warn_of(notices if scenario is self.scenario else [])
        return pd.DataFrame(load)
