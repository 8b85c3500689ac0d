"""Between frequencies and the states of the card's digital port."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.dds.settings import DdsSettings
from drivers.deflector import Beam, DriveLimits, Floats
from drivers.errors import DeviceSettingError
from drivers.ni.volts import Signals, amplitude_of, amplitude_volts

Counts = NDArray[np.int64]


class Axis:
    """One frequency word, counted in steps of its lowest wired bit.

    Attributes:
        tied: The bits above the wired ones, which the whole band shares.
    """

    def __init__(self, name: str, settings: DdsSettings, centre_mhz: float, band_mhz: float):
        lines = {"x": settings.x_lines, "y": settings.y_lines}[name]
        self.name, self._step_mhz = name, settings.step_mhz
        self.lines = lines if settings.bit_order == "lowest_first" else lines[::-1]
        low_mhz, high_mhz = centre_mhz - band_mhz / 2, centre_mhz + band_mhz / 2
        band = f"The {name} band is {low_mhz:g} to {high_mhz:g} MHz"
        if not 0 < low_mhz < high_mhz < settings.reference_mhz / 2:
            raise DeviceSettingError(
                f"{band}, but a DDS gives only up to half of its clock, and "
                f"hardware.deflector.reference_mhz is {settings.reference_mhz:g}. Correct either."
            )
        # Rounded inwards, so that dither never leaves the band.
        self._least = math.ceil(low_mhz / self._step_mhz)
        self._most = math.floor(high_mhz / self._step_mhz)
        if self._most <= self._least:
            raise DeviceSettingError(
                f"{band}, but one step of the DDS is {self._step_mhz:.3g} MHz. Lower "
                "hardware.deflector.lowest_bit, and wire the bits from there on."
            )
        changing = (self._least ^ self._most).bit_length()
        if changing > len(lines):
            top = settings.lowest_bit + changing - 1
            raise DeviceSettingError(
                f"{band}, in which bits up to {top} change, but the {len(lines)} {name}_lines end "
                f"at bit {settings.lowest_bit + len(lines) - 1}. Wire them from bit "
                f"{top + 1 - len(lines)} on, and set hardware.deflector.lowest_bit to that."
            )
        self.tied = self._least >> len(lines) << len(lines)
        self._owed = 0.5
        # A table for each byte of the word: a call for each bit would cost the feeder its lead.
        bits = np.arange(256)[:, None] >> np.arange(8) & 1
        bytes_lines = (self.lines[first : first + 8] for first in range(0, len(lines), 8))
        self._tables = [
            (bits[:, : len(some)] << np.array(some)).sum(axis=1).astype(np.uint32)
            for some in bytes_lines
        ]

    def nearest(self, mhz: Floats) -> Counts:
        return np.rint(self._steps(mhz)).astype(np.int64)

    def dithered(self, mhz: Floats) -> Counts:
        """Each rounding error is carried to the next position, so no sum of them reaches a step."""
        steps = self._steps(mhz)
        below = np.floor(steps)
        owed = self._owed + np.cumsum(steps - below)
        paid = np.floor(owed)
        self._owed = float(owed[-1] - paid[-1])
        return np.asarray(below + np.diff(paid, prepend=0.0)).astype(np.int64)

    def to_port(self, counts: Counts) -> NDArray[np.uint32]:
        port = np.zeros(len(counts), np.uint32)
        for byte, table in enumerate(self._tables):
            port |= table[counts >> 8 * byte & 255]
        return port

    def to_mhz(self, port: int) -> float | None:
        """None outside the band."""
        count = self.tied + sum((port >> line & 1) << bit for bit, line in enumerate(self.lines))
        return count * self._step_mhz if self._least <= count <= self._most else None

    def _steps(self, mhz: Floats) -> Floats:
        return np.clip(mhz / self._step_mhz, self._least, self._most)


class WordCoding:
    """Implements `drivers.ni.volts.Coding`."""

    driver = " with a DDS"

    def __init__(self, settings: DdsSettings, limits: DriveLimits) -> None:
        self._settings, self._limits = settings, limits
        self.axes = [
            Axis(name, settings, centre_mhz, limits.band_mhz)
            for name, centre_mhz in zip("xy", limits.centre_mhz, strict=True)
        ]
        self._enable_mask = sum(1 << line for line in settings.enable_lines)
        self._enabled = self._enable_mask if settings.enable_level == "high" else 0

    def encode(self, samples: Floats, samples_per_position: int | None = None) -> Signals:
        self._limits.check(samples)
        stride = samples_per_position or 1
        dither = self._settings.dither and samples_per_position is not None
        port = np.full(samples.shape[1] // stride, self._enabled, np.uint32)
        # One word for a whole position, so that it changes only as the light goes off.
        for axis, mhz in zip(self.axes, samples[:2, ::stride], strict=True):
            port |= axis.to_port(axis.dithered(mhz) if dither else axis.nearest(mhz))
        return Signals(amplitude_volts(samples[2], self._settings), np.repeat(port, stride))

    def decode(self, volts: Floats, port: int) -> Beam | None:
        x_mhz, y_mhz = (axis.to_mhz(port) for axis in self.axes)
        if x_mhz is None or y_mhz is None or port & self._enable_mask != self._enabled:
            return None
        return Beam(x_mhz, y_mhz, amplitude_of(volts[0], self._settings, self._limits))
