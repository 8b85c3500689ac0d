"""Runs the console's window until it is closed, and parks the rig on every way out."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from PyQt6.QtCore import QObject, QTimer
from PyQt6.QtWidgets import QApplication

from tweezers_ctl.gui.theme import apply_theme
from tweezers_ctl.gui.window import ConsoleWindow
from tweezers_ctl.rig.interrupts import signals_handled
from tweezers_ctl.session.log import readable
from tweezers_ctl.session.reports import Reports
from tweezers_ctl.session.session import Session
from tweezers_ctl.settings.preferences import preferences_folder


def run_console(session: Session) -> None:
    """Open the session's rig, and show it. A `QApplication` that exists already is used."""
    application: QObject = QApplication.instance() or QApplication(["tweezers"])
    assert isinstance(application, QApplication)
    apply_theme(application)
    layout_file = preferences_folder() / "console.ini"
    window = ConsoleWindow(session, layout_file)
    with _guards(window, session):
        try:
            window.show()
            session.open()
            application.exec()
        finally:
            session.close(reports=False)
            _leave_the_reports(session.reports)


def _leave_the_reports(reports: Reports) -> None:
    """Closing waits for none. Past runs writes a missing report when its run is looked at."""

    def end_at_once() -> None:
        # Python cannot be taken down in good order under a thread that is in HDF5 or matplotlib.
        if reports.busy:
            sys.stderr.flush()
            os._exit(0)

    reports.abandon()
    if reports.busy:
        atexit.register(end_at_once)


@contextmanager
def _guards(window: ConsoleWindow, session: Session) -> Iterator[None]:
    """A signal closes the window in good order, and a bug in it is logged, not fatal to a run."""

    def leave(*_: object) -> None:
        QTimer.singleShot(0, window.save_and_close)

    hook = sys.excepthook
    sys.excepthook = lambda _, error, __: session.alerts.post("bug", readable(error), urgent=False)
    try:
        with signals_handled(leave):
            yield
    finally:
        sys.excepthook = hook
