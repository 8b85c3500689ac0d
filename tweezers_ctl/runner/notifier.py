"""Runs the user's own command when a run ends or needs attention. Its failure harms nothing."""

import os
import shlex
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path

from tweezers_ctl.errors import InputError
from tweezers_ctl.settings.preferences import preferred_command

ATTENTION = "attention"
_LONGEST_S = 120.0
_LONGEST_REASON = 2000
_LOOK_EVERY_S = 0.05
_WINDOWS = sys.platform == "win32"


def words_of(command: str) -> list[str]:
    """The program and its arguments. Quotes group words; nothing else has a meaning."""
    splitter = shlex.shlex(command, posix=True)
    splitter.whitespace_split, splitter.commenters = True, ""
    splitter.escape = ""  # A backslash belongs to a Windows path.
    try:
        words = list(splitter)
    except ValueError:
        raise InputError(f"The command {command} has a quote that is not closed.") from None
    if _WINDOWS and words and words[0].rstrip(". ").lower().endswith((".bat", ".cmd")):
        raise InputError(
            f"{words[0]} is a batch file, which Windows hands to a shell that could take a run's "
            "reason for commands. Use a program, such as: python send_message.py"
        )
    return words


def _program_from(folder: Path, name: str) -> str:
    """Windows would look in this program's current folder, whichever the command starts in."""
    places = [folder]
    if Path(name).name == name:
        places = [Path(sys.executable).parent, folder, *map(Path, os.get_exec_path())]
    for place in places:
        for path in (folder / place / f"{name}.exe", folder / place / name):
            if path.suffix.lower() in (".exe", ".com") and path.is_file():
                return str(path)
    raise FileNotFoundError("no such program is in your home folder or on the PATH")


class Notifier:
    """Any thread may `tell`, and none waits for the command.

    Args:
        complain: Hears why the command failed.
    """

    def __init__(self, complain: Callable[[str], None]) -> None:
        self.command = ""
        self._folder: Path | None = None
        self._complain = complain
        self._running: list[Future[str]] = []
        self._closed = threading.Event()

    def use(self, command: str | None, preferred: bool = False) -> None:
        """None takes that of the preferences, and "" is no command.

        A `preferred` one starts in the home folder: the current one may have come from elsewhere,
        and hold a script of the same name.

        Raises:
            InputError: The command that is given cannot be read.
        """
        if command is None:
            try:
                self.use(preferred_command(), preferred=True)
            except InputError as error:
                self._complain(f"{error} No command will be run when a run ends.")
        else:
            words_of(command)
            self.command, self._folder = command, Path.home() if preferred else None

    def tell(self, status: str, reason: str, folder: Path | None) -> Future[str]:
        """Start the command. The future gives why it failed, or "" if it did not."""
        outcome: Future[str] = Future()
        if not (words := words_of(self.command)):
            outcome.set_result("")
            return outcome
        variables = {
            "TWEEZERS_STATUS": status,
            "TWEEZERS_REASON": " ".join(reason.replace("\0", " ").split())[:_LONGEST_REASON],
            "TWEEZERS_FOLDER": str(folder.absolute()) if folder else "",
        }
        self._running = [*(each for each in self._running if not each.done()), outcome]

        def run() -> None:
            try:
                failure = self._failure_of(words, variables)
            except (OSError, ValueError) as error:
                failure = f"could not be started ({getattr(error, 'strerror', '') or error})"
            message = f"The command {words[0]}, which reports a run, {failure}." if failure else ""
            if message:
                self._complain(message)
            outcome.set_result(message)

        threading.Thread(target=run, name="notifier", daemon=True).start()
        return outcome

    def close(self, patience_s: float) -> None:
        """Wait this long for the commands in hand. Any that is slower goes on by itself."""
        wait(self._running, patience_s)
        self._closed.set()
        wait(self._running, 1.0)  # Each must at least have been started.

    def _failure_of(self, words: list[str], variables: dict[str, str]) -> str:
        if _WINDOWS and self._folder:
            words = [_program_from(self._folder, words[0]), *words[1:]]
        with tempfile.TemporaryFile() as said:
            process = subprocess.Popen(
                words,
                cwd=self._folder,
                env={**os.environ, **variables},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=said,
                start_new_session=sys.platform != "win32",  # Out of reach of Ctrl-C.
            )
            deadline = time.monotonic() + _LONGEST_S
            while process.poll() is None:
                if self._closed.wait(_LOOK_EVERY_S):
                    return ""
                if time.monotonic() > deadline:
                    process.kill()
                    process.wait()
                    return f"was stopped after {_LONGEST_S:g} s"
            if not process.returncode:
                return ""
            said.seek(max(said.seek(0, os.SEEK_END) - 300, 0))
            last = said.read().decode(errors="replace").strip().rpartition("\n")[2]
            return f"ended with status {process.returncode}" + f" ({last})" * bool(last)
