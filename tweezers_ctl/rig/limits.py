"""The checks that a sequence passes, whole, before its first sample goes out."""

import numpy as np

from calibration.bench import Steering
from protocols.bead import Bead
from protocols.errors import ProtocolError
from protocols.response import Response
from protocols.sequence import TrapSequence
from tweezers_ctl.settings.rig import RigSettings

LONGEST_DARK_S = 5.0
_ROUNDING_UM = 1e-6
_STRONGEST = 100.0


def check_field(sequence: TrapSequence, rig: RigSettings, what: str) -> None:
    lowest_um, highest_um = sequence.corners_um
    farthest_um = max(*highest_um, *lowest_um, key=abs)
    if abs(farthest_um) > rig.field_um + _ROUNDING_UM:
        raise ProtocolError(
            f"{what} puts the trap at {farthest_um:.2f} µm, but the deflector reaches "
            f"±{rig.field_um:.1f} µm. Keep the protocol nearer the middle of the field."
        )


def check_strength(sequence: TrapSequence, steering: Steering, rig: RigSettings, what: str) -> None:
    """Refuse a strength that needs more than the greatest amplitude."""
    cap = rig.deflector.max_amplitude
    beyond = steering.drive(sequence.x_um, sequence.y_um, sequence.strength)[2] > cap
    if beyond.any():
        knot = np.argmax(sequence.strength * beyond)
        tried = np.arange(100 * min(sequence.strength[knot], _STRONGEST)) / 100
        x_um, y_um = (np.full(tried.size, um[knot]) for um in (sequence.x_um, sequence.y_um))
        most = tried[steering.drive(x_um, y_um, tried)[2] <= cap].max()
        raise ProtocolError(
            f"{what} needs {sequence.strength[knot]:g} times the working stiffness, but "
            f"max_amplitude = {cap:g} gives {most:g} times at most. "
            "Use a smaller strength, or a lower amplitude in the rig file."
        )


def check_sequence(sequence: TrapSequence, bead: Bead, rig: RigSettings, what: str) -> None:
    """Refuse a sequence that leaves the field, outruns the bead or lets it sink."""
    check_field(sequence, rig, what)
    lag_um = Response.of(bead, sequence).largest_lag_um
    if lag_um > rig.max_lag_um + _ROUNDING_UM:
        raise ProtocolError(
            f"{what} leaves the bead {lag_um:.3f} µm behind the trap, whose force is known only to "
            f"max_lag_um = {rig.max_lag_um:g}. Use a longer duration or a shorter distance."
        )
    if not sequence.strength[0]:
        raise ProtocolError(
            f"{what} begins with the trap off, so the bead would sink during the hold. "
            "Begin with a strength above 0, and jump to 0 at time 0."
        )
    if (dark_s := sequence.longest_dark_s()) > LONGEST_DARK_S:
        raise ProtocolError(
            f"{what} leaves the trap off for {dark_s:g} s, in which the bead would sink. "
            f"Use at most {LONGEST_DARK_S:g} s."
        )
