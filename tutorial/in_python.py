"""The two parts of docs/tutorial.md as calls of `drsim.runs`. No folder is written.

python tutorial/in_python.py
"""

from drsim import runs


def prices(hidden="qp", steps=None):
    """From a price trial to a tariff, scored on the customers that it never met."""
    trial = runs.simulate(hidden, policy="random", env="day-ahead")
    twin = runs.identify(trial, prices=trial, weather=trial, model="auto", reference_price=40)
    tariff = runs.train(twin, agent="gradient", env="day-ahead", steps=steps)
    return runs.evaluate(tariff, scenario=hidden)


def events(hidden="thermal", target_kwh=17, max_customers=40):
    """From meters to payments. Also returns the summer, whose true savings are known."""
    town = runs.simulate(hidden)
    chosen = runs.target(town, target_kwh, weather=town, hours="16-19", max_customers=max_customers)
    summer = runs.simulate(hidden, env="events", enrolled=chosen, seed=1)
    saved = runs.baseline(summer, events=summer, weather=summer, enrolled=chosen, guard_hours=3)
    return runs.settle(saved, rate=500, currency="USD"), summer


if __name__ == "__main__":
    print(prices().summary)
    print(events()[0].summary)
