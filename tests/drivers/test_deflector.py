"""The NI deflector, judged by the voltages that reach the card."""

import gc
import math
import threading
from pathlib import Path

import numpy as np
import pytest

from drivers.deflector import Beam, SlotTiming
from drivers.errors import DeviceError, DeviceSettingError, DeviceUnavailableError, UnderflowError
from drivers.ni.stream import Stream, unwrap
from tests.drivers.helpers import HOME, Ramp, eventually

AWAY = Beam(92.0, 77.0, 0.6)
HOME_PARKED = [5.0, 5.0, 2.5 * math.sqrt(0.5)]


def played(bench):
    return np.hstack(bench.card.played)


def parked_as_last_lit(bench):
    """The voltages that hold the bead where the last lit sample had it."""
    samples = played(bench)
    x, y, amplitude = samples[:3, np.flatnonzero(samples[2])[-1]]
    return pytest.approx([x, y, amplitude * math.sqrt(0.5)], abs=1e-9)


class Spoilt(Ramp):
    """Goes wrong after half a second."""

    def __init__(self, spoil):
        super().__init__(HOME, AWAY, 20_000)
        self.spoil = spoil

    def chunk(self, first, count):
        drive = super().chunk(first, count)
        if first >= 5000:
            self.spoil(drive)
        return drive


@pytest.mark.parametrize(("lit", "dark"), [(1, 1), (3, 1), (1, 2)])
def test_position_and_dark_alternate_with_no_seam(bench, lit, dark):
    deflector = bench.open(SlotTiming(20_000.0, lit, dark)).deflector
    deflector.start(HOME)
    # Lengths that share no factor with a chunk, and one of a single position.
    ramps = [Ramp(HOME, AWAY, 3001), Ramp(AWAY, HOME, 1), Ramp(HOME, AWAY, 1237)]
    first_s = deflector.play(ramps[0], not_before_s=0.6137)
    for ramp in ramps[1:]:
        deflector.play(ramp)
    bench.run(1.8)

    stride = lit + dark
    slots = played(bench)[:3].reshape(3, -1, stride)
    assert (slots[2, :, :dark] == 0).all()
    assert (slots[2, :, dark:] == slots[2, :, -1:]).all()
    assert (slots[:2] == slots[:2, :, :1]).all(), "a frequency changed while the beam was lit"

    held = round(first_s * 20_000 / stride)
    x_volts = [np.full(held, 5.0), 5 + 2 * np.arange(1, 3002) / 3001, [5.0]]
    x_volts = np.concatenate([*x_volts, 5 + 2 * np.arange(1, 1238) / 1237])
    x_volts = np.pad(x_volts, (0, slots.shape[1] - len(x_volts)), "edge")
    share = (x_volts - 5) / 2
    assert np.abs(slots[:, :, -1] - [x_volts, 5 - share, 2.5 + share / 2]).max() < 1e-9


def test_the_rig_file_decides_outputs_and_voltages(bench):
    wiring = {
        "x_output": "ao3",
        "y_output": "ao2",
        "amplitude_output": "ao0",
        "second_amplitude_output": "ao1",
        "x_scale": {"mhz": [50, 80, 110], "volts": [-6, 0, 9]},
        "dark_volts": 4.0,
        "full_scale_volts": 0.0,
    }
    deflector = bench.open(deflector=wiring).deflector
    deflector.start(Beam(90, 62, 0.25))
    bench.run(0.01)
    assert np.allclose(played(bench)[:4, :2].T, [[4, 4, 1, 3], [3, 3, 1, 3]])
    deflector.go_dark()
    assert bench.card.volts == pytest.approx([4, 4, 1, 3])


def test_a_coerced_rate_is_the_one_that_times_sequences(bench):
    deflector = bench.open(SlotTiming(30_000.0)).deflector
    deflector.start(HOME)
    assert deflector.timing.sample_rate_hz == pytest.approx(100e6 / 3333, rel=1e-12)
    start_s = deflector.play(Ramp(AWAY, AWAY, 1), not_before_s=1.0)
    bench.run(1.1)
    assert np.argmax(played(bench)[0] > 6) * 3333 / 100e6 == pytest.approx(start_s, abs=1e-9)


def test_a_parked_trap_stays_lit_from_one_command_to_the_next(bench):
    first = bench.open()
    first.deflector.start(AWAY)
    bench.run(0.1)
    first.close()
    parked = [7.0, 4.0, 3.0 * math.sqrt(0.5), 0.0]
    second = bench.open()
    assert second.deflector.parked_beam() == pytest.approx((92, 77, 0.6 * 0.5**0.5), abs=0.005)
    second.close()
    assert np.array(bench.card.steady_writes) == pytest.approx(np.array([parked]))
    assert bench.card.volts == pytest.approx(parked)


