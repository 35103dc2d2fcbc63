"""A driver for a large sensor that costs little time or memory, so that the bench's own shows."""

import numpy as np

ROWS_AT_ONCE, NOISE_SAMPLES = 16, 1 << 21


class Camera:
    bits, simulated, delay_frames, timeout_s = 12, True, 0, 120

    def __init__(self, rows="1200", columns="1600", mosaic=""):
        self.shape, self.mosaic, self.light = (int(rows), int(columns)), mosaic, 0.0
        self._rng = rng = np.random.default_rng(0)
        self._noise = rng.standard_normal(NOISE_SAMPLES, np.float32)
        self._pattern = rng.integers(-127, 128, self.shape, np.int8)
        colours = [[0.6, 1], [1, 0.5]] if mosaic else np.ones((2, 2))
        self._colours = np.tile(np.float32(colours), (ROWS_AT_ONCE // 2, self.shape[1] // 2))

    def set_light(self, level):
        self.light = level

    def grab(self):
        frame, signal = np.empty(self.shape, np.uint16), 3600 * self.light * self._colours
        sigma = np.sqrt(9 + signal / 2)
        for top in range(0, len(frame), ROWS_AT_ONCE):
            pattern = self._pattern[top : top + ROWS_AT_ONCE]
            start, rows = self._rng.integers(NOISE_SAMPLES - pattern.size), len(pattern)
            values = self._noise[start : start + pattern.size].reshape(rows, -1) * sigma[:rows]
            values += pattern * (signal[:rows] / 4000 + 0.03) + (signal[:rows] + 100.5)
            frame[top : top + rows] = values.clip(0, 4095, out=values)
        frame[100:110, 100] = 20  # Dead.
        return frame
