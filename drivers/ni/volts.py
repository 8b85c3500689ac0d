"""Between the deflector's units and the signals on the card's outputs."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.deflector import Beam, DriveLimits, Floats
from drivers.errors import DeviceSettingError
from drivers.settings import CardSettings, DeflectorSettings

# Reading an output back is good to a few millivolts.
_READ_BACK_VOLTS = 0.02


class Signals(NamedTuple):
    """One C-contiguous row of volts for each output, and any states of the digital port."""

    volts: Floats
    port: NDArray[np.uint32] | None = None


class Coding(Protocol):
    """What an RF driver takes. It is the last check before the card, which lets NaN through."""

    @property
    def driver(self) -> str:
        """Ends the deflector's identity, since a calibration holds for one RF driver only."""

    def encode(self, samples: Floats, samples_per_position: int | None = None) -> Signals:
        """Rows of MHz, MHz and amplitude: the next part of a stream, or with None a steady one."""

    def decode(self, volts: Floats, port: int) -> Beam | None:
        """The beam behind signals that were read back; None if this rig cannot have left them."""


class VoltCoding:
    """The `Coding` of an analog driver."""

    driver = ""

    def __init__(self, settings: DeflectorSettings, limits: DriveLimits) -> None:
        self._settings, self._limits = settings, limits
        self._curves = (settings.x_scale, settings.y_scale)
        for axis, curve, centre_mhz in zip("xy", self._curves, limits.centre_mhz, strict=True):
            low_mhz, high_mhz = centre_mhz - limits.band_mhz / 2, centre_mhz + limits.band_mhz / 2
            if low_mhz < curve.mhz[0] - 1e-9 or high_mhz > curve.mhz[-1] + 1e-9:
                raise DeviceSettingError(
                    f"The {axis} band is {low_mhz:g} to {high_mhz:g} MHz, but "
                    f"hardware.deflector.{axis}_scale covers {curve.mhz[0]:g} to "
                    f"{curve.mhz[-1]:g} MHz. Extend the scale, or narrow the band."
                )

    def encode(self, samples: Floats, samples_per_position: int | None = None) -> Signals:
        self._limits.check(samples)
        volts = np.empty((len(self._settings.outputs), samples.shape[1]))
        for row, curve in enumerate(self._curves):
            volts[row] = np.interp(samples[row], curve.mhz, curve.volts)
        volts[2:] = amplitude_volts(samples[2], self._settings)
        return Signals(volts)

    def decode(self, volts: Floats, port: int) -> Beam | None:
        if np.abs(volts).max() < _READ_BACK_VOLTS:
            return None  # A card that has just been switched on.
        frequencies = []
        half_mhz = self._limits.band_mhz / 2
        for value, curve, centre in zip(volts, self._curves, self._limits.centre_mhz, strict=False):
            low, high = np.interp([centre - half_mhz, centre + half_mhz], curve.mhz, curve.volts)
            if not low - _READ_BACK_VOLTS <= value <= high + _READ_BACK_VOLTS:
                return None
            mhz = float(np.interp(value, curve.volts, curve.mhz))
            frequencies.append(min(max(mhz, centre - half_mhz), centre + half_mhz))
        amplitude = amplitude_of(volts[2], self._settings, self._limits)
        return Beam(frequencies[0], frequencies[1], amplitude)


def amplitude_volts(amplitude: Floats, settings: CardSettings) -> Floats:
    """One C-contiguous row for each amplitude output."""
    volts = settings.dark_volts + (settings.full_scale_volts - settings.dark_volts) * amplitude
    return np.tile(volts, (len(settings.amplitude_outputs), 1))


def amplitude_of(read_volts: float, settings: CardSettings, limits: DriveLimits) -> float:
    span = settings.full_scale_volts - settings.dark_volts
    amplitude = float(read_volts - settings.dark_volts) / span
    return 0.0 if amplitude < _READ_BACK_VOLTS / abs(span) else min(amplitude, limits.max_amplitude)
