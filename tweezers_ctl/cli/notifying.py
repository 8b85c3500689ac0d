"""The option that runs the user's own command when a long command ends or needs attention."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tweezers_ctl.cli.output import terminal

NotifyOption = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help='Run this when the work ends or needs attention; "" for nothing. Default: that of '
        "your preferences.",
    ),
]
Ended = Callable[[str, str, Path], object]
"""Takes the status, the reason and the folder."""

_PATIENCE_S = 10.0


@contextmanager
def notifying(command: str | None, folder: Path | None) -> Iterator[Ended]:
    """Yield the function that tells of the end. An error in the block is told of too."""
    from calibration.errors import CancelledError
    from tweezers_ctl.rig.trouble import hearing_of_trouble
    from tweezers_ctl.runner.notifier import ATTENTION, Notifier

    console = terminal(stderr=True)
    notifier = Notifier(
        lambda text: console.print(f"Warning: {text}", style="yellow", soft_wrap=True)
    )
    notifier.use(command)

    def call_for_attention(reason: str) -> None:
        notifier.tell(ATTENTION, reason, folder)

    try:
        with hearing_of_trouble(call_for_attention):
            yield notifier.tell
    except BaseException as error:
        stopped = isinstance(error, CancelledError) or not isinstance(error, Exception)
        reason = str(error) if isinstance(error, Exception) else "The program was told to end."
        notifier.tell("aborted" if stopped else "failed", reason or repr(error), folder)
        raise
    finally:
        notifier.close(_PATIENCE_S)
