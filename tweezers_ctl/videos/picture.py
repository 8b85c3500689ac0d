"""The picture of `tweezers track`: what was followed, and where it went."""

import io
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle

from protocols.sequence import Floats
from tweezers_ctl.files import write_atomically
from tweezers_ctl.report.colours import BLUE, GREY, RED, YELLOW
from tweezers_ctl.report.style import new_figure
from tweezers_ctl.videos.frames import Glimpse

_DRAWN_FRAMES = 20_000


def save_picture(
    views: list[Glimpse], places_px: Floats, diameter_px: float, title: str, path: Path
) -> None:
    """`places_px` has a row for each frame, with NaN where the bead is not trusted."""
    every = len(places_px) // _DRAWN_FRAMES + 1
    frame, drawn_px = np.arange(len(places_px))[::every], places_px[::every]
    height, width = views[0].image.shape
    tall_in = float(np.clip(3.2 * height / width, 1.2, 3.6)) + 0.6
    content = io.BytesIO()
    with new_figure(7.0, tall_in + 2.2) as figure:
        top, bottom = figure.subfigures(2, height_ratios=[tall_in, 1.9], squeeze=False)[:, 0]
        for view, axes in zip(views, top.subplots(1, len(views), squeeze=False)[0], strict=True):
            (left, upper), (rows, columns) = view.offset_px, view.image.shape
            across, down = (left - 0.5, left + columns - 0.5), (upper + rows - 0.5, upper - 0.5)
            axes.imshow(view.recorded, cmap="gray", extent=(*across, *down))
            axes.plot(*drawn_px.T, color=RED, linewidth=0.6)
            state = "not found"
            if np.isfinite(view.spot.x_px):
                place, style = (view.spot.x_px, view.spot.y_px), "-" if view.spot.ok else "--"
                axes.add_patch(Circle(place, diameter_px / 2, fill=False, color=YELLOW, ls=style))
                state = f"at {place[0]:.1f}, {place[1]:.1f}" + ", not trusted" * (not view.spot.ok)
            axes.set(xlim=across, ylim=down, xlabel="x (px)", ylabel="y (px)")
            axes.set_title(f"frame {view.number}: {state}")
        axes, lost = bottom.subplots(), np.isnan(drawn_px[:, 0])
        moved_px = drawn_px - drawn_px[lost.argmin()]
        for values, name, colour in zip(moved_px.T, "xy", (BLUE, RED), strict=True):
            dots = "o" if len(frame) < 60 else ""
            axes.plot(frame, values, color=colour, label=name, linewidth=0.8, marker=dots, ms=2.5)
        if lost.any():
            edges, along = np.r_[frame, frame[-1] + every] - 0.5, axes.get_xaxis_transform()
            shade = {"color": GREY, "alpha": 0.25, "label": "not located"}
            axes.stairs(lost * 1.0, edges, fill=True, transform=along, **shade)
        axes.set(xlabel="frame", ylabel="from the first place (px)", xlim=(-0.5, frame[-1] + 0.5))
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        figure.suptitle(f"{title}: a ring of {diameter_px:.0f} px", parse_math=False)
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, content.getvalue())
