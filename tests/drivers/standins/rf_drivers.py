"""What an RF driver makes of the card's signals: rows of MHz, MHz and amplitude.

The signals are rows of the four outputs' volts, and then the state of the digital port.
"""

from dataclasses import dataclass

import numpy as np


class Vco:
    def drive(self, signals):
        x_volts, y_volts, volts = signals[:3]
        return np.array([57 + 5 * x_volts, 57 + 5 * y_volts, np.clip(volts / 5, 0, 1)])

    def park_at_home(self, card):
        card.volts[:2] = 5.0


@dataclass
class Dds:
    """Each axis has its line for each wired bit. Other bits are low, unless in `tied_high`."""

    bits: int = 15
    x_lines: tuple = tuple(enumerate(range(16, 31)))
    y_lines: tuple = tuple(enumerate(range(15)))
    enables: tuple = (15, 31)
    tied_high: tuple = ()

    def drive(self, signals):
        port = signals[4].astype(np.int64)
        tied = sum(2**bit for bit in self.tied_high)
        words = [
            tied + sum((port >> line & 1) << bit for bit, line in lines)
            for lines in (self.x_lines, self.y_lines)
        ]
        mhz = np.array(words) * 500 / 2**self.bits
        # Far from its band, the crystal diffracts nothing.
        lit = (np.abs(mhz - 82) < 30).all(axis=0)
        for line in self.enables:
            lit &= port >> line & 1 == 1
        return np.vstack([mhz, np.clip(signals[2] / 5, 0, 1) * lit])

    def park_at_home(self, card):
        word = round(82 / 500 * 2**self.bits)
        card.port = sum((word >> bit & 1) << line for bit, line in (*self.x_lines, *self.y_lines))
        card.port += sum(1 << line for line in self.enables)
