"""Getting a clear view of the bead: dirt is taken out, and a second bead is waited for."""

import math

from calibration.errors import BeadLostError, BenchError
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.dirt import Finding, inspect, take_flat_field
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.searching import around_trap, no_frames
from tweezers_ctl.trials import FrameStatus

_INSPECT_EVERY_S = 10.0
_INSPECTION_LASTS_S = 60.0
_MOST_FLAT_FIELDS = 2  # What is still there after these moves with the bead.
_PART_THEM = "Switch the trap off until they part, or catch a single bead elsewhere."


class Clearing:
    """One spell of getting a clear view. Its waits end with the rig's patience, or at once."""

    def __init__(self, apparatus: Apparatus, patient: bool = True) -> None:
        self._apparatus, self._patient = apparatus, patient
        self._since_s: float | None = None
        self._inspected_at_s, self._flat_fields = -math.inf, 0
        self._finding: Finding | None = None
        self._told: set[str] = set()

    def field_is_due(self) -> bool:
        """Faint dust pulls the bead's position without a flag, so it has to be looked for."""
        apparatus = self._apparatus
        age_s = apparatus.time_s() - apparatus.sight.inspected_at_s
        return apparatus.acquisition.gets_images and age_s > _INSPECTION_LASTS_S

    def inspect_field(self, clear: bool) -> None:
        """Learn what the bead looks like, and take a flat field if the whole field needs one."""
        apparatus = self._apparatus
        for frame in apparatus.snapshots(around_trap(apparatus), 1):
            apparatus.sight.learn(frame, apparatus.aim_px)
        if self.inspect(clear, whole_field=True) is not Finding.NEIGHBOUR:
            apparatus.sight.inspected_at_s = apparatus.time_s()

    def inspect(self, clear: bool, whole_field: bool = False) -> Finding | None:
        apparatus = self._apparatus
        if apparatus.acquisition.gets_images:
            self._finding = inspect(apparatus, clear, whole_field)
        if self._finding is Finding.DIRT and self._flat_fields < _MOST_FLAT_FIELDS:
            self._flat_fields += 1
            if not apparatus.settings.tracking.flat_field:
                self._tell("dust on the image can bias the positions, since flat_field = false.")
            else:
                self._remove_dirt()
        self._inspected_at_s = apparatus.time_s()
        return self._finding

    def attend(self, seen: Positions) -> None:
        """After each look that was blemished. Raises `BenchError` once it has gone on too long."""
        apparatus, patience = self._apparatus, self._apparatus.settings.patience
        flat_field = apparatus.sight.tracker.flat_field
        if apparatus.time_s() - self._inspected_at_s > _INSPECT_EVERY_S:
            self.inspect(clear=False)
        if apparatus.sight.tracker.flat_field is not flat_field:
            return
        now_s = apparatus.time_s()
        self._since_s = now_s if self._since_s is None else self._since_s
        limit_s = patience.second_bead_s if seen.crowded else patience.frames_s
        if not self._patient or now_s - self._since_s >= limit_s:
            raise self._failure(seen, limit_s)
        if seen.crowded and self._finding is not Finding.DIRT:
            self._tell("a second bead is beside the first; waiting for it to leave.")

    def pause(self) -> None:
        """Time spent in a pause tries nobody's patience."""
        self._since_s = None

    def _remove_dirt(self) -> None:
        self._tell("the image has shadows of dust; the bead is carried aside for a flat field.")
        if take_flat_field(self._apparatus):
            self._finding = None
        else:
            self._tell("the flat field failed, so dust on the image can bias the positions.")

    def _failure(self, seen: Positions, limit_s: float) -> BenchError:
        apparatus = self._apparatus
        if self._finding is Finding.DIRT and not apparatus.settings.tracking.flat_field:
            return BenchError(
                "Dirt lies on the bead's image. Set flat_field = true under [tracking] in the rig "
                "file, clean the camera's window, or work at another place."
            )
        if not seen.count(FrameStatus.SECOND_BEAD):
            return no_frames(limit_s, seen)
        waited = f" It did not leave in second_bead_s = {limit_s:g}." * self._patient
        if self._finding is Finding.NEIGHBOUR or not apparatus.acquisition.gets_images:
            return BeadLostError(
                "A second bead has joined the first in the trap, or stays beside it."
                f"{waited} {_PART_THEM}"
            )
        return BeadLostError(
            f"The bead's image is not round: a second bead or dirt clings to it.{waited} "
            "Catch a single, clean bead."
        )

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._apparatus.report_fault(message)
