"""Why the tracker distrusts the image of a bead, in words."""

import numpy as np
from scipy.ndimage import map_coordinates

from tweezers_ctl.trials import FrameStatus
from tweezers_ctl.videos.frames import Glimpse

_SPOKES = 48
_RADII = np.linspace(0.1, 1.5, 15)
_CLIPPED_SHARE = 0.25
_LOPSIDED_SHARE = 0.6
_SIDES = ("right", "bottom", "left", "top")
REASONS = {
    FrameStatus.MISSING: "could not be read",
    FrameStatus.NO_BEAD: "did not show the bead",
    FrameStatus.AT_EDGE: "had the bead cut by the edge",
    FrameStatus.SECOND_BEAD: "had a second bead or dirt on the bead",
    FrameStatus.POOR_IMAGE: "showed the bead too poorly, for noise or a speck",
}


def reason(view: Glimpse, diameter_px: float) -> str:
    """Completes "3 of 10 frames ...", for example."""
    image, spot, (x_px, y_px) = view.image, view.spot, view.place_in_image_px
    spoilt = spot.status in (FrameStatus.POOR_IMAGE, FrameStatus.SECOND_BEAD)
    if not spoilt or np.isnan(x_px):
        return REASONS[spot.status]
    grid = np.outer(np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES), _RADII * diameter_px / 2)
    places = [y_px + grid.imag, x_px + grid.real]
    polar = map_coordinates(image.astype(np.float32), places, order=1, mode="nearest")
    if np.mean(polar >= np.nanmax(image)) > _CLIPPED_SHARE:
        return "were overexposed"
    # Light from one side makes each circle vary once on the way round; a neighbour is sharper.
    harmonics = np.fft.rfft(polar, axis=0)[1:]
    power = np.sum(np.abs(harmonics) ** 2, axis=1)
    if power[0] > _LOPSIDED_SHARE * power.sum():
        side = _SIDES[round(-np.angle(harmonics[0].sum()) / (np.pi / 2)) % 4]
        return (
            f"showed a lopsided bead, brighter at the {side}, as if lit from one side (centre the "
            "lamp and the condenser)"
        )
    return REASONS[spot.status]
