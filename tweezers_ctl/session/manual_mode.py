"""What goes on while no run has the rig: steering, looking over the field and recording."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from calibration.errors import BenchError
from calibration.mapping.result import FieldCalibration
from drivers.devices import INTERFACES
from drivers.errors import DeviceSettingError
from protocols.sequence import Point
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.manual import TICK_S, ManualSteering, Overview, look_over_field, settle_origin
from tweezers_ctl.rig.opening import open_rig
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.trouble import hearing_of_trouble
from tweezers_ctl.session.alerts import WAITING, Alerts
from tweezers_ctl.session.live import Live
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.recording import Recording
from tweezers_ctl.session.running_stiffness import warm_up
from tweezers_ctl.session.setup import Setup

_LOOK_EVERY_S = 0.7


class ManualMode:
    """The rig in the operator's hands, between runs and calibrations.

    Its methods are for the worker's thread; any thread may read its attributes.

    Attributes:
        searching: Whether the overview is renewed again and again.
        speed: Of a simulated rig. None is as fast as possible at work, and real time otherwise.
    """

    def __init__(
        self, setup: Setup, seed: int | None, speed: float | None, log: Log, alerts: Alerts
    ) -> None:
        self.setup = setup
        self.speed, self.searching = speed, False
        self.steering: ManualSteering | None = None
        self.live: Live | None = None
        self.overview: Overview | None = None
        self.recording: Recording | None = None
        self._seed, self._log, self._alerts = seed, log, alerts
        self._origin_s = self._looked_at = 0.0
        self._camera_lent = False

    @contextmanager
    def connect(self) -> Iterator[Rig]:
        warm_up()
        setup = self.setup
        with ExitStack() as stack:
            stack.enter_context(hearing_of_trouble(lambda text: self._alerts.post(WAITING, text)))
            try:
                rig = stack.enter_context(self._open(setup.calibration))
            except InputError as error:
                if not (setup.calibration and setup.calibration_in_doubt):
                    raise
                rig = stack.enter_context(self._open(None))
                setup.give_up_calibration(error)
            yield rig

    def _open(self, calibration: FieldCalibration | None) -> AbstractContextManager[Rig]:
        return open_rig(
            self.setup.settings,
            calibration=calibration,
            seed=self._seed,
            origin_s=self._origin_s,
            partial=True,
        )

    def prepare(self, rig: Rig) -> None:
        """Once after each opening."""
        self.steering, self.live, self.overview = ManualSteering(rig), Live(rig), None
        log = self._log
        rig.status.on_fault(lambda at_s, text: log.add(f"At {at_s:.1f} s: {text}", "warning"))
        log.add(f"Opened the rig {rig.settings.name}{' (SIMULATED)' * rig.simulated}.")
        for role in INTERFACES:
            if problem := rig.status.missing.get(role):
                text = (
                    f"The {role} is not connected, so all that needs it is greyed out. {problem} "
                )
                text += "Then use Rig › Reconnect."
                self._alerts.post(f"missing {role}", text, urgent=False)
            else:
                self._alerts.withdraw(f"missing {role}")
        for warning in rig.warnings():
            log.add(warning, "warning")
        self._set_camera_as_chosen(rig)
        try:
            settle_origin(rig)
        except BenchError:
            log.add("The trap holds no single bead. Find one in the overview.", "warning")
        if rig.status.latest_frame:
            self.look(rig)

    def _set_camera_as_chosen(self, rig: Rig) -> None:
        self._camera_lent, chosen, status = False, self.setup.choices, rig.status
        if "camera" in status.missing:
            return
        try:
            if chosen.gain_db is not None and chosen.gain_db != status.gain_db:
                rig.set_gain(chosen.gain_db)
            timing = (
                chosen.frame_rate_hz or status.frame_rate_hz,
                chosen.exposure_s or status.exposure_s,
            )
            if timing != (status.frame_rate_hz, status.exposure_s):
                rig.set_camera(*timing)
        except DeviceSettingError as error:
            self.setup.choose(frame_rate_hz=None, exposure_s=None, gain_db=None)
            text = f"The camera no longer takes the settings that were chosen for it. {error}"
            self._alerts.post("camera settings", text, urgent=False)

    def attend(self, rig: Rig) -> None:
        """Briefly, whenever the worker has no task."""
        assert self.steering
        self.pace(rig, at_work=False)
        if self._camera_lent and not self.recording:
            self._set_camera_as_chosen(rig)
        seen = self.steering.tick(TICK_S * max(self.speed or 1, 1) if rig.simulated else TICK_S)
        if self.recording:
            try:
                self.recording.add(seen)
            except Exception as error:
                self._alerts.post("recording", f"The recording has ended. {readable(error)}")
                self.stop_recording(rig)
                raise
            return
        due = self.searching and time.monotonic() - self._looked_at > _LOOK_EVERY_S
        if due and not rig.status.moving:
            self.look(rig)

    def release(self, rig: Rig) -> None:
        """When the rig can no longer be used."""
        self._origin_s = rig.time_s() + 1.0  # The bench clock goes on, as in a resumed run.
        self.stop_recording(rig)

    def pace(self, rig: Rig, at_work: bool) -> None:
        """For any thread."""
        speed = self.speed or (None if at_work else 1.0)
        if rig.simulation and rig.simulation.clock.speed != speed:
            rig.simulation.clock.speed = speed

    def hand_over(self, rig: Rig) -> None:
        """Leave the rig at rest, for work that needs it to itself."""
        self.searching, self._camera_lent = False, True
        self.stop_recording(rig)
        self.rest(rig)
        self.pace(rig, at_work=True)

    def head_for(self, target_um: Point) -> None:
        assert self.steering
        self.steering.target_um = target_um

    def rest(self, rig: Rig) -> None:
        """Forget the target, and wait until what is queued has played."""
        assert self.steering
        self.steering.rest()

    def look(self, rig: Rig) -> Overview | None:
        """None if the camera gives no frame. `overview` then keeps the last, with its time."""
        if rig.status.moving:
            self.rest(rig)
        fresh = look_over_field(rig)
        if fresh is None and not self.searching:
            self._log.add("The camera gave no image of the whole field.", "warning")
        self.overview, self._looked_at = fresh or self.overview, time.monotonic()
        return fresh

    def start_recording(self, rig: Rig, parent: Path, images: bool) -> Path:
        self.stop_recording(rig)
        self.recording = Recording(rig, parent, images)
        self._log.add(f"Recording into {self.recording.folder}.")
        return self.recording.folder

    def stop_recording(self, rig: Rig) -> None:
        recording, self.recording = self.recording, None
        if recording:
            recording.close()
            came, lost = recording.frames, recording.frames_missing
            text = f"Recorded {came:,} frames{f', and lost {lost:,}' * bool(lost)}"
            self._log.add(f"{text}: {recording.folder}", "warning" if lost else "info")
            if lost > came:
                warning = f"{text}, in {recording.folder.name}. Check the camera and its cable."
                self._alerts.post("recording", warning, urgent=False)
