"""Three agents price three groups of customers on one feeder. Needs the extra `multiagent`."""

from drsim.envs.multiagent import GroupPricingEnv

env = GroupPricingEnv("mixed", "day-ahead")
observations, infos = env.reset(seed=0)
returns = dict.fromkeys(env.agents, 0.0)
wholesale = [i for i, name in enumerate(env.observation_names) if name.startswith("wholesale")]

while env.agents:
    # Each follows the wholesale price, damped; -1/3 is the reference price.
    actions = {agent: -1 / 3 + observations[agent][wholesale] / 4 for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    for agent, reward in rewards.items():
        returns[agent] += reward
print({agent: round(total, 2) for agent, total in returns.items()})
