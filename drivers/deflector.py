"""The `Deflector` interface: a gap-free stream of beam positions, on the clock of the rig."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceSettingError

Floats = NDArray[np.float64]


class Beam(NamedTuple):
    """One state of the deflector. The amplitude is a fraction of the RF driver's full scale."""

    fx_mhz: float
    fy_mhz: float
    amplitude: float


@dataclass(frozen=True)
class SlotTiming:
    """How each position is spread over output samples: first dark ones, then lit ones."""

    sample_rate_hz: float = 20_000.0
    lit_samples: int = 1
    dark_samples: int = 1

    @property
    def samples_per_position(self) -> int:
        return self.lit_samples + self.dark_samples

    @property
    def position_period_s(self) -> float:
        return self.samples_per_position / self.sample_rate_hz

    @property
    def duty(self) -> float:
        return self.lit_samples / self.samples_per_position


@dataclass(frozen=True)
class DriveLimits:
    """What may be sent to the deflector."""

    centre_mhz: tuple[float, float]
    band_mhz: float
    max_amplitude: float

    def check(self, drive: Floats) -> None:
        """Refuse NaN and values out of range in rows of x frequency, y frequency, amplitude."""
        half_mhz = self.band_mhz / 2
        (x_mhz, y_mhz), lows, highs = self.centre_mhz, drive.min(axis=1), drive.max(axis=1)
        rows = (
            ("x frequency", x_mhz - half_mhz, x_mhz + half_mhz, " MHz"),
            ("y frequency", y_mhz - half_mhz, y_mhz + half_mhz, " MHz"),
            ("amplitude", 0.0, self.max_amplitude, ""),
        )
        for (name, least, most, unit), low, high in zip(rows, lows, highs, strict=True):
            if not (least <= low and high <= most):
                raise DeviceSettingError(
                    f"The deflector's {name} would be {low if low < least else high:.4g}{unit}, "
                    f"but the rig allows {least:g} to {most:g}{unit}. "
                    "Keep the trap nearer the centre of the field, or weaker."
                )


class DriveSource(Protocol):
    """A stretch of drive that is generated in chunks, on the feeder's thread."""

    @property
    def positions(self) -> int:
        """How many positions it lasts."""

    @property
    def rest(self) -> Beam:
        """What to hold afterwards."""

    def chunk(self, first: int, count: int) -> Floats:
        """Shape (3, count): x frequency, y frequency and amplitude from position `first` on."""


class Deflector(Protocol):
    """Steers the trap. Every method may be called from any thread."""

    @property
    def identity(self) -> str:
        """Model and serial number, which tie a calibration to this rig."""

    @property
    def timing(self) -> SlotTiming:
        """The timing in force. Read it after `start`, since a card may coerce the rate."""

    @property
    def latency_s(self) -> float:
        """The longest time from `play` to the first sample, if nothing else is queued."""

    def parked_beam(self) -> Beam | None:
        """Where the outputs were left before `start`, or None if that is not known.

        The amplitude is that of the static output, and 0 if it is dark.
        """

    def start(self, hold: Beam) -> None:
        """Stream `hold` until told otherwise. After a park the clock goes on, never back."""

    def play(self, source: DriveSource, not_before_s: float = 0.0) -> float:
        """Queue `source` after whatever is queued, and return the time of its first sample."""

    def cancel(self) -> tuple[Beam, float]:
        """Drop what is not yet buffered. Return the last lit beam, and from when it is held."""

    def time_s(self) -> float:
        """The sample clock now."""

    def check(self) -> None:
        """Raise the `DeviceError` that stopped the stream, if one did."""

    def park(self) -> None:
        """Stop the stream and leave a steady trap of like stiffness where the bead is."""

    def go_dark(self) -> None:
        """The emergency stop: blank the output at once. Nothing lights it again."""

    def close(self) -> None:
        """Park, unless dark or never started, and release the device. Safe to repeat."""
