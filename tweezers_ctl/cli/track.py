"""`tweezers track`: the rig's tracker on recorded frames."""

import math
from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli.output import JsonOption, progress_bar, show
from tweezers_ctl.errors import InputError
from tweezers_ctl.files import require_plot_name
from tweezers_ctl.report.page import Section, Table


def track(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="VIDEO_OR_FOLDER",
            help="A video, a TIFF stack, a folder of images, or a run folder with saved frames.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Where to write the positions.")],
    diameter_px: Annotated[
        float | None,
        typer.Option(help="Of the darkest circle of the bead's ring. A run knows its own."),
    ] = None,
    auto: Annotated[
        bool,
        typer.Option("--auto", help="Find the bead, its size and its shade; prefer what moves."),
    ] = False,
    near: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y", help="Follow the bead nearest to this pixel. Default: the middle."
        ),
    ] = None,
    invert: Annotated[
        bool, typer.Option("--invert", help="For a bead with a dark centre and a bright ring.")
    ] = False,
    ringless: Annotated[
        bool, typer.Option("--ringless", help="For a bead that shows as a plain spot or disc.")
    ] = False,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also locate the bead with trackpy (slow).")
    ] = False,
    any_bead: Annotated[
        bool,
        typer.Option("--any-bead", help="After a loss, go on with the nearest bead, however far."),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="A .png, .pdf or .svg file. Default: FILE-track.png beside the positions."
        ),
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no picture.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Track one bead through recorded frames."""
    near_px = None if near is None else _point(near)
    from tweezers_ctl.videos.recording import track_recording
    from tweezers_ctl.videos.sources import PICTURE_ENDING

    plot = None if no_plot else plot or out.parent / f"{out.stem}{PICTURE_ENDING}"
    if plot:
        require_plot_name(plot)
    with progress_bar() as progress:
        summary = track_recording(
            source,
            out,
            diameter_px,
            near_px=near_px,
            invert=invert,
            compare=compare,
            progress=progress,
            auto=auto,
            any_bead=any_bead,
            plot=plot,
            ringless=ringless,
        )
    line = f"Located the bead in {summary['frames_ok']} of {summary['frames']} frames. Wrote {out}"
    sections = [Section("", [line + f" and {summary['plot']}" * bool(summary["plot"])])]
    if summary["candidates"]:
        shade = "dark" if summary["dark_centre"] else "bright"
        taken = f"Followed a ring of {summary['diameter_px']:g} px about a {shade} centre."
        taken += " A filter made the ring, as with --ringless." * summary["ringless"]
        sections.insert(0, Section("", [taken]))
    if compare and summary["trackpy"]["frames"]:
        peer = summary["trackpy"]
        rows = [
            [axis, f"{peer[f'offset_{axis}_px']:+.3f}", f"{peer[f'scatter_{axis}_px']:.3f}"]
            for axis in "xy"
        ]
        table = Table(["Axis", "Offset (px)", "Scatter (px)"], rows)
        sections.append(Section(f"This tracker minus trackpy, in {peer['frames']} frames", [table]))
    elif compare:
        sections.append(Section("", ["There is no frame in which trackpy also found the bead."]))
    show(summary, sections, summary["warnings"], as_json)


def _point(text: str) -> tuple[float, float]:
    try:
        x, y = (float(part) for part in text.split(","))
    except ValueError:
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError(f"--near {text} is not a point. Give column and row, as in --near 120,85.")
    return x, y
