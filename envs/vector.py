"""Try 64 flat prices at once, on the same week with the same noise."""

import gymnasium
import numpy as np

import drsim  # noqa: F401 (registers the environments)

envs = gymnasium.make_vec("drsim/RealTimePricing-v0", num_envs=64, scenario="mixed")
envs.reset(seed=[0] * envs.num_envs)

actions = np.linspace(-1, 1, envs.num_envs)[:, None]
returns, truncated = np.zeros(envs.num_envs), [False]
while not any(truncated):
    observations, rewards, terminated, truncated, info = envs.step(actions)
    returns += rewards
print(f"The best flat price of this week is {info['price'][returns.argmax()]:.0f} per MWh.")
