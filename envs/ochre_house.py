"""A house of NREL's OCHRE as a customer. OCHRE pins NumPy 1, so it gets a Python of its own:

python -m venv ochre && ochre/bin/pip install ochre-nrel 'pyarrow<21'
OCHRE_PYTHON=ochre python envs/ochre_house.py
"""

import datetime as dt
import os

from drsim.customers import Parameter, Simulator, run_trial


class OchreHouse(Simulator):
    """Its thermostat lets the house warm up while the price is above the reference."""

    parameters = {"setpoint_c": 24.0, "comfort_band_c": Parameter(2.0, low=0, high=6)}
    identified = ("comfort_band_c",)
    python = os.environ.get("OCHRE_PYTHON", "ochre")

    def __init__(self, start="2018-07-16", days=10):
        # The sun and the occupants are those from `start` on. `days` must outlast an episode.
        self.start, self.days = dt.datetime.fromisoformat(start), days

    def reset(self, parameters, signal, rng):
        import ochre  # here, since only the worker's Python has it

        files = os.path.join(os.path.dirname(ochre.__file__), "defaults")
        self.setpoint_c, self.band_c = parameters["setpoint_c"], parameters["comfort_band_c"]
        self.house = ochre.Dwelling(
            start_time=self.start,
            time_res=dt.timedelta(minutes=15),
            duration=dt.timedelta(days=self.days),
            hpxml_file=f"{files}/Input Files/bldg0112631-up00.xml",
            hpxml_schedule_file=f"{files}/Input Files/bldg0112631_schedule.csv",
            weather_file=f"{files}/Weather/USA_CO_Denver.Intl.AP.725650_TMY3.epw",
            seed=int(rng.integers(2**32)),
            verbosity=1,
            save_results=False,
        )

    def step(self, signal):
        rise_c = self.band_c * min(max((signal.price - signal.reference_price) / 80, -1), 1)
        control = {"HVAC Cooling": {"Setpoint": self.setpoint_c + rise_c}}
        air = {"Ambient Dry Bulb (C)": signal.temperature_c}
        quarters = [self.house.update(control, air) for _ in range(round(4 * signal.step_hours))]
        warmth_c = max(self.house.envelope.indoor_zone.temperature - self.setpoint_c, 0)
        used_kwh = sum(one["Total Electric Power (kW)"] for one in quarters) / 4
        return used_kwh, 0.002 * warmth_c**2 * signal.step_hours


if __name__ == "__main__":
    peak = [120 if 16 <= hour < 19 else 40 for hour in range(24)]
    air_c = [32 - abs(hour - 15) * 0.8 for hour in range(24)]
    flat, priced = (
        run_trial(OchreHouse, prices * 2, temperature_c=air_c * 2).consumption_kwh[0, 24:, 0]
        for prices in ([40] * 24, peak)
    )
    for hour in range(14, 23):
        print(f"{hour}:00  {flat[hour]:.2f} kWh at 40, {priced[hour]:.2f} kWh at {peak[hour]}")
