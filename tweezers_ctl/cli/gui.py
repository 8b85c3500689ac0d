"""The command that opens the operator console."""

from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli.notifying import NotifyOption
from tweezers_ctl.cli.output import RigOption, SeedOption


def gui(
    rig: RigOption = "sim",
    calibration: Annotated[
        Path | None, typer.Option(help="A file from `tweezers calibrate`, or from the wizard.")
    ] = None,
    seed: SeedOption = None,
    folder: Annotated[
        Path, typer.Option(help="Where runs, calibrations, recordings and the console's state go.")
    ] = Path(),
    notify: NotifyOption = None,
) -> None:
    """Open the operator console."""
    from tweezers_ctl.gui.launch import require_qt

    require_qt()

    from tweezers_ctl.gui.application import run_console
    from tweezers_ctl.session.session import Session

    run_console(
        Session(
            rig, calibration=calibration, seed=seed, folder=folder, remember=True, notify=notify
        )
    )
