"""Announce a dear summer afternoon to 100 houses, and watch them pre-cool and rebound."""

import gymnasium
import numpy as np

import drsim  # noqa: F401 (registers the environments)

env = gymnasium.make("drsim/DayAheadPricing-v0", scenario="thermal")
env.reset(seed=0, options={"day": "2023-07-24"})

prices = np.full(24, 40.0)
prices[13:19] = 110
limits = env.unwrapped.scenario.config.price
action = np.interp(prices, [limits.min, limits.max], [-1, 1])
observation, reward, terminated, truncated, info = env.step(action)

for hour in range(9, 22):
    change = info["load_kwh"][hour] - info["baseline_kwh"][hour]
    print(f"{hour:2}:00  price {info['price'][hour]:4.0f}  change {change:+7.1f} kWh")
