"""The physical camera in an oven that is slow, and whose die is warmer than its air."""

import math
import os

import physical

BOLTZMANN_EV = 8.617333e-5
events = []  # What the driver was told, in order.
faults = {}  # By the oven's set value: what a grab does there.


class Oven(physical.Lit):
    """The air goes a third of the way with each reading. `OVEN_KILL` ends the process."""

    settings = physical.Lit.settings | {"temperature_c": (20.0, 0.0, 90.0), "bias_v": (1.0, 0, 2)}

    def __init__(self, warmer="0", energy_ev="0.56", pace="1", **options):
        super().__init__(**{"rows": 32, "columns": 32, "dark": 3000} | options)
        self.warmer, self.energy_ev, self.pace = float(warmer), float(energy_ev), float(pace)
        self.temperature_c = self.air_c = 20.0
        self.at_20_c = self.dark_e_per_s
        events.append("opened")

    def set(self, name, value):
        super().set(name, value)
        events.append((name, value))

    def set_light(self, level):
        super().set_light(level)
        events.append(("light", level))

    def temperature(self):
        self.air_c += (self.temperature_c - self.air_c) * self.pace
        return self.air_c + self.warmer * (self.air_c - 20)

    def grab(self):
        if os.environ.get("OVEN_KILL") == f"{self.temperature_c:g}":
            os._exit(9)
        faults.get(self.temperature_c, bool)()
        kelvin = 273.15 + self.air_c + self.warmer * (self.air_c - 20)
        heat = math.exp(self.energy_ev / BOLTZMANN_EV * (1 / 293.15 - 1 / kelvin))
        self.dark_e_per_s = self.at_20_c * heat
        return super().grab()


def url(options=""):
    return f"py://ovens:Oven?{options}"
