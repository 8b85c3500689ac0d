"""The column that is always in view: the camera, and the controls of the trap and the camera."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QSizePolicy, QTabWidget, QWidget

from protocols.sequence import Point
from tweezers_ctl.gui.inputs import NumberBox, Slider
from tweezers_ctl.gui.laser_panel import LaserPanel
from tweezers_ctl.gui.sample_view import grey_levels
from tweezers_ctl.gui.steering import SteeringView
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    column,
    duration_text,
    label,
    lay_out,
    logged,
    row,
    set_tip,
)
from tweezers_ctl.session.alignment import is_saturated, white_of
from tweezers_ctl.session.session import WEAKEST, Session
from tweezers_ctl.trials import FrameStatus, RawFrame

_LARGEST_SHOWN_PX = 1_500_000  # Larger frames are overviews, which have their own view.
_LEVELS_MEMORY = 0.9


class BenchPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._order: Future[Any] | None = None
        self._frame: RawFrame | None = None
        self._saturated = False
        self._levels: tuple[float, float] | None = None
        self.view = SteeringView(session)
        self.contrast = Slider(-20, 30)
        self.auto_levels = QCheckBox("Auto")
        self.auto_levels.setChecked(True)
        set_tip(self.auto_levels, "Follow the brightness of the image. Off, the levels stay put.")
        self.x_um, self.y_um = (NumberBox(-1000, 1000, 0.1, 2, "µm") for _ in "xy")
        for box in (self.x_um, self.y_um):
            set_tip(box, "Where the trap is heading. Type a place, and press Enter.")
            box.valueChanged.connect(lambda: self._move((self.x_um.value(), self.y_um.value())))

        self.trap_on = button("Trap on", self._set_trap, "Without it, the bead soon sinks.")
        self.trap_on.setCheckable(True)
        self.strength = NumberBox(100 * WEAKEST, 400, 10, 0, "%")
        self.strength.setValue(100)
        set_tip(self.strength, "Of the stiffness at the working amplitude.")
        self.strength.valueChanged.connect(self._set_trap)
        self.home = button(
            "Go home", lambda: self._move((0.0, 0.0)), "Carry the bead to x = y = 0."
        )
        self.catch = button(
            "Catch bead", lambda: self._give(session.catch_bead), "Trap the nearest bead."
        )
        self.frame_rate = NumberBox(1, 5000, 50, 0, "Hz")
        self.exposure = NumberBox(0.01, 1000, 0.1, 2, "ms")
        for box in (self.frame_rate, self.exposure):
            box.valueChanged.connect(self._set_camera)
        self.gain = NumberBox(0, 0, 1, 1, "dB")
        set_tip(self.gain, "It brightens the image, and its noise too. More light is better.")
        self.gain.valueChanged.connect(lambda db: self._give(lambda: session.set_gain(db)))
        self.tools, self.laser = QTabWidget(), LaserPanel(session)
        self.snapshot = button("Snapshot", self._snapshot, "Save this image as a TIFF file.")
        self.record = button("Record", self._record, "Write every position to a CSV file.")
        self.record.setCheckable(True)
        self.with_images = QCheckBox("Images")
        set_tip(self.with_images, "Record every frame too, as a TIFF stack.")
        self._arrange()

    def _arrange(self) -> None:
        camera = QGridLayout()
        camera.setVerticalSpacing(2)
        for place, (text, box) in enumerate(
            (("Frame rate", self.frame_rate), ("Exposure", self.exposure), ("Gain", self.gain))
        ):
            camera.addWidget(label(text, "muted"), 0, place)
            camera.addWidget(box, 1, place)
            camera.setColumnStretch(place, 1)
        for box in (self.frame_rate, self.exposure, self.gain, self.x_um, self.y_um):
            box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        recording = row(self.snapshot, self.record, self.with_images, grow=self.record)
        self.tools.addTab(boxed(column(camera, recording, None), 5), "Camera")
        self.tools.addTab(self.laser, "Laser")
        self.tools.setObjectName("inner")
        self.tools.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        place_row = row(label("x", "muted"), self.x_um, label("y", "muted"), self.y_um)
        place_row.setStretch(1, 1)
        place_row.setStretch(3, 1)
        layout = column(
            self.view,
            row(label("Contrast", "muted"), self.contrast, self.auto_levels),
            label("Trap", "heading"),
            row(self.trap_on, label("Strength", "muted"), self.strength, grow=self.trap_on),
            place_row,
            row(self.home, self.catch),
            self.tools,
            grow=self.view,
        )
        lay_out(self, layout, 0)
        self.setMinimumWidth(290)

    def redraw(self) -> None:
        session, view = self._session, self.view
        rig = session.rig
        frame = rig.status.latest_frame if rig else None
        samples = session.recent(0.1)
        if rig and not frame:  # A rig that was opened anew must not show the last one's image.
            self._frame = None
            view.set_image(None)
        stale_s = session.staleness_s(frame) if frame else 0.0
        if rig and frame and frame.image.size <= _LARGEST_SHOWN_PX:
            self._frame = frame
            view.set_bounds(rig.view, frame.offset_px, frame.image.shape[::-1])
            # The image can be a moment ahead of its position.
            samples = samples[min(np.sum(samples["time_s"] < frame.time_s), len(samples) - 1) :]
        else:
            samples = samples[-1:]
            if rig and not self._frame and (region := rig.status.region):
                view.set_bounds(rig.view, region[:2], region[2:])
        if self._frame:  # Also an old one, so that the contrast works while no new one comes.
            view.set_image(self._frame.image, self._levels_for(self._frame))
        view.mark(samples[-1:] if stale_s else samples)
        view.marks.stale = bool(self._frame) and (bool(stale_s) or not frame)
        if session.state != "ready":
            view.marks.note = "Connecting…" if session.state == "opening" else "Not live"
        elif "camera" in session.missing:
            view.marks.note = "No camera"
        elif stale_s:
            view.marks.note = f"No frames: this image is {duration_text(stale_s)} old"
        elif self._saturated:
            view.marks.note = "Saturated"
        elif "deflector" in session.missing:
            view.marks.note = "No deflector: the beam may be on"
        elif not view.marks.lit:
            view.marks.note = "Trap off"
        elif not self._frame:
            missing = (samples["status"] == FrameStatus.MISSING).all()
            view.marks.note = "No frames" if missing else "Positions only, no image"

    def refresh(self) -> None:
        self.tools.setTabVisible(self.tools.indexOf(self.laser), self.laser.refresh())
        session, recording = self._session, self._session.manual_mode.recording
        rig, frame = session.rig, self._frame
        gain_range_db = rig.status.gain_range_db if rig else None
        for control in (self.trap_on, self.strength, self.home, self.x_um, self.y_um):
            control.setEnabled(session.can("deflector"))
        self.record.setEnabled(session.can("camera"))
        adjustable = session.can("camera") and not recording
        for other in (self.frame_rate, self.exposure, self.with_images):
            other.setEnabled(adjustable)
        self.gain.setEnabled(adjustable and gain_range_db is not None)
        self.catch.setEnabled(adjustable and session.can("deflector"))
        self.snapshot.setEnabled(bool(rig and frame and not session.staleness_s(frame)))
        self._saturated = bool(
            frame and is_saturated(frame.image, white_of(frame.image, session.settings))
        )
        self.record.setText(
            f"Stop ({duration_text(recording.duration_s)})" if recording else "Record"
        )
        self.x_um.show_value(session.target_um[0])
        self.y_um.show_value(session.target_um[1])
        if rig and (self._order is None or self._order.done()):
            strength = rig.status.strength
            self.trap_on.setChecked(strength > 0 and session.state != "dark")
            unlit = "Trap unknown" if "deflector" in session.missing else "Trap off"
            self.trap_on.setText("Trap on" if self.trap_on.isChecked() else unlit)
            self.record.setChecked(recording is not None)
            self.strength.show_value(100 * strength or self.strength.value())
            self.frame_rate.show_value(rig.status.frame_rate_hz)
            self.exposure.show_value(1e3 * rig.status.exposure_s)
            self.gain.show_range(*(gain_range_db or (0, 0)))
            self.gain.show_value(rig.status.gain_db or 0.0)

    def _levels_for(self, frame: RawFrame) -> tuple[float, float]:
        if self._levels is None or self.auto_levels.isChecked():
            fresh = np.array(grey_levels(frame.image))
            low, high = fresh + _LEVELS_MEMORY * (np.array(self._levels or fresh) - fresh)
            self._levels = float(low), float(high)
        low, high = self._levels
        half = (high - low) / 2 * 2 ** (-self.contrast.value() / 10)
        return (low + high) / 2 - half, (low + high) / 2 + half

    def _give(self, order: Callable[[], Future[Any]]) -> None:
        """The controls show the rig's own values again once it has met or refused the order."""
        with logged(self._session.log):
            self._order = order()

    def _set_trap(self) -> None:
        strength = self.strength.value() / 100 * self.trap_on.isChecked()
        self._give(lambda: self._session.set_strength(strength))

    def _set_camera(self) -> None:
        rate_hz, exposure_s = self.frame_rate.value(), self.exposure.value() / 1e3
        self._give(lambda: self._session.set_camera(rate_hz, exposure_s))

    def _move(self, to_um: Point) -> None:
        with logged(self._session.log):
            self._session.move_trap(to_um)

    def _snapshot(self) -> None:
        with logged(self._session.log):
            self._session.snapshot()

    def _record(self) -> None:
        session, images = self._session, self.with_images.isChecked()
        wanted = self.record.isChecked()
        self._give(lambda: session.start_recording(images) if wanted else session.stop_recording())
