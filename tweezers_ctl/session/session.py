"""A rig that stays open, and takes orders from any thread."""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from drivers.exits import on_exit
from protocols.sequence import Point
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.manual import Overview, catch_nearest, within_reach
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.runner.notifier import ATTENTION, Notifier
from tweezers_ctl.session.alerts import Alerts
from tweezers_ctl.session.calibrating import Calibrating
from tweezers_ctl.session.endings import Endings
from tweezers_ctl.session.laser import LaserOrders
from tweezers_ctl.session.live import SAMPLE, Samples
from tweezers_ctl.session.log import Log
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.memory import LOG_FILE, Memory
from tweezers_ctl.session.monitor import Monitor
from tweezers_ctl.session.recording import save_image
from tweezers_ctl.session.reports import Reports
from tweezers_ctl.session.runs import RunQueue
from tweezers_ctl.session.setup import Setup
from tweezers_ctl.session.worker import Outcome, State, Worker
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_calibration
from tweezers_ctl.trials import RawFrame

WEAKEST = 0.05
_SCRIPT_PATIENCE_S = 10.0
_RECORDING = "That would disturb the recording. Stop it first."


class Session:
    """All that the console does, without a window. Use it in a `with` block.

    Orders return at once, and are carried out in turn. Those that need the rig give a `Future`,
    which can be cancelled until its turn comes. An order that would disturb a run or a recording,
    or that finds no working rig, raises `InputError`. SIGTERM saves, parks and ends the program.

    Args:
        calibration: A file from `tweezers calibrate`, or from the wizard.
        speed: Of a simulated rig: 1 is real time, and None works as fast as possible.
        folder: Where runs/, calibrations/ and recordings/ are made.
        remember: Whether to keep the queue, the calibration, the camera's settings and the log in
            `folder`, and to take them up from there. A restored queue waits for `start`.
        notify: A command to run when a run ends or needs attention. None takes that of the user's
            preferences.

    Attributes:
        queue: The experiments to run.
        alerts: What needs the operator.
        reports: Analyses each run once it has ended, while the rig goes on.
        calibrating: The calibration wizard.
        laser: Takes the orders for the shutter and the power.
        monitor: The state of the devices, the temperatures and the running stiffness.
    """

    def __init__(
        self,
        rig: Source | RigSettings = "sim",
        *,
        calibration: Path | str | None = None,
        seed: int | None = None,
        speed: float | None = 1.0,
        folder: Path | str = ".",
        remember: bool = False,
        notify: str | None = "",
    ) -> None:
        self.folder = Path(folder)
        self.log = log = Log(self.folder / LOG_FILE if remember else None)
        self.alerts, self.reports = alerts, reports = Alerts(log), Reports()
        self._setup = setup = Setup(rig, alerts)
        loaded = None if calibration is None else load_calibration(calibration)
        self.notifier = Notifier(lambda text: alerts.post("command", text, urgent=False))
        self.notifier.use(notify)
        alerts.on_attention = self._call_for_attention
        self.manual_mode = manual_mode = ManualMode(setup, seed, speed, log, alerts)
        self._worker = worker = Worker(manual_mode, log, alerts, reports)
        self.set_speed(speed)
        self._endings = endings = Endings(reports, self.notifier, alerts, log)
        self.queue = RunQueue(worker, manual_mode, endings, self.folder / "runs", log)
        self.calibrating = Calibrating(
            worker, manual_mode, reports, self.folder / "calibrations", log, alerts
        )
        self.laser = LaserOrders(worker, log, alerts)
        self.monitor = Monitor(worker, manual_mode, log, alerts)
        self.memory = Memory(self.folder, setup, self.queue, alerts)
        if remember:
            self.memory.restore()
        if calibration is None:
            setup.recall_calibration()
        else:
            setup.choose_calibration(loaded, Path(calibration))
            setup.calibration_in_doubt = remember  # A window could not get past its refusal.
        self._until_closed = ExitStack()
        # The last order of each sort, and what holds once it is carried out.
        self._move: tuple[Future[None], Point] | None = None
        self._record: tuple[Future[Any], bool] | None = None

    def __enter__(self) -> Self:
        """Open the rig and wait for it. Raises the error that keeps it from opening."""
        self.open()
        try:
            self.wait_until(lambda: self.state != "opening", math.inf)
            if self._worker.error:
                raise self._worker.error
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Close the rig, and only then wait for the reports and the user's command."""
        self._close_rig(wait=True)
        self.reports.wait()
        self.notifier.close(_SCRIPT_PATIENCE_S)

    def open(self) -> None:
        """Begin to open the rig; `state` tells how that goes."""
        self._until_closed.callback(on_exit(partial(self.close, reports=False)))
        self._worker.start()
        self.monitor.start()

    def close(self, wait: bool = True, *, reports: bool = True) -> None:
        """Abort and save whatever is going on, and park the trap. Safe to repeat.

        Only then does it wait for the `reports` that are due. Otherwise they are finished before
        the program ends.
        """
        self._close_rig(wait)
        if wait:
            if reports:
                self.reports.wait()
            self._endings.close()
            self.notifier.close(0.0)

    def _close_rig(self, wait: bool) -> None:
        self.queue.abort("The console was closed.")
        self._worker.close(wait)
        if wait:
            self.laser.close()
            self.monitor.close()
            self.memory.close()
            self._until_closed.close()

    def _call_for_attention(self, reason: str) -> None:
        job = self.queue.current
        self.notifier.tell(ATTENTION, reason, job.folder if job else self.folder)

    @property
    def settings(self) -> RigSettings:
        """Of the rig, as last read. `reconnect` may change them."""
        return self._setup.settings

    @property
    def state(self) -> State:
        """One of "opening", "ready", "failed", "dark" and "closed"."""
        return self._worker.state

    @property
    def problem(self) -> str:
        """Why the state is "failed" or "dark"."""
        return self._worker.problem

    @property
    def work(self) -> str:
        """What has the rig to itself: "run", "calibration", or nothing."""
        return self._worker.work

    @property
    def free(self) -> bool:
        return self.state == "ready" and not self.work

    @property
    def missing(self) -> Mapping[str, str]:
        """Each device of the open rig that did not answer, and why."""
        return rig.status.missing if (rig := self.rig) else {}

    def can(self, *roles: str) -> bool:
        """Whether the rig is free, and has these devices; by default, all of its own."""
        return self.free and not any(role in roles or not roles for role in self.missing)

    @property
    def rig(self) -> Rig | None:
        """To read from. Only the session's own thread may work with it."""
        return self._worker.rig

    @property
    def simulated(self) -> bool:
        return self.settings.simulation is not None

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 60.0) -> None:
        """For scripts. Raises `TimeoutError` after this much time of the host."""
        deadline = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"Waited {timeout_s:g} s in vain. {self.problem}".strip())
            time.sleep(0.01)

    def recent(self, span_s: float) -> Samples:
        """The last frames, with `time_s`, `x_um`, `y_um`, `trap_x_um`, `trap_y_um` and more."""
        live = self.manual_mode.live
        return live.recent(span_s) if live else np.empty(0, SAMPLE)

    def emergency_stop(self) -> None:
        """Go dark at once, whatever is going on, and close any shutter. It needs `reconnect`."""
        self._worker.emergency_stop()

    def reconnect(self, rig: Source | RigSettings | None = None) -> None:
        """Close the rig and open it from its file anew, with the chosen calibration and camera.

        Args:
            rig: Another rig to open in its place.

        Raises:
            InputError: The file is wrong. The rig stays as it is.
        """
        source = self._setup.source if rig is None else rig
        settings = load_rig(source)
        if settings != self.settings and self.state == "opening":
            raise InputError("The rig is still being opened. Try again once it is.")
        self._worker.reconnect(lambda: self._setup.adopt(source, settings))

    def set_speed(self, speed: float | None) -> None:
        if not (speed is None or 0 < speed < math.inf):
            raise InputError(f"speed = {speed}: use a number above 0, such as 1 for real time.")
        self.manual_mode.speed = speed
        if self.state == "ready" and (rig := self.rig):
            self.manual_mode.pace(rig, at_work=bool(self.work) and not self.queue.paused)

    @property
    def target_um(self) -> Point:
        """Where the trap is heading, or else where it is."""
        if (move := self._move) and not move[0].done():
            return move[1]
        rig, steering = self.rig, self.manual_mode.steering
        return (steering and steering.target_um) or (rig.position_um if rig else (0.0, 0.0))

    def move_trap(self, to_um: Point) -> Point:
        """Head there, slowly enough to keep the bead. Returns the place, kept within the field."""
        rig = self._worker.require_free("deflector")
        if not np.isfinite(to_um).all():
            raise InputError(f"The trap cannot go to {to_um}. Give two finite numbers, in µm.")
        target_um = within_reach(rig, to_um)
        self._move = self._worker.submit(lambda _: self.manual_mode.head_for(target_um)), target_um
        return target_um

    def set_strength(self, strength: float) -> Future[None]:
        """The stiffness over the working stiffness. 0 switches the trap off."""
        if not (strength == 0 or WEAKEST <= strength < math.inf):
            raise InputError(f"strength = {strength:g}: use 0 for off, or {WEAKEST:g} and above.")
        self._worker.require_free("deflector")
        return self._worker.submit(lambda rig: rig.set_strength(strength))

    def set_camera(self, frame_rate_hz: float, exposure_s: float) -> Future[None]:
        if not (1 <= frame_rate_hz < math.inf and 0 < exposure_s <= 1 / frame_rate_hz):
            raise InputError(
                f"An exposure of {1e3 * exposure_s:g} ms does not fit a frame at "
                f"{frame_rate_hz:g} Hz. Use a shorter exposure, or a lower rate of 1 Hz at least."
            )

        def change(rig: Rig) -> None:
            rig.require("camera")
            self.manual_mode.rest(rig)
            rig.set_camera(frame_rate_hz, exposure_s)
            self._setup.choose(frame_rate_hz=frame_rate_hz, exposure_s=exposure_s)

        return self._between_recordings(change)

    def set_gain(self, gain_db: float) -> Future[None]:
        """Of the camera. `rig.status.gain_range_db` is None if it has none to set."""

        def change(rig: Rig) -> None:
            rig.set_gain(gain_db)
            self._setup.choose(gain_db=gain_db)

        return self._between_recordings(change)

    def look_over_field(self) -> Future[Overview | None]:
        """Take an image of the whole sensor, and find the beads in it."""
        return self._between_recordings(self.manual_mode.look)

    def catch_bead(self) -> Future[None]:
        """Put the trap on the nearest bead."""

        def catch(rig: Rig) -> None:
            self.manual_mode.rest(rig)
            catch_nearest(rig, self.manual_mode.look(rig))
            self.log.add("The trap holds a bead.")

        return self._between_recordings(catch)

    def take_flat_field(self) -> Future[None]:
        """Take the shadows of dust out of the tracking. A trapped bead goes aside and back."""

        def take(rig: Rig) -> None:
            self.manual_mode.rest(rig)
            self.log.add("Taking a flat field. A trapped bead is carried aside and back.")
            rig.take_flat_field()
            self.log.add("The flat field is in use. The tracker no longer sees the dust.")

        return self._between_recordings(take)

    def use_calibration(self, path: Path | str | None) -> Future[None]:
        """Steer by a saved calibration, or with None by the rough figures of the rig file."""
        calibration = None if path is None else load_calibration(path)

        def use(rig: Rig) -> None:
            self.manual_mode.rest(rig)
            rig.use_calibration(calibration)
            self._setup.choose_calibration(calibration, None if path is None else Path(path))
            self.log.add(f"The calibration in use is now: {path or 'none'}")
            for warning in rig.warnings():
                self.log.add(warning, "warning")

        return self._between_recordings(use)

    def staleness_s(self, frame: RawFrame) -> float:
        """The age of an image in bench time, if newer ones should have come since; or else 0."""
        live = self.manual_mode.live
        return live.staleness_s(frame) if live else 0.0

    def snapshot(self) -> Path:
        """Save the camera's image, unless it is stale. This disturbs no run."""
        rig = self.rig
        if rig is None or (frame := rig.status.latest_frame) is None:
            raise InputError("The camera has given no image, so there is none to save.")
        if age_s := self.staleness_s(frame):
            raise InputError(
                f"The camera's last image is {age_s:.1f} s old, so it is not saved. "
                "Check the camera, and try again once frames come."
            )
        path = save_image(frame.image, frame.offset_px, rig, self.folder / "recordings")
        self.log.add(f"Snapshot: {path}")
        return path

    def start_recording(self, images: bool = False) -> Future[Path]:
        """Write every position, and with `images` every frame, into a new folder."""
        self._worker.require_free("camera")
        parent = self.folder / "recordings"
        order = self._worker.submit(
            lambda rig: self.manual_mode.start_recording(rig, parent, images)
        )
        self._record = order, True
        return order

    def stop_recording(self) -> Future[None]:
        order = self._worker.submit(self.manual_mode.stop_recording)
        self._record = order, False
        return order

    @property
    def attendant(self) -> ManualMode:
        """The released name of `manual_mode`."""
        return self.manual_mode

    def _between_recordings(self, task: Callable[[Rig], Outcome]) -> Future[Outcome]:
        """These tasks restart the camera or change the coordinates, which would spoil one."""

        def guarded(rig: Rig) -> Outcome:
            # Only now is it certain: an order before this one may have failed or been cancelled.
            if self.manual_mode.recording:
                raise InputError(_RECORDING)
            return task(rig)

        last = self._record
        if last[1] if last and not last[0].done() else self.manual_mode.recording:
            raise InputError(_RECORDING)
        return self._worker.submit(guarded)
