"""The DDS as a make of deflector."""

from typing import TYPE_CHECKING

from drivers.dds.settings import DdsSettings
from drivers.dds.words import Axis, WordCoding
from drivers.deflector import Deflector
from drivers.make import Finding, Make, Wiring

if TYPE_CHECKING:
    from drivers.ni.deflector import NiDeflector


def _open(settings: DdsSettings, wiring: Wiring) -> Deflector:
    from drivers.ni.deflector import NiDeflector

    coding = WordCoding(settings, wiring.limits)
    return NiDeflector(settings, wiring.sync, wiring.timing, wiring.limits, wiring.origin_s, coding)


def _examine(settings: DdsSettings, deflector: "NiDeflector | None", finding: Finding) -> None:
    if deflector is None:
        return
    assert isinstance(deflector.coding, WordCoding)
    finding.figures["frequency_step_mhz"] = settings.step_mhz
    finding.facts.append(
        f"One step of the words is {1e3 * settings.step_mhz:.3g} kHz, and they are "
        f"{'' if settings.dither else 'not '}dithered."
    )
    finding.facts += [_wiring(axis, settings) for axis in deflector.coding.axes]


def _wiring(axis: Axis, settings: DdsSettings) -> str:
    """The card cannot see its wires, so say what they must be."""
    lowest, above = settings.lowest_bit, settings.lowest_bit + len(axis.lines)
    text = (
        f"Bit {lowest} of {axis.name} must be on line {axis.lines[0]}, and bit {above - 1} on "
        f"line {axis.lines[-1]}."
    )
    high = [str(bit) for bit in range(above, settings.word_bits) if axis.tied >> bit - lowest & 1]
    if high:
        return f"{text} Of the bits without a line, tie {', '.join(high)} high and the rest low."
    return (
        f"{text} Tie the bits without a line low." if len(axis.lines) < settings.word_bits else text
    )


NI_DDS = Make("deflector", DdsSettings, _open, _examine)
