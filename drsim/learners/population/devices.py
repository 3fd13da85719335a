"""The devices behind each meter: first the panels, then the car, then heating and cooling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.customers.metered import CAR_THRESHOLD, end_uses
from drsim.data.attributes import AttributeSource, read_attributes
from drsim.errors import Notice, spell, warn_of
from drsim.learners.population import cars, solar, thermal
from drsim.learners.population.hours import by_hour, by_interval, mean, quantile
from drsim.learners.population.known import OWNS, known_devices
from drsim.learners.population.place import Location, contradicts, guess_location, location_of
from drsim.learners.readings import Readings

DEVICES = tuple(OWNS)
END_USES = ("other", "heating", "cooling", "ev", "solar")
# Where the readings cannot tell, the probability is a usual share of homes.
_USUAL_SHARE = {"solar": 0.05, "ev": 0.12}
# A meter with a higher mean is not one home, and one car would not show in it.
_MOST_HOME_KW = 10.0
# The readings contradict an attribute if they give it less than this probability.
_CONTRADICTED = 0.02


@dataclass(frozen=True, eq=False)
class Devices:
    """What `find_devices` found behind some meters.

    Attributes:
        table: a row for each meter, as in `devices.csv`.
        parameters: those of the customer model "metered", indexed by meter.
        solar_shape: by interval, the output of the panels in kW for each of their `solar_kw`.
        end_uses_kwh: by interval, the meters' total for each of "other", "heating", "cooling", "ev"
            and "solar", which is the output. None for devices that were read from a twin.
    """

    table: pd.DataFrame
    parameters: pd.DataFrame
    solar_shape: np.ndarray
    end_uses_kwh: pd.DataFrame | None = None


def find_devices(
    readings: Readings,
    location: str | Sequence[float] | None = None,
    attributes: AttributeSource | None = None,
) -> Devices:
    """Find each meter's solar panels, electric heating, cooling and car.

    It is a pure function, for use on a chunk of meters. Homes with panels share what they show of
    the clouds, and all else is found meter by meter.

    Args:
        readings: the meters. Without weather, heating and cooling stay unknown.
        location: degrees north and east. By default it is guessed from the time zone and from the
            hours of exports.
        attributes: what is known, with columns such as `has_ev`, `has_solar` and `solar_kw`.

    Returns:
        The `Devices`. Energies are positive, and cover the intervals that have readings.
    """
    given = None if attributes is None else read_attributes(attributes)
    known, clock = known_devices(given, readings.meters), readings.clock
    net_kw = readings.load_kwh.to_numpy() / clock.step_hours
    measured, hourly = np.isfinite(net_kw), by_hour(clock, net_kw).astype(np.float32)
    found = _Findings(known)

    panels = solar.find_solar(hourly, clock, solar.clear_sky(clock, _place(readings, location)))
    blind = panels.hours < solar.LEAST_BRIGHT_HOURS
    has = found.settle("solar", panels.probability, blind)
    solar_kw = has * known["solar_kw"].fillna(pd.Series(panels.size_kw, known.index)).to_numpy()
    found.doubt("solar size", has & ~panels.exports & known["solar_kw"].isna().to_numpy())
    output_kw = panels.output_kw(solar_kw) * measured
    used_kw = (net_kw + output_kw).clip(0)
    hourly = by_hour(clock, used_kw).astype(np.float32)

    car = cars.find_cars(hourly)
    blind = np.isnan(car.probability) | (mean(hourly, axis=(1, 2)) > _MOST_HOME_KW)
    has = found.settle("ev", car.probability, blind)
    ev_kw = has * np.where(known["ev_kw"].isna(), car.charger_kw, known["ev_kw"])
    charging = np.minimum(car.charging_kw, ev_kw[:, None, None])
    car_kw = np.minimum(by_interval(clock, charging).T, np.nan_to_num(used_kw))

    rest_kw = np.nan_to_num(used_kw - car_kw)
    of_weather, parts_kw = _heating_and_cooling(readings, hourly - charging, rest_kw, found)
    parts_kw |= {"ev": car_kw, "solar": output_kw}
    parameters = pd.DataFrame(
        {
            "most_kw": np.fmax.reduce(used_kw, axis=0, initial=0),
            **of_weather,
            "ev_kw": ev_kw,
            "ev_above_kw": np.nan_to_num(quantile(hourly.reshape(len(hourly), -1), 0.5)),
            "ev_share": 1.0,
            "solar_kw": solar_kw,
        },
        pd.Index(readings.meters, name="meter"),
    ).astype(float)
    _match_charging(parameters, readings, used_kw, car_kw)

    kwh = {name: parts_kw[name].sum(axis=0) * clock.step_hours for name in END_USES}
    sizes = {"solar": "solar_kw", "ev": "ev_kw"}
    table: dict[str, Any] = {"meter": readings.meters}
    for name in DEVICES:
        size = sizes.get(name, f"{name}_kw_per_c")
        table[f"{name}_probability"] = found.probability[name]
        table[size] = parameters[size].to_numpy()
        table[f"{name}_kwh"] = np.where(found.unmeasured.get(name, False), np.nan, kwh[name])
    table |= {"other_kwh": kwh["other"], "days": measured.sum(axis=0) / clock.per_day}
    table |= {name: found.listed(name) for name in ("known", "contradicted", "cannot_tell")}
    totals = {name: parts_kw[name].sum(axis=1) * clock.step_hours for name in END_USES}
    rated = measured @ solar_kw
    shape = np.where(rated > 0, output_kw.sum(axis=1) / rated.clip(1e-9), panels.usual_kw)
    return Devices(pd.DataFrame(table), parameters, shape, pd.DataFrame(totals, readings.index))


class _Findings:
    """Each device's probability, with the attributes put first, and the remarks on each meter."""

    def __init__(self, known: pd.DataFrame) -> None:
        self._known = known
        self.probability: dict[str, np.ndarray] = {}
        self.unmeasured: dict[str, np.ndarray] = {}
        self._remarks: dict[str, dict[str, np.ndarray]] = {}

    def settle(self, device: str, shown: np.ndarray, blind: np.ndarray) -> np.ndarray:
        """Return which meters are taken to have the device."""
        said = self._known[device].to_numpy()
        given = np.isfinite(said)
        shown = np.where(blind, _USUAL_SHARE.get(device, np.nan), shown)
        self.probability[device] = np.where(given, said, shown)
        self._remarks.setdefault("known", {})[device] = given
        # A device may be there and lie idle, so only one that shows can contradict.
        against = (said == 0) & (shown > 1 - _CONTRADICTED)
        self._remarks.setdefault("contradicted", {})[device] = against
        self.doubt(device, blind & ~given)
        return np.asarray(self.probability[device] > 0.5)

    def doubt(self, what: str, meters: np.ndarray) -> None:
        self._remarks.setdefault("cannot_tell", {})[what] = meters

    def listed(self, kind: str) -> list[str]:
        names = np.array(list(self._remarks[kind]))
        return ["; ".join(names[row]) for row in np.transpose(list(self._remarks[kind].values()))]


