"""Playing one sequence for the record, and judging whether a fault spoiled it."""

from dataclasses import dataclass

import numpy as np

from protocols.sequence import TrapSequence
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.recovery import ESCAPED_DIAMETERS
from tweezers_ctl.trials import FrameStatus

TAIL_S = 0.1
"""Frames are kept at least this long after the end, which covers any delay of the camera."""

_LONGEST_DELAY_S = 0.03
_USUAL_GAP_FRAMES = 4
_LOOK_IN_EVERY_S = 4.0
_UNSEEN_S = 0.1
_OUT_OF_THE_TRAP = "the bead was out of the trap"


@dataclass(frozen=True, eq=False)
class Take:
    """The frames of a sequence and of the hold before it. `spoiled` says why it is of no use."""

    start_s: float
    seen: Positions
    spoiled: str


def play_take(
    apparatus: Apparatus,
    sequence: TrapSequence,
    hold_s: float,
    max_gap_s: float | None = None,
    keep_images: bool = False,
) -> Take:
    """Play `sequence` once the trap, already at its start, has rested for `hold_s`."""
    apparatus.camera_region.cover([sequence], apparatus.bead)
    restarts, queued_s = apparatus.restarts, apparatus.time_s()
    if apparatus.trap.strength != sequence.strength[0]:  # The hold belongs to this sequence.
        apparatus.play(TrapSequence.hold(sequence.start_um, 0.0, float(sequence.strength[0])))
    start_s = apparatus.play(sequence, apparatus.trap.rests_from_s + hold_s)
    # However short the hold or slow the camera, frames must lie on both sides of the sequence.
    margin_s = max(TAIL_S, _LONGEST_DELAY_S + 2 / apparatus.camera_region.frame_rate_hz)
    kept_from_s, end_s = start_s - max(hold_s, margin_s), start_s + sequence.duration_s + margin_s
    parts: list[Positions] = []
    spoiled, reached_s = "", queued_s
    apparatus.acquisition.keep_images = keep_images
    try:
        # A long take is looked in on, so that a lost bead is recaptured before it sinks.
        while reached_s < end_s and not spoiled:
            reached_s = min(reached_s + _LOOK_IN_EVERY_S, end_s)
            parts.append(apparatus.wait_until(reached_s).split_at(kept_from_s)[1])
            underflow = apparatus.restarts != restarts
            spoiled = (
                "underflow" if underflow else _bead_fault(apparatus, parts[-1], sequence, start_s)
            )
            if apparatus.light.disturbance(queued_s) and not spoiled:
                apparatus.trap.halt()  # The trap must not run away from a bead in the dark.
                break
    finally:
        apparatus.acquisition.keep_images = False
    seen = Positions.join(parts)
    began_s, light = min(queued_s, start_s - hold_s), apparatus.light
    if spoiled:
        apparatus.trap.halt()
        spoiled = (spoiled == _OUT_OF_THE_TRAP and light.recent_outage()) or spoiled
    elif unsteady := light.disturbance(began_s, fresh=True):
        spoiled = unsteady
    elif apparatus.temperature.bad_at_s >= began_s:
        spoiled = apparatus.temperature.problem
    else:
        spoiled = _gap(apparatus, seen, start_s, start_s + sequence.duration_s, max_gap_s)
    if not spoiled:
        apparatus.note_map_error(seen, sequence, start_s)
    return Take(start_s, seen, spoiled)


def _bead_fault(
    apparatus: Apparatus, seen: Positions, sequence: TrapSequence, start_s: float
) -> str:
    if seen.crowded:
        return "a second bead was in view"
    unseen = seen.count(FrameStatus.NO_BEAD, FrameStatus.AT_EDGE)
    strays_um = np.hypot(*apparatus.strays_um(seen, sequence, start_s))
    escaped = strays_um.max(initial=0) > ESCAPED_DIAMETERS * apparatus.settings.nominal.diameter_um
    if escaped or unseen > _UNSEEN_S * apparatus.camera_region.frame_rate_hz:
        return _OUT_OF_THE_TRAP
    return ""


def _gap(
    apparatus: Apparatus, seen: Positions, start_s: float, end_s: float, max_gap_s: float | None
) -> str:
    """The longest time without a trusted frame that reaches into the sequence, if too long."""
    period_s = 1 / apparatus.camera_region.frame_rate_hz
    trusted_s = np.concatenate([[-np.inf], seen.time_s[seen.ok], [np.inf]])
    first = np.searchsorted(trusted_s, start_s - period_s) - 1
    last = np.searchsorted(trusted_s, end_s + _LONGEST_DELAY_S)
    longest_s = np.diff(trusted_s[first : last + 1]).max()
    if longest_s <= (max_gap_s or _USUAL_GAP_FRAMES * period_s) + period_s / 2:
        return ""
    lost = len(seen) - np.count_nonzero(seen.ok)
    return f"a gap in the frames ({lost} dropped or untrusted)"
