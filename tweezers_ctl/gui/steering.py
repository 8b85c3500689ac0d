"""Joins a `SampleView` to the session: its clicks move the trap, and it shows where that is."""

import math

from PyQt6.QtCore import Qt

from protocols.sequence import Point
from tweezers_ctl.gui.sample_view import Marks, SampleView
from tweezers_ctl.gui.widgets import logged, set_tip
from tweezers_ctl.session.live import Samples
from tweezers_ctl.session.session import Session

_LONGEST_LEAD_UM = 0.5


class SteeringView(SampleView):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.pointed.connect(self._point)
        self.nudged.connect(self._nudge)
        self.setCursor(Qt.CursorShape.CrossCursor)
        set_tip(self, "Click or drag to move the trap. Arrow keys: 0.1 µm, with Shift 1 µm.")

    def mark(self, samples: Samples) -> None:
        """Mark the trap and the bead as in the first of these samples."""
        session, diameter_um = self._session, self._session.settings.nominal.diameter_um
        self.marks = marks = Marks(bead_diameter_um=diameter_um)
        if len(samples) and session.state == "ready":
            now = samples[0]
            marks.trap_um = self._seen_um((now["trap_x_um"], now["trap_y_um"]))
            marks.lit = bool(now["strength"])
            marks.target_um = self._seen_um(session.target_um) if session.free else None
            if math.isfinite(now["x_um"]):
                marks.beads_um = [(now["x_um"], now["y_um"])]
        self.update()

    def _seen_um(self, at_um: Point, sign: int = 1) -> Point:
        """Where the camera sees a trap that is sent there, which differs while the map is rough."""
        rig = self._session.rig
        x_um, y_um = rig.status.map_error_um if rig else (0.0, 0.0)
        return at_um[0] + sign * x_um, at_um[1] + sign * y_um

    def _point(self, x_um: float, y_um: float) -> None:
        self._move(self._seen_um((x_um, y_um), -1))

    def _nudge(self, right_um: float, down_um: float, held: bool) -> None:
        rig, (x_um, y_um) = self._session.rig, self._session.target_um
        # A key that is held down must not send the target far ahead of the trap.
        if rig and not (held and math.dist((x_um, y_um), rig.position_um) > _LONGEST_LEAD_UM):
            self._move((x_um + right_um, y_um + down_um))

    def _move(self, to_um: Point) -> None:
        if self._session.can("deflector"):
            with logged(self._session.log):
                self._session.move_trap(to_um)
