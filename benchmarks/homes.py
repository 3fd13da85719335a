"""The homes beside real ones, their optimum, the agent on `suburb`, and their speed and memory.

    python benchmarks/homes.py [real] [optimum] [agent] [speed] [memory]

With no argument all run. The parts on public data need DRSIM_DATA, and solar needs pvlib.
"""

import importlib.util
import itertools
import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import gymnasium
import numpy as np
import pandas as pd
from timing import median_seconds, peak_gigabytes, verdict

from drsim.agents import evaluate, simulate, train
from drsim.customers import run_trial
from drsim.data import irradiance_on_plane
from drsim.scenario import load_scenario
from drsim.tasks.pricing.rules import Tariff

DATA = Path(os.environ["DRSIM_DATA"]) if "DRSIM_DATA" in os.environ else None
HOUR = np.arange(24)
PEAK = (HOUR >= 16) & (HOUR < 20)
NIGHT = (HOUR >= 23) | (HOUR < 7)
BY_HAND = {"ev_least_cost": 0, "water_heater_comfort_band_c": 0, "has_battery": 0}
ENVS = {"real-time": "drsim/RealTimePricing-v0", "day-ahead": "drsim/DayAheadPricing-v0"}


def suburb(count=100, parameters=None, **more):
    homes = {"count": count, "parameters": parameters or {}}
    return load_scenario("suburb", overrides={"groups": {"homes": homes}, **more})


def under(scenario, prices, env="day-ahead"):
    """The trace of the whole year under the same prices every day."""
    limits = scenario.config.price
    actions = 2 * (prices - limits.min) / (limits.max - limits.min) - 1
    names = gymnasium.make(ENVS[env], scenario=scenario).unwrapped.observation_names
    return simulate(scenario, Tariff(actions, list(names)), env).trace


def sessions(count=3000, days=7):
    """Arrival, stay and energy of the visits of default EVs, as their state has them each day."""
    noise, visits = np.random.default_rng(0).standard_normal((days, 24, count)), []
    for day in noise:
        # The day's visit is drawn in its first interval.
        state = run_trial("ev", [40.0], {"peak_kw": 0, "timer": 1}, noise=day[:1]).state
        arrival, departure, owed = (
            state[k][0] for k in ("arrival_hour", "departure_hour", "owed_kwh")
        )
        visits.append(np.c_[arrival % 24, departure - arrival, owed][departure > arrival])
    return np.vstack(visits).T


def beside_elaadnl():
    def private(name):
        return pd.read_csv(DATA / f"elaadnl/distribution-of-{name}.csv", index_col=0)["private"]

    shares = np.array([10, 25, 50, 75, 90])
    weekday, weekend = private("arrival"), private("arrival-weekend")
    arrivals = 5 * weekday / weekday.sum() + 2 * weekend / weekend.sum()
    # The day is cut at 04:00, when hardly anyone arrives.
    cumulative = np.r_[0, np.roll(arrivals.to_numpy(), -16).cumsum()] * 100 / 7
    real = [np.interp(shares, cumulative, 4 + np.arange(97) / 4)]
    real += [
        private(name).loc[100 - shares].to_numpy() for name in ("connection-time", "energy-demand")
    ]
    arrival, stay, energy = sessions()
    print(f"percentiles {shares}")
    ours = ((arrival - 4) % 24 + 4, stay, energy)
    for name, own, theirs in zip(("arrival, h", "stay, h", "energy, kWh"), ours, real, strict=True):
        print(f"{name}: simulated {np.percentile(own, shares).round(1)}, ElaadNL {theirs.round(1)}")


