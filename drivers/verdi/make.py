"""The Verdi as a make of laser."""

from typing import TYPE_CHECKING

from drivers.laser import Laser
from drivers.make import Finding, Make, Wiring
from drivers.verdi.settings import VerdiSettings

if TYPE_CHECKING:
    from drivers.verdi.laser import VerdiLaser


def _open(settings: VerdiSettings, wiring: Wiring) -> Laser:
    from drivers.verdi.laser import VerdiLaser

    return VerdiLaser(settings)


def _examine(settings: VerdiSettings, laser: "VerdiLaser | None", finding: Finding) -> None:
    if laser is None or (reading := laser.read()).state == "unknown":
        return
    health = laser.health()
    finding.facts.append(
        f"The key is {'on' if health.key_on else 'at standby'}. The doubling crystal is at "
        f"{health.crystal_c:.1f} °C, and the baseplate at {health.baseplate_c:.1f} °C."
    )
    if health.past_faults:
        finding.facts.append(f"Faults since it was last switched on: {health.past_faults}.")
    if reading.state == "fault" or reading.warming:
        finding.facts.append("Leave its mains on: the crystal must not cool uncontrolled.")


VERDI = Make("laser", VerdiSettings, _open, _examine)
