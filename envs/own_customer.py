"""A customer model of your own. own_customer.toml uses it from the command line."""

import gymnasium

from drsim.customers import CustomerModel, Parameter, check_customer_model


class Habitual(CustomerModel):
    """Cuts back when the price is above what it has grown used to."""

    parameters = {"cut": Parameter(0.3, low=0, high=1), "habit_hours": Parameter(12.0, low=1)}

    def initial_state(self, parameters, signal):
        return {"usual_price": signal.price + signal.xp.zeros_like(signal.demand_kwh)}

    def step(self, parameters, state, signal, noise):
        shock = signal.price - state["usual_price"]
        given_up = signal.demand_kwh * parameters["cut"] * signal.xp.tanh(shock / 40)
        consumption = signal.demand_kwh * (1 + 0.1 * noise) - given_up
        discomfort = given_up * (state["usual_price"] + shock / 2) / 1000
        usual = state["usual_price"] + shock * signal.step_hours / parameters["habit_hours"]
        return {"usual_price": usual}, consumption, discomfort


if __name__ == "__main__":
    check_customer_model(Habitual)
    scenario = {"groups": [{"model": Habitual, "parameters": {"cut": {"uniform": [0.1, 0.5]}}}]}
    for name in ("drsim/RealTimePricing-v0", "drsim/DayAheadPricing-v0"):
        env = gymnasium.make(name, scenario=scenario)
        env.reset(seed=0)
        print(f"{name}: the highest price earns {env.step(env.action_space.high)[1]:.2f}")