def test_garbage_collections_leave_out_the_libraries_while_it_streams(bench):
    deflector = bench.open().deflector
    deflector.start(HOME)
    assert not any(seen is vars(np) for seen in gc.get_objects())
    deflector.close()
    assert any(seen is vars(np) for seen in gc.get_objects())


def test_a_card_just_switched_on_has_no_parked_beam(bench):
    assert bench.open().deflector.parked_beam() is None


def test_its_own_parking_is_known_even_if_the_inputs_are_busy(bench):
    deflector = bench.open().deflector
    deflector.start(AWAY)
    deflector.park()
    bench.card.refusals["ReadAnalogF64"] = [-50103]
    assert deflector.parked_beam() == pytest.approx((92, 77, 0.6 * math.sqrt(0.5)))


def test_parking_leaves_the_trap_where_the_output_is_not_where_the_buffer_ends(bench):
    deflector = bench.open().deflector
    deflector.start(HOME)
    bench.run(deflector.play(Ramp(HOME, AWAY, 20_000)) + 0.7331)
    eventually(lambda: bench.card.running("ao").buffer.shape[1] >= 0.35 * 20_000)
    deflector.park()
    assert bench.card.volts[:3] == parked_as_last_lit(bench)
    assert bench.card.volts[0] == pytest.approx(5.7331, abs=1e-3)


def test_a_trap_that_was_off_is_parked_lit_where_it_last_shone(bench):
    deflector = bench.open().deflector
    deflector.start(HOME)
    off = AWAY._replace(amplitude=0.0)
    bench.run(deflector.play(Ramp(off, off, 1)) + 1.0)
    deflector.close()
    assert bench.card.volts[:3] == pytest.approx(HOME_PARKED)


def test_an_underflow_is_reported_and_parks_and_the_stream_can_start_again(bench):
    deflector = bench.open().deflector
    stalled, go_on = threading.Event(), threading.Event()
    deflector.start(HOME)
    deflector.play(Spoilt(lambda drive: (stalled.set(), go_on.wait(60))))
    bench.run(0.6)
    assert stalled.wait(60)
    bench.card.patient = False
    bench.run(1.0)
    go_on.set()
    eventually(lambda: bench.card.steady_writes)  # With no call from the application.
    assert bench.card.volts[:3] == parked_as_last_lit(bench)
    with pytest.raises(UnderflowError, match="buffer_s"):
        deflector.check()
    beam, _ = deflector.cancel()
    assert deflector.time_s() == pytest.approx(played(bench).shape[1] / 20_000)

    bench.card.patient = True
    deflector.start(beam)
    bench.run(1.0)
    deflector.check()


@pytest.mark.parametrize("code", [-200290, -200621, -200016, -200018])
def test_every_code_for_an_underflow_is_known(bench, code):
    deflector = bench.open().deflector
    deflector.start(HOME)
    bench.card.refusals["IsTaskDone"] = [code]
    eventually(lambda: bench.card.steady_writes)
    with pytest.raises(UnderflowError):
        deflector.check()


@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda drive: 1 / 0, DeviceError, "ZeroDivisionError"),
        (lambda drive: drive[0].fill(math.nan), DeviceSettingError, "x frequency would be nan"),
        (lambda drive: drive[1].fill(108), DeviceSettingError, "y frequency would be 108"),
        (lambda drive: drive[2].fill(0.9), DeviceSettingError, "amplitude would be 0.9"),
    ],
)
def test_a_fault_in_the_feeder_parks_before_a_bad_sample_goes_out(bench, spoil, error, words):
    deflector = bench.open().deflector
    deflector.start(HOME)
    deflector.play(Spoilt(spoil))
    bench.run(2.0)
    with pytest.raises(error, match=words):
        deflector.check()
    assert played(bench)[:3].max() < 5.6
    assert bench.card.volts[:3] == parked_as_last_lit(bench)


def test_a_partial_write_stops_the_stream_rather_than_shift_it(bench):
    deflector = bench.open().deflector
    deflector.start(HOME)
    bench.card.refusals["WriteAnalogF64"] = [-200292]
    bench.run(1.0)
    with pytest.raises(DeviceError, match="-200292"):
        deflector.check()
    assert bench.card.volts[:3] == pytest.approx(HOME_PARKED)


def test_the_emergency_stop_waits_neither_for_the_buffer_nor_for_a_stuck_feeder(bench):
    devices = bench.open()
    stalled, go_on = threading.Event(), threading.Event()
    devices.deflector.start(HOME)
    devices.deflector.play(Spoilt(lambda drive: (stalled.set(), go_on.wait(60))))
    bench.run(0.6)
    assert stalled.wait(60)
    assert played(bench)[2, -1] > 0
    devices.deflector.go_dark()
    assert bench.card.volts[2] == 0
    go_on.set()
    samples = played(bench).shape[1]
    bench.run(1.0)
    devices.close()
    assert played(bench).shape[1] == samples
    assert [volts[2] for volts in bench.card.steady_writes] == [0]


