"""Whether the NI driver keeps a card fed in real time, also beside busy Python threads.

The card is the tests' stand-in, clocked here by the wall: it waits for nobody.
"""

import sys
import threading
import time
from typing import Any

import numpy as np
import pytest

from calibration.mapping.steering import AmplitudeCurve, FieldSteering, PositionMap, mesh
from calibration.mapping.surface import Surface
from drivers.errors import UnderflowError
from drivers.make import Wiring
from drivers.registry import find_make
from protocols.sequence import TrapSequence
from tests.drivers.standins import ni_library
from tests.drivers.standins.card import Card
from tweezers_ctl import load_rig
from tweezers_ctl.rig.opening import _SWITCH_INTERVAL_S
from tweezers_ctl.rig.trap import Trap

DURATION_S = 15.0
_CENTRE_MHZ = (82.0, 82.0)


class _WallClock(threading.Condition):
    """The card's lock. Each call into its library first plays the samples that are due."""

    def __init__(self, card: Any) -> None:
        super().__init__()
        self._card, self._began_s = card, time.perf_counter()
        self.least_lead_s = float("inf")

    def __enter__(self) -> bool:
        time.sleep(0)  # A real C call lets go of the interpreter, and has to win it back.
        entered = super().__enter__()
        self._card.run_until(time.perf_counter() - self._began_s, 0)
        for output in filter(None, map(self._card.running, ("ao", "do"))):
            self.least_lead_s = min(self.least_lead_s, output.buffer.shape[1] / output.rate_hz)
        return entered


def _field_steering() -> FieldSteering:
    """The dearest steering: a cubic position map with the amplitude correction."""
    x_um = Surface(_CENTRE_MHZ, 22.0, ((0, 0.5, 0.02, 0.01), (19, 0.03, 0), (0.1, 0), (0.05,)))
    y_um = Surface(_CENTRE_MHZ, 22.0, ((0, 19, -0.08, 0.04), (-0.5, 0.01, 0), (0.02, 0), (0.01,)))
    positions = PositionMap.inverting(x_um, y_um, mesh(((57, 57), (107, 107)), 15))
    efficiency = Surface(_CENTRE_MHZ, 22.0, ((1.1, 0, -0.15), (0.03, 0), (-0.15,)))
    return FieldSteering(positions, efficiency, AmplitudeCurve(0.5, 0.8, 2.0, 0.0), "curve", 1.0)


def _spin(done: threading.Event) -> None:
    while not done.is_set():
        sum(range(1000))


def _stream(rig_name: str, busy_threads: int) -> str:
    """Sweep the trap without a rest, and say how near the card came to running dry."""
    rig, card = load_rig(rig_name), Card()
    assert rig.hardware
    card.recording, card.changed = False, (clock := _WallClock(card))
    t_s = np.linspace(0, DURATION_S + 1, 2000)
    sweep = TrapSequence.of(t_s, 5 * np.sin(t_s), 5 * np.sin(2 * t_s))
    done = threading.Event()
    with pytest.MonkeyPatch.context() as patch:
        ni_library.install(card, patch)
        hardware = rig.hardware
        wiring = Wiring(rig.timing, rig.drive_limits, sync=hardware.sync)
        deflector = find_make("deflector", hardware.deflector.make).open(hardware.deflector, wiring)
        try:
            trap = Trap(deflector, rig.drive_limits, _field_steering())
            trap.start()
            trap.play(sweep)
            for _ in range(busy_threads):
                threading.Thread(target=_spin, args=(done,)).start()
            processor_s = time.process_time()
            time.sleep(DURATION_S)
            share = (time.process_time() - processor_s) / DURATION_S
            deflector.check()
        except UnderflowError:
            return f"underflow after {deflector.time_s():.1f} s"
        finally:
            done.set()
            deflector.close()
    lead = f"at least {1e3 * clock.least_lead_s:.0f} of {1e3 * hardware.deflector.buffer_s:.0f} ms"
    return f"no underflow; {lead} ahead" + ("" if busy_threads else f"; {share:.1%} of a core")


def measure() -> list[tuple[str, str]]:
    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # As while a rig is open.
    return [
        (f"{DURATION_S:g} s of {kind} output, {label}", _stream(rig_name, threads))
        for kind, rig_name in (("analog", "bench"), ("DDS", "bench-dds"))
        for label, threads in (
            ("alone", 0),
            ("beside one busy Python thread", 1),
            ("beside three", 3),
        )
    ]
