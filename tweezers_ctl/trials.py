"""What an experiment asks the rig to play, and what comes back."""

import re
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drivers.camera import Image
from protocols.bead import Bead
from protocols.sequence import Floats, Point, TrapSequence

_UNITS = {"um": "µm", "nm": "nm", "s": "s", "hz": "Hz", "kt": "kT", "over_tc": "tc"}
_KEY = re.compile(rf"\b([a-z]\w*?)_({'|'.join(_UNITS)}) = (-?[\d.]+(?:e[-+]\d+)?)")


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One point of a sweep. Each repetition plays every leg once, in order.

    Attributes:
        label: Names the setting in the user's own keys, such as "u0_um = 0.5, tf_s = 0.6".
        legs: The sequences by direction ("forward", "backward"), from the experiment's centre.
        hold_s: The rest at the place and strength of a leg's first knot.
        parameters: Plain JSON values that the analysis needs; stored with the run.
        max_gap_s: A longer time without a trusted frame during a leg spoils the trial. None means
            four frame periods.
    """

    label: str
    legs: dict[str, TrapSequence]
    repetitions: int
    hold_s: float
    parameters: dict[str, Any] = field(default_factory=dict)
    max_gap_s: float | None = None

    @property
    def title(self) -> str:
        """The label for a reader, with symbols and units: "u0 = 0.5 µm, tf = 1.65 tc"."""
        return _KEY.sub(lambda key: f"{key[1]} = {key[3]} {_UNITS[key[2]]}", self.label)

    @property
    def trials(self) -> int:
        return self.repetitions * len(self.legs)

    def holds_at_working_strength(self, direction: str) -> bool:
        """Only such a hold can be compared with the calibrated trap."""
        return bool(self.legs[direction].strength[0] == 1)


class FrameStatus(IntEnum):
    """Whether a frame's position can be trusted, and if not, why. Stored in run files."""

    OK = 0
    MISSING = 1
    REGION_MOVING = 2
    NO_BEAD = 3
    AT_EDGE = 4
    SECOND_BEAD = 5
    POOR_IMAGE = 6


class RawFrame(NamedTuple):
    """An image, the stamp of its first row, and the left and top of its region."""

    time_s: float
    offset_px: tuple[int, int]
    image: Image


@dataclass(frozen=True, eq=False)
class Trial:
    """One leg as it was played, with the hold before it and a short tail after it.

    The arrays have one entry for each frame period, lost frames included; positions are NaN unless
    the status is OK.

    Attributes:
        number: Counts the trials of the run from 0, rejected ones too.
        rejected: Why the trial is left out of averages; empty for a good trial.
        start_s: The bench time at which the leg began.
        t_s: When the bead was at each position, from `start_s`, corrected for the measured delay.
        x_um: From the experiment's centre, like the legs. `centred` takes the drift off.
        bead: With the κ and γ of this trial's own time.
        drift_um: How far the trap then was from where it was sent, along x and y.
    """

    number: int
    setting: int
    repetition: int
    direction: str
    rejected: str
    start_s: float
    t_s: Floats
    x_um: Floats
    y_um: Floats
    status: NDArray[np.uint8]
    bead: Bead | None = None
    drift_um: Point = (0.0, 0.0)

    def centred(self) -> Self:
        """With the positions that a trap without drift would have given."""
        x_um, y_um = self.x_um - self.drift_um[0], self.y_um - self.drift_um[1]
        return replace(self, x_um=x_um, y_um=y_um, drift_um=(0.0, 0.0))

    @property
    def ok(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == FrameStatus.OK.value)
