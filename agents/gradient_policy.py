"""Train a network by gradient descent through the simulation, and score it beside the rules."""

import sys

import gymnasium
import torch

from drsim.agents import evaluate
from drsim.scenario import load_scenario
from drsim.simulation import rollout

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000
scenario = load_scenario(sys.argv[2] if len(sys.argv) > 2 else "backlog")
episodes, days = 32, 2

torch.manual_seed(0)
inputs = gymnasium.make("drsim/RealTimePricing-v0", scenario=scenario).observation_space.shape[0]
policy = torch.nn.Sequential(
    torch.nn.Linear(inputs, 64), torch.nn.SiLU(), torch.nn.Linear(64, 1), torch.nn.Tanh()
)
rounds = max(1, steps // (episodes * days * 24))
optimiser = torch.optim.Adam(policy.parameters(), lr=1e-2)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, rounds)

for number in range(rounds):
    returns = rollout(
        scenario, policy, episodes=episodes, days=days, seed=number * episodes
    ).returns
    optimiser.zero_grad()
    (-returns.mean()).backward()
    optimiser.step()
    schedule.step()
    if number % 50 == 0:
        print(f"round {number}: mean return {returns.mean().item():.2f}")

policies = {"gradient": lambda seen: policy(torch.from_numpy(seen)), "tou": "tou"}
print(evaluate(policies, scenario).table()[["policy", "score", "score_low", "score_high"]].round(2))
