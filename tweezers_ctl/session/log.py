"""What has happened in a session, in plain text."""

import threading
import traceback
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from tweezers_ctl.errors import exit_status_of

Level = Literal["info", "warning", "error"]
KEPT_ENTRIES = 1000


@dataclass(frozen=True)
class Entry:
    number: int
    at: datetime
    level: Level
    text: str

    def __str__(self) -> str:
        mark = "" if self.level == "info" else f"{self.level.capitalize()}: "
        return f"{self.at:%H:%M:%S}  {mark}{self.text}"


class Log:
    """The newest entries. Any thread may write or read. With a `file`, all are added to that."""

    def __init__(self, file: Path | None = None) -> None:
        self.file = file
        self._entries: deque[Entry] = deque(maxlen=KEPT_ENTRIES)
        self._count = 0
        self._lock = threading.Lock()

    def add(self, text: str, level: Level = "info") -> None:
        with self._lock:
            self._count += 1
            self._entries.append(entry := Entry(self._count, datetime.now(), level, text))
            if self.file:
                with suppress(OSError):  # A full disk must not stop the one who tells of it.
                    self.file.parent.mkdir(parents=True, exist_ok=True)
                    with self.file.open("a", encoding="utf-8", errors="replace") as file:
                        file.write(f"{entry.at:%Y-%m-%d} {entry}\n")

    def since(self, number: int = 0) -> list[Entry]:
        """The entries after the one with this number."""
        with self._lock:
            if number >= self._count:
                return []
            return [entry for entry in self._entries if entry.number > number]


def readable(error: BaseException) -> str:
    """The message of an expected error. That of a bug is printed with its traceback too."""
    if exit_status_of(error) is not None:
        return str(error)
    traceback.print_exception(error)
    return f"The program met an unexpected {type(error).__name__}: {error}. Please report it."
