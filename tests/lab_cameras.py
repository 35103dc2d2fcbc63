"""The camera of `physical` in an oven, and behind a monochromator with a power meter."""

import numpy as np
import physical
from mock_instruments import Mock
from scipy import constants

PIXEL_UM, DETECTOR_MM2 = 3.45, 70.9


def arrhenius(energy_ev, temperature_c):
    """Against the current at 25 °C."""
    kelvins = constants.convert_temperature(np.array([25, temperature_c]), "C", "K")
    return np.divide(*np.exp(-energy_ev * constants.eV / constants.k / kelvins[::-1]))


class Warm(physical.Lit):
    """Its die covers the share `reach` of the way from 25 °C, and `offset_c` more."""

    settings = physical.Lit.settings | {"temperature_c": (25.0, -40.0, 120.0)}

    def __init__(self, ev=0.6, diffusion=0, reach=1, offset_c=0, noise_c=0, **options):
        super().__init__(**{"rows": 32, "columns": 32, "dark": 2000, "dark_spread": 0.2} | options)
        own = map(float, (ev, diffusion, reach, offset_c, noise_c))
        self.ev, self.diffusion, self.reach, self.offset_c, self.noise_c = own
        self.room_e_per_s = self.dark_e_per_s
        self.set("temperature_c", 25)

    def set(self, name, value):
        super().set(name, value)
        if name == "temperature_c":
            self.die_c = 25 + self.reach * (value - 25) + self.offset_c
            heat = arrhenius(self.ev, self.die_c) + self.diffusion * arrhenius(1.12, self.die_c)
            self.dark_e_per_s = self.room_e_per_s * heat

    def temperature(self):
        return self.die_c + self.rng.normal(0, self.noise_c)


def true_qe(wavelength_nm):
    return 0.7 * np.exp(-(((wavelength_nm - 600) / 220) ** 2))


class Spectral(physical.Steady):
    """Under a hot filament, which gives `watts` to each m² at 600 nm."""

    settings = physical.Steady.settings | {"wavelength_nm": (600.0, 300.0, 1300.0)}

    def __init__(self, watts=0.05, **options):
        super().__init__(**{"rows": 32, "columns": 32, "light": 1} | options)
        self.watts, self.wavelength_nm, self.is_open = float(watts), 600.0, True

    @property
    def w_per_m2(self):
        return self.watts * (self.wavelength_nm / 600) ** 3 * self.is_open

    def grab(self):
        photon_joules = constants.h * constants.c / (self.wavelength_nm * constants.nano)
        photons_per_s = self.w_per_m2 * (PIXEL_UM * constants.micro) ** 2 / photon_joules
        self.flux = photons_per_s * true_qe(self.wavelength_nm) * (self.wavelength_nm < 1200) / 1000
        return super().grab()


class SpectralLit(Spectral):
    def set_light(self, level):
        self.light = level


class Filtered(Spectral):
    """The wavelength is an instrument's, and the camera has colours."""

    settings, mosaic = physical.Steady.settings, "RGGB"


class Optics(Mock):
    """A monochromator, a shutter, and a photodiode meter that must be told the wavelength."""

    def __init__(self):
        super().__init__()
        self.camera, self.told_nm, self.noise, self.offset_w = None, 635.0, 0.0, 2e-9
        self.rng = np.random.default_rng(0)

    def obey(self, header, value):
        camera = self.camera
        match header:
            case "SENS:CORR:WAV":
                self.told_nm = float(value)
            case "GOWAVE":
                camera.wavelength_nm = float(value)
            case "SHUT":
                camera.is_open = value == "ON"
            case "MEAS:POW?":
                watts = camera.w_per_m2 * camera.light ** (camera.gamma or 1) * DETECTOR_MM2 / 1e6
                watts *= camera.wavelength_nm / self.told_nm * self.rng.normal(1, self.noise)
                return f"{watts + self.offset_w:.6E}"
            case _:
                raise KeyError(header)
        return None


def url(name, options=""):
    return f"py://lab_cameras:{name}?{options}"


def bench_text(optics, more=""):
    link = f'resource = "{optics.resource}"\nvisa_library = "@py"\nidentify = ""\n'
    meter = f'[meter]\nmodel = "PM100D"\nfull_scale_reading = 1e-5\n{link}'
    return f"format_version = 1\n{meter}{more.replace('LINK', link)}"


def over(bench, name, setting, values, **parameters):
    """Run a procedure as a plan's step does. Returns its trend, and its results."""
    results = []
    for value in values:
        bench.set(**{setting: value})
        results.append(bench.run(name, **parameters))
    return bench.procedures[name].trend(setting, [*zip(values, results, strict=True)]), results
