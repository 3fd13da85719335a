"""Step the real-time environment for a week, passing the wholesale price through."""

import gymnasium

import drsim  # noqa: F401 (registers the environments)
from drsim.agents import make_rule

env = gymnasium.make("drsim/RealTimePricing-v0", scenario="backlog")
policy = make_rule("wholesale", "backlog")

observation, info = env.reset(seed=0)
saving, truncated = 0.0, False
while not truncated:
    observation, reward, terminated, truncated, info = env.step(policy(observation))
    saving += info["baseline_cost"] - info["cost"]
print(f"Saved {saving:,.0f} in a week over the reference price.")
