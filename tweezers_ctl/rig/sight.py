"""What the rig knows of its images: the bead's size and polarity, and the flat field."""

import math

import numpy as np

from calibration.flat_field import FlatField
from protocols.sequence import Floats, Point
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.tracking.finding import find_beads
from tweezers_ctl.tracking.survey import survey_beads
from tweezers_ctl.tracking.tracker import Tracker
from tweezers_ctl.trials import RawFrame

_SIZE_DOUBT = 2.5  # A ring may be this many times larger or smaller than the nominal bead.
_NEAR_ENOUGH = 0.1
_WEAKEST_SHARE = 0.4


class Sight:
    """Makes the rig's tracker. What the rig file leaves open is learnt from an image.

    Attributes:
        knows_bead: Whether an image has shown what a bead looks like.
        inspected_at_s: When the whole field was last searched for dust.
    """

    def __init__(self, settings: RigSettings, pixel_size_um: float) -> None:
        self.knows_bead, self.inspected_at_s = False, -math.inf
        self._settings, self._ring_um = settings.tracking, settings.ring_diameter_um
        self._expected_px = self._ring_um / pixel_size_um
        self._seen_px: float | None = None
        self._dark_centre = self._settings.bead_image == "dark_centre"
        self._flat_field: FlatField | None = None
        self.tracker = self._new_tracker()

    def rescale(self, pixel_size_um: float) -> None:
        self._expected_px = self._ring_um / pixel_size_um
        self.tracker = self._new_tracker()

    def use_flat_field(self, flat_field: FlatField) -> None:
        if self._settings.flat_field:
            self._flat_field, self.inspected_at_s = flat_field, -math.inf
            self.tracker = self._new_tracker()

    def learn(self, frame: RawFrame, near_px: Point) -> None:
        """Take after the clear bead that is nearest to a place on the sensor, if there is one."""
        bead_image, fixed = self._settings.bead_image, self._settings.ring_diameter_um is not None
        doubt = 1.0 if fixed else _SIZE_DOUBT
        beads = survey_beads(
            frame.image,
            (self._expected_px / doubt, self._expected_px * doubt),
            None if bead_image == "auto" else self._dark_centre,
        )
        if not beads:
            return
        x_px, y_px = near_px[0] - frame.offset_px[0], near_px[1] - frame.offset_px[1]
        bead = min(
            (bead for bead in beads if bead.strength > _WEAKEST_SHARE * beads[0].strength),
            key=lambda bead: math.hypot(bead.x_px - x_px, bead.y_px - y_px),
        )
        self._dark_centre, known_px = bead.dark_centre, self.tracker.diameter_px
        if not fixed:
            # Keeping a size that will do keeps the camera's region, and the positions, as they are.
            will_do = abs(bead.diameter_px / known_px - 1) < _NEAR_ENOUGH
            self._seen_px = known_px if will_do else bead.diameter_px
        self.knows_bead, self.tracker = True, self._new_tracker()

    def beads_px(self, frame: RawFrame) -> Floats:
        """Shape (k, 2): every bead of the known kind, in sensor pixels."""
        found = find_beads(frame.image, self.tracker.diameter_px, self._dark_centre)
        return np.asarray(found + frame.offset_px)

    def _new_tracker(self) -> Tracker:
        return Tracker(
            self._seen_px or self._expected_px,
            dark_centre=self._dark_centre,
            cut_rows=True,
            flat_field=self._flat_field,
        )
