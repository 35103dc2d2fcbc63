"""A camera behind Micro-Manager: here its demo camera, which makes noise under a photon flux.

pip install pymmcore mm-test-adapters
sensorbench --device py://sensorbench.resources.drivers.micromanager_camera:Camera

For a real camera, load your configuration file in `__init__`, and drop `set_light`.
"""

from typing import Any, ClassVar

DEVICE = "Camera"
EXPOSURE_MS = 10.0
FULL_SCALE_FLUX = 390  # Photons for each millisecond, which nearly fill 12 bits.


class Camera:
    name = "micro-manager-demo"
    simulated = True
    bits = 12
    settings: ClassVar = {"exposure_ms": (EXPOSURE_MS, 0.1, 1000.0)}

    def __init__(self, size: str = "256") -> None:
        import mm_test_adapters
        import pymmcore

        core = self._core = pymmcore.CMMCore()
        core.setDeviceAdapterSearchPaths([mm_test_adapters.device_adapter_path()])
        core.loadDevice(DEVICE, "DemoCamera", "DCam")
        core.initializeAllDevices()
        core.setCameraDevice(DEVICE)
        for name, value in {
            "PixelType": "16bit",
            "BitDepth": self.bits,
            "OnCameraCCDXSize": size,
            "OnCameraCCDYSize": size,
            "Mode": "Noise",
            "Offset": 100,
            "Photon Flux": FULL_SCALE_FLUX,
        }.items():
            core.setProperty(DEVICE, name, str(value))
        self._exposure_ms, self._level = EXPOSURE_MS, 0.0

    def grab(self) -> Any:
        # The demo's flux cannot be 0, so a shorter exposure stands in for a dimmer lamp.
        self._core.setExposure(self._exposure_ms * self._level)
        self._core.snapImage()
        return self._core.getImage()

    def set(self, name: str, value: float) -> None:
        self._exposure_ms = value

    def set_light(self, level: float) -> None:
        self._level = level

    def close(self) -> None:
        self._core.unloadAllDevices()
