"""The `tweezers` command. Each command imports its heavy libraries only when it runs."""

import io
import sys
from typing import Annotated

import typer

from tweezers_ctl.cli import calibrate, doctor, gui, reproduce, runs, stiffness, track, work
from tweezers_ctl.cli.output import terminal
from tweezers_ctl.errors import exit_status_of
from tweezers_ctl.files import to_json
from tweezers_ctl.rig.interrupts import ending_by_itself
from tweezers_ctl.version import __version__

app = typer.Typer(
    help="Run an optical-tweezers rig, real or simulated.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    runs.plan,
    runs.run,
    runs.resume,
    runs.analyze,
    runs.export,
    calibrate.calibrate,
    reproduce.reproduce,
    track.track,
    stiffness.stiffness,
    work.work,
    doctor.doctor,
    gui.gui,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tweezers-ctl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The options that come before a command."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. An error that the user can mend is a message, never a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments[:1] == ["--json"]:
        arguments = [*arguments[1:], "--json"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file its code page, which lacks κ and γ.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        with ending_by_itself():
            app(arguments, prog_name="tweezers")
    except SystemExit as stop:
        # The parser has already printed a mistake in the arguments.
        explain = getattr(stop.__context__, "format_message", None)
        if explain and "--json" in arguments:
            sys.stdout.write(to_json({"error": explain()}) + "\n")
        raise
    except Exception as error:
        status = exit_status_of(error)
        if status is None:
            raise
        terminal(stderr=True).print(str(error), style="red", soft_wrap=True)
        if "--json" in arguments:
            sys.stdout.write(to_json({"error": str(error)}) + "\n")
        sys.exit(status)