@pytest.mark.parametrize(
    ("failures", "words", "volts"), [(1, "is dark", 0), (2, "THE BEAM MAY BE ON", 2.5)]
)
def test_a_failure_to_park_goes_dark_or_says_that_it_could_not(bench, failures, words, volts):
    deflector = bench.open().deflector
    deflector.start(HOME)
    bench.run(0.01)
    bench.card.refusals["CreateAOVoltageChan"] = [-50405] * failures
    with pytest.raises(DeviceError, match=words):
        deflector.park()
    assert bench.card.volts[2] == volts


@pytest.mark.parametrize("code", [-89125, -89126, -89137, -89139])
def test_a_start_that_fails_leaves_the_trap_parked_and_the_card_free(bench, code):
    deflector = bench.open().deflector
    bench.card.refusals["StartTask"] = [code]
    with pytest.raises(DeviceUnavailableError, match="Device Routes"):
        deflector.start(HOME)
    assert bench.card.volts[:3] == pytest.approx(HOME_PARKED)
    assert not bench.card.tasks


@pytest.mark.parametrize(
    ("card", "tables", "words"),
    [
        ({"name": "Dev2"}, {}, "no NI card named Dev1; NI-DAQmx knows Dev2"),
        ({"outputs": ("ao0", "ao1")}, {}, "has no output ao2"),
        ({"held_elsewhere": {"ao1"}}, {}, "Dev1 is busy"),
        ({}, {"sync": {"pulse_terminal": "PFI99"}}, "cannot connect a terminal"),
        ({"counts_own_clock": False}, {}, "set counted_terminal to a free PFI"),
        ({"filters_s": (6.425e-6,)}, {}, "set pulse_filter_s to a width"),
        ({}, {"sync": {"stamp_counter": "ctr9"}}, "lacks a channel"),
        ({}, {"deflector": {"y_scale": {"mhz": [60, 100]}}}, "y_scale covers 60 to 100 MHz"),
    ],
)
def test_a_card_that_will_not_do_is_refused_at_opening(bench, card, tables, words):
    vars(bench.card).update(card)
    with pytest.raises(DeviceUnavailableError, match=words):
        bench.open(**tables)
    assert not bench.card.steady_writes


def test_stamps_go_on_past_the_counters_wrap_after_60_hours():
    counts = np.array([2**32 - 80, 0, 80], np.uint32)
    for laps, lead in ((1, -200), (1, 200), (3, 0)):
        expected = [laps * 2**32 + step for step in (-80, 0, 80)]
        assert unwrap(counts, near=laps * 2**32 + lead).tolist() == expected


def test_reading_the_clock_just_before_the_start_is_no_underflow(bench, monkeypatch):
    deflector, run = bench.open().deflector, Stream.run

    def run_after_a_reading(stream):
        deflector.time_s()  # As the console's thread may, at any moment.
        run(stream)

    monkeypatch.setattr(Stream, "run", run_after_a_reading)
    deflector.start(HOME)
    assert deflector.time_s() == 0  # The card's count reads 2⁶⁴ − 1 here.
    bench.run(0.5)
    deflector.check()
    assert deflector.time_s() == pytest.approx(0.5)


def test_a_counter_fault_parks_where_the_output_is_and_the_stream_can_start_again(bench):
    deflector = bench.open().deflector
    deflector.start(HOME)
    bench.run(deflector.play(Ramp(HOME, AWAY, 20_000)) + 0.5)
    bench.card.overrun_counter()
    assert not len(deflector.pulses.take())
    with pytest.raises(UnderflowError, match=r"counter that times the frames.*-200141"):
        deflector.check()
    assert bench.card.volts[:3] == parked_as_last_lit(bench)
    deflector.start(deflector.cancel()[0])
    bench.run(0.1)
    bench.card.pulse("PFI0", bench.now_s - 0.01)
    assert deflector.pulses.take() == pytest.approx([deflector.time_s() - 0.01], abs=50e-6)


def test_the_manual_warns_of_the_light_that_a_kill_can_leave(bench):
    bench.open().deflector.start(HOME)
    bench.run(0.1)
    light = played(bench)[2] ** 2
    assert light.max() / light.mean() == pytest.approx(2)
    manual = (Path(__file__).parents[2] / "docs" / "bench.md").read_text(encoding="utf-8")
    for words in ("twice the measured mean light", "glitches at power-on", "off lights it again"):
        assert words in manual
