"""The house of envs/ochre_house.py in drsim's environment, beside OCHRE driven by hand.

    OCHRE_PYTHON=ochre python benchmarks/ochre_by_hand.py

The second half runs under OCHRE's own Python, and knows nothing of drsim. It is given the same air
temperatures, and a random start of its own, which has faded by the second day.
"""

import contextlib
import datetime as dt
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

PEAK, REBOUND = slice(16, 19), slice(19, 23)


def by_hand(air_c: list[float], rise_c: float) -> list[float]:
    """The hourly load, with the cooling set point raised by `rise_c` in the peak hours."""
    import ochre

    files = Path(ochre.__file__).parent / "defaults"
    house = ochre.Dwelling(
        start_time=dt.datetime(2018, 7, 16),
        time_res=dt.timedelta(minutes=15),
        duration=dt.timedelta(hours=len(air_c)),
        hpxml_file=str(files / "Input Files/bldg0112631-up00.xml"),
        hpxml_schedule_file=str(files / "Input Files/bldg0112631_schedule.csv"),
        weather_file=str(files / "Weather/USA_CO_Denver.Intl.AP.725650_TMY3.epw"),
        seed=1,
        verbosity=1,
        save_results=False,
    )
    for number, time in enumerate(house.sim_times):
        setpoint_c = 24 + rise_c * (PEAK.start <= time.hour < PEAK.stop)
        air = {"Ambient Dry Bulb (C)": air_c[number // 4]}
        house.update({"HVAC Cooling": {"Setpoint": setpoint_c}}, air)
    return house.finalize()[0]["Total Electric Power (kW)"].resample("1h").mean().tolist()


def in_drsim(days: int) -> tuple[np.ndarray, list[float], str]:
    """The true baseline and the load at 120 in the peak hours, the air, and OCHRE's Python."""
    import gymnasium

    import drsim  # noqa: F401

    group = {"model": "ochre_house:OchreHouse", "count": 1, "options": {"days": 4, "workers": 2}}
    group["folder"] = str(Path(__file__).parent.parent / "envs")
    scenario = {"groups": [group], "series": {"start": "2023-07-10", "days": 16}}
    env = gymnasium.make(
        "drsim/DayAheadPricing-v0", scenario=scenario | {"episode_days": days}, reward="absolute"
    )
    first, action = env.reset(seed=0)[1]["interval"], np.full(24, -1 / 3)
    action[PEAK] = 1
    infos = [env.step(action)[4] for _ in range(days)]
    env.close()
    loads = [np.concatenate([info[key] for info in infos]) for key in ("baseline_kwh", "load_kwh")]
    loaded = env.unwrapped.scenario
    air_c = loaded.inputs.temperature_c[first : first + 24 * days].tolist()
    return np.array(loads), air_c, loaded.groups[0].model.python


if __name__ == "__main__" and sys.argv[1:]:
    with contextlib.redirect_stdout(sys.stderr):
        both = [by_hand(json.loads(sys.argv[1]), rise_c) for rise_c in (0, 2)]
    print(json.dumps(both))
elif __name__ == "__main__":
    ours, air_c, python = in_drsim(days=3)
    plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    # With -I, this folder's ochre.py does not hide OCHRE.
    printed = subprocess.check_output([python, "-I", __file__, json.dumps(air_c)], env=plain)
    theirs = np.array(json.loads(printed))
    for name, loads in (("drsim", ours), ("by hand", theirs)):
        usual, priced = loads.reshape(2, -1, 24)[:, 1:].mean(axis=1)
        print(
            f"{name:8} 16-19 h: {usual[PEAK].sum():.3f} kWh at 40, {priced[PEAK].sum():.3f} at 120;"
            f" rebound in 19-23 h: {(priced - usual)[REBOUND].sum():.3f} kWh"
        )
    gap = np.abs(ours - theirs)[:, 24:].max()
    print(f"largest difference in an hour of the second and third day: {gap:.4f} kWh")
    sys.exit(int(gap > 0.02))
