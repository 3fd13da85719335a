"""Stable-Baselines3's SAC on a batch of environments, scored beside drsim's own PPO."""

import sys

from stable_baselines3 import SAC

from drsim.agents import evaluate, train
from drsim.envs import PricingVecEnv
from drsim.scenario import load_scenario

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
scenario = load_scenario(sys.argv[2] if len(sys.argv) > 2 else "backlog")

# A price acts for a few hours, so a short horizon is enough and is far easier to learn.
envs = PricingVecEnv(scenario, "real-time", num_envs=32)
sac = SAC("MlpPolicy", envs, learning_rate=1e-3, gamma=0.9, tau=0.03, ent_coef="auto_0.01", seed=0)
sac.learn(steps)

ppo = train(scenario, "ppo", steps=steps).agent
evaluation = evaluate({"sac": sac, "ppo": ppo, "tou": "tou"}, scenario)
print(evaluation.table()[["policy", "score", "score_low", "score_high"]].round(2))
