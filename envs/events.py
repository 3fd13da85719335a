"""Call events through one summer, and compare what was saved with what was paid for."""

import gymnasium
import numpy as np

import drsim  # noqa: F401 (registers the environments)

env = gymnasium.make("drsim/EventDispatch-v0", scenario="thermal", baseline="mid-8-of-10")
stress = env.unwrapped.observation_names.index("stress")
observation, _ = env.reset(seed=0)
over = False
while not over:
    action = np.array([1 if observation[stress] > 1.5 else -1, 0.5], dtype=np.float32)
    observation, _, over, _, info = env.step(action)
    if info["called"]:
        print(
            f"{info['temperature_c']:.1f} °C: saved {info['true_saving_kwh']:.0f} kWh, "
            f"estimated {info['estimated_saving_kwh']:.0f}, {info['enrolled']} still enrolled"
        )
