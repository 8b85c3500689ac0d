"""The open devices of one rig, real or simulated."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field

from drivers.camera import Camera
from drivers.deflector import Deflector
from drivers.heater import Heater
from drivers.laser import Laser

INTERFACES: dict[str, type] = {
    "deflector": Deflector,
    "camera": Camera,
    "heater": Heater,
    "laser": Laser,
}
"""The roles, in the order in which they are opened and closed: the trap is parked first."""


@dataclass(frozen=True)
class Devices:
    """The instruments, and what joins them.

    Attributes:
        allow_until: Says that the application has nothing to do before this bench time. Real time
            passes regardless; virtual time passes only so far, which makes it repeatable.
        micrometer: Puts a stage micrometer under the objective for a while and gives its pitch in
            µm, on a rig that can do so without an operator.
        release: Gives up the exclusive use of the rig.
        simulated: Marks whatever is measured with them as simulated.
        laser: None on a rig whose laser is worked by hand.
        missing: On a rig opened in part, why each of the other roles did not answer.
    """

    deflector: Deflector
    camera: Camera
    heater: Heater
    allow_until: Callable[[float], None] = lambda time_s: None
    micrometer: Callable[[], AbstractContextManager[float]] | None = None
    release: Callable[[], None] = lambda: None
    simulated: bool = False
    laser: Laser | None = None
    missing: Mapping[str, str] = field(default_factory=dict)

    def close(self) -> None:
        """Park the trap first, and close everything even if one device fails."""
        with ExitStack() as stack:
            stack.callback(self.release)
            for role in reversed(INTERFACES):
                if (device := getattr(self, role)) is not None:
                    stack.callback(device.close)
