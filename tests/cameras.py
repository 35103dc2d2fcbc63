"""Made-up sensors with known faults, as drivers and as frames."""

import threading
from collections import deque

import numpy as np

BAYER = np.array([[0.55, 1], [1, 0.4]])
opened = []  # Every Camera that was made, for a test to reach.


class Camera:
    """12 bits. `delay` old frames follow a change of light, and `slow` one of a setting."""

    bits = 12
    settings = {"bias_v": (0.8, 0.2, 1.5), "rows_skipped": (0, 0, 9)}  # noqa: RUF012

    def __init__(self, **options):
        given = {"rows": 48, "columns": 64, "prnu": 0.02, "dsnu": 3, "noise": 2, "shot": 0.25}
        given |= {"full": 3900, "seed": 0, "full_well": 9999}
        self.mosaic = options.pop("mosaic", "")
        self.serial = options.pop("serial", "")
        self.of = lambda key: float((given | options).get(key, 0))
        self.shape = shape = int(self.of("rows")), int(self.of("columns"))
        self.rng = rng = np.random.default_rng(int(self.of("seed")))
        self.gain = rng.normal(1, self.of("prnu"), shape)
        self.bend = rng.normal(0, self.of("bend"), shape)
        self.offset = 100 + rng.normal(0, self.of("dsnu"), shape)
        self.offset += rng.normal(0, self.of("column_fpn"), shape[1])
        self.offset += rng.normal(0, self.of("row_fpn"), (shape[0], 1))
        self.colours = np.tile(BAYER, shape)[: shape[0], : shape[1]] if self.of("bayer") else 1
        self.level, self.bias_v, self.calls, self.threads = 0.6, 0.8, [], set()
        self.levels = deque([0.6] * int(self.of("delay")))
        self.biases = deque([0.8] * int(self.of("slow") or self.of("delay")))
        self.spoil = lambda frame: frame
        opened.append(self)

    def frame(self, level, bias_v=0.8):
        rng, (rows, columns) = self.rng, self.shape
        level *= 1 + self.of("flicker") * np.sin(rng.uniform(0, 2 * np.pi))
        signal = level * self.of("full") * self.colours * self.gain * (1 + self.bend * level)
        signal = signal + rng.normal(0, np.sqrt(self.of("shot") * signal))
        values = np.minimum(signal, self.of("full_well")) + self.offset + 100 * (bias_v - 0.8)
        values += rng.normal(0, self.of("noise"), self.shape) + rng.normal(0, self.of("common"))
        values += rng.normal(0, self.of("row_noise"), (rows, 1))
        values += rng.normal(0, self.of("column_noise"), columns)
        return np.rint(values).clip(0, 4095).astype(np.uint16)

    def frames(self, *levels, each=16):
        return np.array([self.frame(level) for level in levels for _ in range(each)])

    def grab(self):
        self.threads.add(threading.get_ident())
        self.levels.append(self.level)
        self.biases.append(self.bias_v)
        return self.spoil(self.frame(self.levels.popleft(), self.biases.popleft()))

    def set(self, name, value):
        self.threads.add(threading.get_ident())
        self.calls.append((name, value))
        setattr(self, name, value)

    def set_light(self, level):
        self.level = level

    def close(self):
        self.calls.append("close")


class Unlit(Camera):
    set_light = None


class Gentle(Camera):
    slews = {"bias_v": (0.1, 0.001), "rows_skipped": (2, 0)}  # noqa: RUF012


class Tunable(Camera):
    """Its noise is least, 2 LSB, in a slanting valley, and it saturates at high `b`.

    At low `a` it dies over a width of `fade`, and its noise with it.
    """

    settings = {"a": (0.8, 0.0, 1.0), "b": (0.3, 0.0, 1.0), "exposure_ms": (10.0, 0.1, 500.0)}  # noqa: RUF012
    a, b, exposure_ms, kept = 0.8, 0.3, 10.0, 0.0

    def noise_lsb(self, a, b):
        a, b = a - 0.55, b - 0.45
        return 2 * np.sqrt(1 + 60 * (a + b) ** 2 + 6 * (a - b) ** 2)

    def frame(self, level, bias_v=0.8):
        alive = np.clip((self.a - 0.3) / (self.of("fade") or 1e-9) + 1, 0, 1)
        self.kept += (level - self.kept) * (1 - self.of("lag"))
        signal = 200 * self.kept * self.exposure_ms + self.of("dark") * self.exposure_ms / 1000
        values = signal * self.gain + self.rng.normal(0, self.noise_lsb(self.a, self.b), self.shape)
        values = self.offset + alive * values + 5000 * (self.b > 0.8)
        return np.rint(values).clip(0, 4095).astype(np.uint16)


def url(options="", name="Camera"):
    return f"py://cameras:{name}?{options}"
