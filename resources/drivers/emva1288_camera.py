"""The simulated camera of emva1288, the standard's reference implementation.

pip install --no-deps emva1288
sensorbench --device "py://sensorbench.resources.drivers.emva1288_camera:Camera?prnu=0.02"
"""

from typing import Any, ClassVar

import numpy as np

FULL_WELL_E = 20_000  # More than the converter holds, so that it is the converter that saturates.
EXPOSURE_MS = 10.0


class Camera:
    name = "emva1288-camera"
    simulated = True
    delay_frames = 0
    bits = 12
    settings: ClassVar = {"exposure_ms": (EXPOSURE_MS, 0.5, 500.0)}

    def __init__(
        self,
        gain: str = "0.25",  # DN/e-
        prnu: str = "0.01",
        dsnu: str = "4",  # e-
        rows: str = "120",
        columns: str = "160",
        seed: str = "0",
    ) -> None:
        # It was written for numpy 1.
        vars(np).setdefault("asfarray", lambda values: np.asarray(values, dtype=float))
        from emva1288.camera import Camera as Simulated

        rng, shape = np.random.default_rng(int(seed)), (int(rows), int(columns))
        self._camera = Simulated(
            bit_depth=self.bits,
            height=shape[0],
            width=shape[1],
            K=float(gain),
            K_min=float(gain),  # It takes the nearest of its steps, and this is the first.
            blackoffset=64,
            u_esat=max(FULL_WELL_E, 5000 / float(gain)),
            exposure=EXPOSURE_MS * 1e6,
            prnu=rng.normal(1, float(prnu), shape),
            dsnu=rng.normal(0, float(dsnu), shape),
            seed=int(seed),
        )
        self._full_scale = self._camera.get_radiance_for(mean=2**self.bits - 1)
        self._level = 0.0

    def grab(self) -> Any:
        return self._camera.grab(self._level * self._full_scale)

    def set(self, name: str, value: float) -> None:
        self._camera.exposure = value * 1e6

    def set_light(self, level: float) -> None:
        self._level = level