def beside_pvlib():
    """pvlib's PVWatts chain also gets the wind, which `solar` does without."""
    import pvlib

    for file in ("723170TYA.CSV", "703165TY.csv"):
        path = Path(pvlib.__file__).parent / "data" / file
        weather, site = pvlib.iotools.read_tmy3(path, coerce_year=2022)
        weather = weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].shift(freq="-30min")
        place, starts = (site["latitude"], site["longitude"]), weather.shift(freq="-30min")
        location = pvlib.location.Location(*place)
        zenith = location.get_solarposition(weather.index)["zenith"]
        split = pvlib.irradiance.erbs(weather["ghi"], zenith, weather.index)
        inputs = {
            "both with the diffuse part": (weather, starts["dhi"]),
            "both without": (weather.assign(dni=split["dni"], dhi=split["dhi"]), None),
            "only pvlib with it": (weather, None),
        }
        for given, (known, diffuse) in inputs.items():
            gaps = []
            for tilt, azimuth in ((0, 180), (30, 180), (30, 270)):
                system = pvlib.pvsystem.PVSystem(
                    surface_tilt=tilt,
                    surface_azimuth=azimuth,
                    module_parameters={"pdc0": 5.0, "gamma_pdc": -0.0037},
                    inverter_parameters={"pdc0": 5.0 / 1.2 / 0.96},
                    temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
                )
                chain = pvlib.modelchain.ModelChain.with_pvwatts(system, location)
                sun = irradiance_on_plane(starts["ghi"], *place, tilt, azimuth, diffuse=diffuse)
                air, prices = weather["temp_air"].to_numpy(), np.full(len(sun), 40.0)
                series = {"irradiance": sun.to_numpy()}
                trial = run_trial("solar", prices, {"peak_kw": 0}, temperature_c=air, series=series)
                both = pd.DataFrame(
                    {
                        "ours": -trial.consumption_kwh.ravel(),
                        "theirs": chain.run_model(known).results.ac,
                    }
                )
                monthly = both.groupby(both.index.month).sum()
                gaps.append(100 * (monthly["ours"] / monthly["theirs"] - 1).abs().max())
            what = (
                f"solar beside pvlib, worst month, %, {site['Name']}, {given} {np.round(gaps, 1)}"
            )
            verdict(what, max(gaps), at_most=5)


def real():
    if DATA:
        beside_elaadnl()
    if importlib.util.find_spec("pvlib"):
        beside_pvlib()
    wide = {"price": {"max": 160}}
    for name, parameters in (("without automation", BY_HAND), ("as it is", {})):
        scenario = suburb(1000, parameters, **wide)
        for ratio, goal in ((2, (3, 8)), (4, (7, 14))):
            trace = under(scenario, np.where(PEAK, 40.0 * ratio, 40.0))
            peak = trace[PEAK[trace.index.hour]].sum()
            cut = 100 * (1 - peak["load_kwh"] / peak["baseline_kwh"])
            verdict(f"suburb {name}, cut at {ratio}:1, %", cut, *(goal if parameters else ()))
    trace = under(suburb(), np.where(PEAK, 120.0, 40.0))
    change, hour = trace["hvac_kwh"] - trace["baseline_hvac_kwh"], trace.index.hour
    for season, months in (("heating", (12, 1, 2)), ("cooling", (6, 7, 8))):
        days = trace.index.month.isin(months)
        rebound = change[days & (hour >= 20)].sum() / -change[days & PEAK[hour]].sum()
        verdict(f"{season}: rebound in the next 4 hours, % of the cut", 100 * rebound, 15, 65)
    for env, (low, high) in itertools.product(ENVS, ((20.0, 40.0), (10.0, 60.0))):
        trace = under(suburb(), np.where(NIGHT, low, high), env)
        nights = trace[NIGHT[trace.index.hour]].shift(freq="1h").resample("D").max()
        for what, highest in (("the year's", nights.max()), ("a night's", nights.mean())):
            lift = 100 * (highest["load_kwh"] / highest["baseline_kwh"] - 1)
            verdict(
                f"{low:g} by night, {high:g} by day lifts {what} highest night load, %, {env}",
                lift,
                30,
            )


def excess_of_ev(prices):
    """What six whole nights cost at the default EV's choice, and at the best."""
    own = {"peak_kw": 0, "irregularity": 0, "need_kwh": 20, "arrival_hour": 18, "departure_hour": 7}
    used = run_trial("ev", prices, own).consumption_kwh.ravel()
    nights = 18 + 24 * np.arange(6)[:, None] + np.arange(13)
    charge = cp.Variable(nights.shape, nonneg=True)
    cost = cp.sum(cp.multiply(prices[nights], charge))
    best = cp.Problem(cp.Minimize(cost), [charge <= 7.4, cp.sum(charge, axis=1) == 20]).solve()
    return (prices * used)[nights].sum() - best, best