def _place(readings: Readings, given: str | Sequence[float] | None) -> Location:
    if given is None:
        return guess_location(readings)
    if not contradicts(readings, place := location_of(given)):
        return place
    message = (
        f"The meters export at hours when the sun is low or down at {place[0]:g},{place[1]:g}, so "
        f"the sun's course was taken from the exports. Check {spell('--timezone')}, and that west "
        f"is negative in {spell('--location')}."
    )
    warn_of([Notice("implausible_location", message)])
    return place[0], guess_location(readings)[1]


def _heating_and_cooling(
    readings: Readings, hourly_kw: np.ndarray, rest_kw: np.ndarray, found: _Findings
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the model's parameters, and `rest_kw` (T, N) split into its three uses."""
    clock, air = readings.clock, readings.temperature_c
    air = np.full(len(rest_kw), np.nan) if air is None else air
    felt = thermal.felt_temperature(mean(by_hour(clock, air[:, None])[0], least=12))
    daily_kw = mean(hourly_kw, least=20).astype(float)
    lived = np.isfinite(daily_kw) & np.isfinite(felt)
    felt_all = pd.Series(felt).interpolate(limit_direction="both").to_numpy()
    parameters, expected = dict[str, np.ndarray](), {}
    for (name, edge, sign), fit in zip(
        (("heating", "heating_below_c", 1), ("cooling", "cooling_above_c", -1)),
        thermal.find_thermal(daily_kw, felt),
        strict=True,
    ):
        has = found.settle(name, fit.probability, ~fit.seen)
        found.doubt(f"{name} size", has & ~(fit.seen & fit.anchored))
        degrees = np.nan_to_num(sign * (fit.balance_c - felt_all[:, None])).clip(0)
        # Without such weather there was no such use, whatever the home owns.
        needed = (mean(np.where(lived, degrees.T, np.nan)) > 1) | ~lived.any(axis=1)
        found.unmeasured[name] = ~fit.seen & needed & (found.probability[name] != 0)
        slope = has * fit.seen * fit.kw_per_c
        parameters |= {f"{name}_kw_per_c": slope, edge: fit.balance_c}
        expected[name] = slope * degrees
    both = expected["heating"] + expected["cooling"]
    other = np.nan_to_num(mean(daily_kw - both.T))
    parameters["other_kw"] = np.maximum(other, 0.1 * np.nan_to_num(mean(daily_kw))).clip(1e-3)
    whole = both + parameters["other_kw"]
    parts = {name: rest_kw * (kw / whole)[clock.day] for name, kw in expected.items()}
    return parameters, parts | {"other": rest_kw - parts["heating"] - parts["cooling"]}


def _match_charging(
    parameters: pd.DataFrame, readings: Readings, used_kw: np.ndarray, car_kw: np.ndarray
) -> None:
    """The model takes a high load for the car. Set its share so that the energy is that found."""
    owners = parameters["ev_kw"].to_numpy() > 0
    own = {name: values.to_numpy()[owners] for name, values in parameters.items()}
    air = readings.filled_temperature_c
    # What is left of the home's usual load once heating and cooling are counted apart.
    own["ev_above_kw"] = (
        np.minimum(own["ev_above_kw"], own["other_kw"]) + CAR_THRESHOLD * own["ev_kw"]
    )
    air_c = np.zeros((1, 1)) if air is None else air[:, None]
    high = np.nansum(end_uses(np, own, used_kw[:, owners], air_c, 1.0).car, axis=0)
    parameters.loc[owners, "ev_above_kw"] = own["ev_above_kw"]
    parameters.loc[owners, "ev_share"] = (car_kw[:, owners].sum(axis=0) / high.clip(1e-9)).clip(
        0, 1
    )
