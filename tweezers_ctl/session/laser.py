"""The operator's orders to the laser. They go past the worker, which a run keeps busy."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from tweezers_ctl.errors import InputError
from tweezers_ctl.session.alerts import Alerts
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.worker import Worker


class LaserOrders:
    """Each returns at once, and is carried out in turn. `session.rig.laser.reading` shows how."""

    def __init__(self, worker: Worker, log: Log, alerts: Alerts) -> None:
        self._worker, self._log, self._alerts = worker, log, alerts
        self._thread = ThreadPoolExecutor(1, "laser orders")

    def open_shutter(self) -> Future[None]:
        """Also during a run, which may be waiting for it."""
        rig = self._worker.rig
        if rig is None or self._worker.state != "ready":
            raise InputError("The shutter opens only on a rig that is ready. Reconnect first.")
        return self._give(rig.laser.open_shutter, "Opened the laser's shutter.")

    def close_shutter(self) -> Future[None]:
        """In any state of an open rig."""
        if (rig := self._worker.rig) is None:
            raise InputError("The rig is not connected. Close the shutter at the laser's panel.")
        return self._give(rig.laser.close_shutter, "Closed the laser's shutter.")

    def set_power(self, power_w: float) -> Future[None]:
        rig = self._worker.require_free()

        def change() -> None:
            rig.laser.set_power(power_w)
            for doubt in rig.laser.doubts(rig.calibration):
                self._log.add(doubt, "warning")

        return self._give(change, f"Set the laser to {power_w:g} W.")

    def close(self) -> None:
        self._thread.shutdown()

    def _give(self, order: Callable[[], None], done: str) -> Future[None]:
        def carry_out() -> None:
            try:
                order()
            except Exception as error:
                self._alerts.post("laser order", readable(error), urgent=False)
                raise
            self._log.add(done)

        return self._thread.submit(carry_out)
