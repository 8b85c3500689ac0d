"""`tweezers reproduce`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli.notifying import NotifyOption, notifying
from tweezers_ctl.cli.output import JsonOption, SeedOption, progress_bar, show


def reproduce(
    rig: Annotated[
        str | None, typer.Option(help="A rig file, or the name of a shipped one. Default: sim.")
    ] = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder, or that of a reproduction to go on with."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A file from `tweezers calibrate`, to skip that step.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few trials: 23 minutes of bench time, not 5½ hours.")
    ] = False,
    target_se_kt: Annotated[
        float | None,
        typer.Option(help="The error to reach at each control setting. Default: 40 repetitions."),
    ] = None,
    hold_s: Annotated[
        str | None, typer.Option(help="The rest before each control trial, or auto. Default: 3.")
    ] = None,
    notify: NotifyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate, run both experiments of the paper, and draw its Figs. 2 and 3."""
    from tweezers_ctl.reproduce.paper import reproduce_paper

    hold: float | str | None = hold_s
    with suppress(ValueError):
        hold = float(hold_s or "")
    with notifying(notify, out) as ended, progress_bar() as update:
        result = reproduce_paper(
            rig,
            out,
            seed=seed,
            calibration=calibration,
            quick=quick,
            target_se_kt=target_se_kt,
            hold_s=hold,
            progress=update,
        )
        ended(result.summary["status"], result.summary["reason"], result.folder)
    summary = result.summary
    lines = ["These data are simulated."] if summary["simulated"] else []
    if summary["status"] != "complete":
        lines.append(f"The reproduction is {summary['status']}. {summary['reason']}")
        lines.append(f'To go on: tweezers reproduce --out "{result.folder}"')
    lines += [f"Figure: {path}" for path in summary["figures"]]
    lines.append(f"Report: {result.report}")
    sections = [section for section in result.sections if section.headline]
    show(summary, sections, result.warnings, as_json, closing=lines)
    if summary["status"] != "complete":
        raise typer.Exit(1)
