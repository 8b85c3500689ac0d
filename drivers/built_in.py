"""The makes that come with the program. A vendor's library is imported only to open its device."""

from drivers.absent import NoDeflector, NoHeater
from drivers.basler.examination import examine as examine_basler
from drivers.camera import Camera
from drivers.dds.make import NI_DDS
from drivers.deflector import Deflector
from drivers.heater import Heater
from drivers.make import Make, Wiring
from drivers.settings import CameraSettings, DeflectorSettings, HeaterSettings
from drivers.verdi.make import VERDI


def _open_ni(settings: DeflectorSettings, wiring: Wiring) -> Deflector:
    from drivers.ni.deflector import NiDeflector

    return NiDeflector(settings, wiring.sync, wiring.timing, wiring.limits, wiring.origin_s)


def _open_basler(settings: CameraSettings, wiring: Wiring) -> Camera:
    from drivers.basler.camera import BaslerCamera

    if not isinstance(absent := wiring.deflector, NoDeflector):
        return BaslerCamera(settings, wiring.sync, wiring.pulses)
    camera = BaslerCamera(settings, wiring.sync, None, own_clock_from_s=absent.time_s())
    assert camera.own_clock
    absent.clock = camera.own_clock.time_s
    return camera


def _open_okolab(settings: HeaterSettings, wiring: Wiring) -> Heater:
    if not settings.zones:
        return NoHeater()
    from drivers.okolab.heater import OkolabHeater

    return OkolabHeater(settings)


BUILT_IN = {
    "ni": Make("deflector", DeflectorSettings, _open_ni),
    "ni-dds": NI_DDS,
    "basler": Make("camera", CameraSettings, _open_basler, examine_basler),
    "okolab": Make("heater", HeaterSettings, _open_okolab),
    "verdi": VERDI,
}
