"""The laser's state, its shutter and its power."""

from collections.abc import Callable
from concurrent.futures import Future

from PyQt6.QtWidgets import QWidget

from drivers.laser import LaserReading
from tweezers_ctl.gui.inputs import NumberBox
from tweezers_ctl.gui.widgets import button, column, confirm, label, lay_out, logged, row, set_tip
from tweezers_ctl.session.session import Session


class LaserPanel(QWidget):
    """Nothing here acts on a turn of the wheel or a key: light and power each take a button."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._order: Future[None] | None = None
        self._shown_w: float | None = None
        self._expected = False
        self.state = label(wrap=True)
        self.open = button("Open shutter…", self._ask_to_open, "Asks before any light leaves.")
        self.shut = button(
            "Close shutter", lambda: self._give(session.laser.close_shutter), "The bead soon sinks."
        )
        self.power = NumberBox(0.001, 1.0, 0.005, 3, "W")
        set_tip(self.power, "Up to max_power_w of the rig file. It takes effect with Set.")
        self.set = button("Set", self._set_power, "A calibration holds for one power.")
        powers = row(label("Power", "muted"), self.power, self.set, grow=self.power)
        lay_out(self, column(self.state, row(self.open, self.shut), powers, None), 6)

    def refresh(self) -> bool:
        """Whether there is a laser to show."""
        session, rig = self._session, self._session.rig
        reading = rig.laser.reading if rig else None
        self.state.setText(_in_words(reading))
        idle = self._order is None or self._order.done()
        closed = reading is not None and reading.state == "on" and not reading.shutter_open
        self.open.setEnabled(idle and closed and session.state == "ready")
        self.shut.setEnabled(reading is not None and reading.shutter_open is not False)
        for control in (self.power, self.set):
            control.setEnabled(idle and session.free and reading is not None)
        if rig and reading:
            if self.power.maximum() != round(rig.laser.max_power_w, 3):
                self.power.setMaximum(rig.laser.max_power_w)
            if reading.set_power_w not in (None, self._shown_w):
                self._shown_w = reading.set_power_w
                self.power.show_value(reading.set_power_w or 0.0)
        if rig:  # The tab stays as it is while the rig reconnects.
            self._expected = rig.laser.expected
        return self._expected

    def _ask_to_open(self) -> None:
        rig = self._session.rig
        if rig and (reading := rig.laser.reading) and reading.set_power_w:
            question = (
                f"Open the laser's shutter at {reading.set_power_w:g} W? Make sure that the beam "
                "is enclosed, and that everyone in the room is protected."
            )
            order = self._session.laser.open_shutter
            confirm(self, question, "Open the shutter", "Keep it closed", lambda: self._give(order))

    def _set_power(self) -> None:
        self._give(lambda: self._session.laser.set_power(self.power.value()))

    def _give(self, order: Callable[[], Future[None]]) -> None:
        with logged(self._session.log):
            self._order = order()


def _in_words(reading: LaserReading | None) -> str:
    if reading is None:
        return "The laser is not connected."
    if reading.state == "unknown":
        return f"No answer, so the shutter may be open. {reading.problem}"
    state = {"on": "On", "standby": "In standby", "fault": f"Fault ({reading.problem})"}
    warming = f" Warming up: {', '.join(reading.warming)}." if reading.warming else ""
    return (
        f"{state[reading.state]}, with the shutter {'OPEN' if reading.shutter_open else 'closed'}."
        f"{warming}\nSet to {reading.set_power_w:.3f} W; it measures {reading.power_w:.3f} W."
    )