def excess_of_battery(prices):
    """The same for the default battery's gain, between the same first and last charge."""
    trial, one_way = run_trial("home_battery", prices, {"peak_kw": 0}), np.sqrt(0.9)
    bought, sold = (cp.Variable(len(prices), nonneg=True) for _ in range(2))
    stored = cp.cumsum(one_way * bought - sold / one_way)
    limits = [bought + sold <= 5, stored >= 0, stored <= 13.5]
    limits.append(stored[-1] == trial.state["stored_kwh"].item())
    best = cp.Problem(cp.Minimize(prices @ (bought - sold)), limits).solve()
    return prices @ trial.consumption_kwh.ravel() - best, -best


def optimum():
    tariffs = {
        "evening peak": np.where(PEAK, 120.0, 40.0),
        "three levels": np.select([PEAK, NIGHT], [120.0, 20.0], 50.0),
        "cheap noon": np.select([PEAK, (HOUR >= 10) & (HOUR < 15)], [120.0, 10.0], 50.0),
    }
    weeks = {name: np.tile(day, (1, 7)) for name, day in tariffs.items()}
    if DATA:
        year = pd.read_csv(DATA / "nyiso/nyc_2017.csv").iloc[: 52 * 168, 1].to_numpy()
        weeks["NYISO 2017, one day repeated"] = np.tile(year.reshape(52, 7, 24)[:, 2], 7)
        weeks["NYISO 2017"] = year.reshape(52, 168)
    for name, prices in weeks.items():
        for device, excess in (("EV", excess_of_ev), ("battery", excess_of_battery)):
            lost, whole = np.array([excess(week) for week in prices]).T
            what = (
                f"{device} from the optimum, %, {name} (worst week {100 * max(lost / whole):.2f})"
            )
            verdict(what, 100 * lost.sum() / whole.sum(), -np.inf, 2)


def agent():
    scenario = suburb()
    for env in ENVS:
        trained = train(scenario, "gradient", env).agent
        found = evaluate({"agent": trained, "tou": "tou", "wholesale": "wholesale"}, scenario, env)
        print(found.table()[["policy", "score", "score_low", "score_high", "cost", "peak_kw"]])
        scores = {name: result.score for name, result in found.results.items()}
        verdict(f"gradient agent, {env}", scores["agent"], max(0.85, scores["tou"]))
        trace = found.traces["agent"]
        nights = trace[NIGHT[trace.index.hour]].shift(freq="1h").resample("D").max().dropna()
        for what, highest in (("the weeks'", nights.max()), ("a night's", nights.mean())):
            lift = 100 * (highest["load_kwh"] / highest["baseline_kwh"] - 1)
            verdict(f"it lifts {what} highest night load, %", lift, -np.inf, 30)


GROUPS = {
    "thermal": {"model": "thermal"},
    "household": {"model": "household"},
    # Batteries that are alike share the solution of their day's plan.
    "varied": {
        "model": "household",
        "parameters": {"home_battery_capacity_kwh": {"uniform": [5, 15]}},
    },
}


def speed():
    for count in (100, 10_000):
        for env, name in ENVS.items():
            rivals = {}
            for label, group in GROUPS.items():
                content = {"groups": [group | {"count": count}], "series": {"days": 56}}
                rivals[label] = _episode(gymnasium.make(name, scenario=content))
            seconds = median_seconds(rivals, rounds=3)
            what = f"a household with every device, in steps of thermal, {count:,} customers, {env}"
            verdict(what, seconds["household"] / seconds["thermal"], at_most=10)
            print(
                f"      if no two batteries are alike: {seconds['varied'] / seconds['thermal']:.3g}"
            )


def _episode(env):
    actions = np.random.default_rng(0).uniform(-0.7, 0, (168, *env.action_space.shape))

    def run():
        env.reset(seed=0)
        for action in actions:
            if env.step(action)[3]:
                break

    return run


def memory():
    for env in ENVS:
        gigabytes = float(subprocess.check_output([sys.executable, __file__, "--week", env]))
        verdict(f"a week of 100,000 households, GB, {env}", gigabytes, at_most=2)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--week"]:
        _episode(gymnasium.make(ENVS[sys.argv[2]], scenario=suburb(100_000)))()
        print(peak_gigabytes())
    else:
        for part in (real, optimum, agent, speed, memory):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
