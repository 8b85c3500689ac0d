"""An outside package's camera: 12 bits, with the simulated one as its sensor."""

from dataclasses import replace

from pydantic import Field

from tweezers_ctl import DeviceError, DeviceSettings, Make


class AcmeSettings(DeviceSettings):
    serial: int = Field(1, ge=1)
    bit_depth: int = 12


class AcmeCamera:
    def __init__(self, settings, wiring):
        if wiring.simulated is None:
            raise DeviceError("No Acme camera is plugged in.")
        self.identity, self._light = f"Acme {settings.serial}", wiring.simulated

    def read(self, timeout_s):
        frames = self._light.read(timeout_s)
        return replace(frames, images=[16 * image.astype("u2") for image in frames.images])

    def __getattr__(self, name):
        return getattr(self._light, name)


def examine(settings, camera, finding):
    finding.figures["serial"] = settings.serial


ACME = Make("camera", AcmeSettings, AcmeCamera, examine)
