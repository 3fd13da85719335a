"""Simulators for the tests. A worker imports this file, perhaps under a Python without drsim."""

import ctypes
import os
import subprocess
import sys
import time

import numpy as np

from drsim.customers import CustomerModel, Parameter, Simulator


class Building(Simulator):
    """Puts off a share of its demand while the price is high, and makes up for it slowly."""

    parameters = {"share": Parameter(0.4, low=0, high=1), "noise": 0.0}
    identified = ("share",)
    reported = ("owed_kwh",)

    def reset(self, parameters, signal, rng):
        self.share, self.noise, self.rng = parameters["share"], parameters["noise"], rng
        self.owed_kwh = 0.0

    def step(self, signal):
        want = signal.demand_kwh + 0.2 * self.owed_kwh
        if self.noise:
            want += signal.demand_kwh * self.noise * self.rng.standard_normal()
        cut = want * self.share * min(max((signal.price - 40) / 80, -0.3), 0.8)
        self.owed_kwh = 0.7 * self.owed_kwh + cut
        return want - cut, 0.02 * cut * cut

    def __reduce__(self):
        raise TypeError("It cannot be copied.")


class PureBuilding(CustomerModel):
    parameters = Building.parameters
    reported = ("owed_kwh",)

    def initial_state(self, parameters, signal):
        return {"owed_kwh": signal.xp.zeros_like(signal.demand_kwh)}

    def step(self, parameters, state, signal, noise):
        want = signal.demand_kwh + 0.2 * state["owed_kwh"]
        cut = want * parameters["share"] * signal.xp.clip((signal.price - 40) / 80, -0.3, 0.8)
        return {"owed_kwh": 0.7 * state["owed_kwh"] + cut}, want - cut, 0.02 * cut * cut


class Fragile(Simulator):
    """The customer with `weak` = 1 fails above a price of 100. Each leaves notes in `folder`."""

    parameters = {"weak": 0.0}

    def __init__(self, fault="", folder=""):
        self.fault, self.folder = fault, folder

    def reset(self, parameters, signal, rng):
        self.weak = parameters["weak"]
        self.note(f"reset {os.getpid()}")

    def step(self, signal):
        print(end="\r")
        if self.weak and signal.price > 100:
            if self.fault == "hang":
                child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
                self.note(f"child {child.pid}")
                time.sleep(60)
            if self.fault == "crash":
                ctypes.string_at(0)
            return {"nan": (np.nan, 0.0), "form": 1.0}[self.fault]
        return signal.demand_kwh, 0.0

    def close(self):
        self.note(f"close {os.getpid()}")

    def note(self, line):
        if self.folder:
            with open(os.path.join(self.folder, "notes"), "a") as file:
                print(line, file=file)


class Abroad(Simulator):
    """Uses 1 kWh for each unit of the series `sun` if pandas cannot be imported."""

    def step(self, signal):
        try:
            import pandas  # noqa: F401
        except ImportError:
            return signal.series("sun"), float(signal.prices_ahead.sum())
        return -1.0, 0.0


class Switching(CustomerModel):
    """A pure step that only NumPy can run. It gives up a share of its demand above a price."""

    parameters = {"share": Parameter(0.3, low=0, high=1), "noise": 0.0}
    compiled = False

    def step(self, parameters, state, signal, noise):
        cut = np.zeros(noise.shape)
        for row in np.flatnonzero(signal.price[:, 0] > 60):
            cut[row] = signal.demand_kwh[row] * parameters["share"]
        return state, signal.demand_kwh * (1 + parameters["noise"] * noise) - cut, 0.05 * cut
