"""Stable-Baselines3's PPO with its defaults and no wrapper, scored beside the rules."""

import sys

import gymnasium
from stable_baselines3 import PPO

from drsim.agents import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
scenario = sys.argv[2] if len(sys.argv) > 2 else "backlog"

model = PPO("MlpPolicy", gymnasium.make("drsim/RealTimePricing-v0", scenario=scenario), seed=0)
model.learn(steps)

evaluation = evaluate({"ppo": model, "tou": "tou", "wholesale": "wholesale"}, scenario)
print(evaluation.table()[["policy", "score", "score_low", "score_high"]].round(2))
