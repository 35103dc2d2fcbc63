"""A camera modelled from physics, in electrons, which shares no code with the emulator."""

from collections import deque

import numpy as np

DEFAULTS = {
    "seed": 0,
    "rows": 64,
    "columns": 64,
    "bits": 12,
    "gain": 0.25,  # DN/e-
    "black": 100,  # DN
    "read": 8,  # e-
    "well": 12000,  # e-
    "flux": 1500,  # e-/ms at light 1
    "prnu": 0.01,
    "dsnu": 4,  # e-
    "light": 0.5,
    "readout_ms": 0,
}
# These are 0 unless given.
EFFECTS = (
    *("ipc", "lag", "bend", "flicker", "shading", "bayer", "row_noise", "dnl", "missing"),
    *("dark", "dark_spread", "hot", "clamp", "drift", "stray", "gamma", "lamp_ms", "lamp_drift"),
    *("cap_ms", "line_ms", "extra_ms", "delay", "log", "hits", "balance"),
)
opened = []


class Steady:
    """Under a lamp that nobody can change. Options are those above, as in `ipc=0.02&well=8000`."""

    exposure = "t_int_ms"
    settings = {"t_int_ms": (10.0, 0.01, 1000.0)}  # noqa: RUF012
    simulated = True

    def __init__(self, **options):
        given = DEFAULTS | dict.fromkeys(EFFECTS, 0)
        assert options.keys() <= given.keys()
        vars(self).update({key: float(value) for key, value in (given | options).items()})
        self.bits, self.shape = int(self.bits), (int(self.rows), int(self.columns))
        self.rng = rng = np.random.default_rng(int(self.seed))
        self.response = rng.normal(1, self.prnu, self.shape).clip(0)
        self.response *= np.linspace(1, 1 - self.shading, self.shape[1])
        if self.bayer:
            colours = np.tile([[0.55, 1], [1, 0.4]], self.shape)
            self.response *= colours[: self.shape[0], : self.shape[1]]
        self.greens = np.indices(self.shape).sum(axis=0) % 2 == 0
        self.offset_e = rng.normal(0, self.dsnu, self.shape)
        self.dark_e_per_s = self.dark * rng.lognormal(0, self.dark_spread, self.shape)
        self.hot_pixels = rng.choice(self.response.size, int(self.hot), replace=False)
        self.dark_e_per_s.flat[self.hot_pixels] = max(self.dark, 200) * rng.uniform(
            20, 50, int(self.hot)
        )
        codes = np.arange(1, 1 << self.bits)
        self.edges = codes - 0.5 + rng.uniform(-self.dnl / 2, self.dnl / 2, len(codes))
        if self.missing:
            self.edges[:-1][codes[:-1] % self.missing == 0] = np.inf
            self.edges = np.minimum.accumulate(self.edges[::-1])[::-1]
        self.exposures_ms = deque([10.0] * int(self.delay))
        self.t_int_ms, self.glow, self.kept_e, self.grabs = 10.0, self.light, 0.0, 0
        opened.append(self)

    def set(self, name, value):
        setattr(self, name, value)

    def true_ms(self, asked_ms):
        lines_ms = np.ceil(asked_ms / self.line_ms) * self.line_ms if self.line_ms else asked_ms
        return min(lines_ms, self.cap_ms or np.inf) + self.extra_ms

    def mean_light(self, exposure_ms):
        """Over the exposure, from a lamp that may be slow, drifting and not linear."""
        target = self.light ** (self.gamma or 1) * (1 + self.lamp_drift * self.grabs)
        if not self.lamp_ms:
            return target
        gap, taus = self.glow - target, exposure_ms / self.lamp_ms
        self.glow = target + gap * np.exp(-taus - self.readout_ms / self.lamp_ms)
        return target + gap * -np.expm1(-taus) / taus

    def electrons(self):
        self.exposures_ms.append(self.t_int_ms)
        rng, exposure_ms = self.rng, self.true_ms(self.exposures_ms.popleft())
        turns = rng.random() + np.arange(self.shape[0])[:, None] / 47
        light = self.mean_light(exposure_ms) * (1 + self.flicker * np.sin(2 * np.pi * turns))
        light = (light + self.stray) * self.response
        if self.log:  # So many DN for each decade.
            return self.log / self.gain * np.log10(1 + 1e4 * light)
        charge = rng.poisson((light * self.flux + self.dark_e_per_s / 1000) * exposure_ms)
        charge = np.minimum(charge + self.kept_e, self.well / (1 - self.lag))
        self.kept_e = self.lag * charge
        charge -= self.kept_e
        if self.ipc:
            wide = np.pad(charge, 1, "edge")
            around = wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]
            charge += self.ipc * (around - 4 * charge)
        charge *= 1 - self.bend * charge / self.well
        return charge - self.clamp * self.dark * exposure_ms / 1000

    def grab(self):
        self.grabs += 1
        noise_e = self.rng.normal(self.offset_e, self.read)
        noise_e += self.rng.normal(0, self.row_noise, (self.shape[0], 1))
        if self.hits:  # Particles in each frame.
            at = self.rng.integers(noise_e.size - 1, size=int(self.hits))
            noise_e.flat[np.add.outer(at, [0, 1])] += self.rng.uniform(500, 3000, (len(at), 2))
        gains = self.gain * (1 + self.balance * self.greens) if self.balance else self.gain
        values = self.black + self.drift * self.grabs + gains * (self.electrons() + noise_e)
        if self.dnl or self.missing:
            return np.searchsorted(self.edges, values).astype(np.uint16)
        return np.rint(values).clip(0, (1 << self.bits) - 1).astype(np.uint16)


class Lit(Steady):
    """The same, with a programmable lamp."""

    def set_light(self, level):
        self.light = level


class Fixed(Lit):
    """The same, with no exposure setting."""

    exposure = settings = None


def url(options="", name="Lit"):
    return f"py://physical:{name}?{options}"
