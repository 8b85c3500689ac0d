"""The deflector on a DDS, judged by the words that reach the card."""

import math

import numpy as np
import pytest

from drivers.deflector import Beam, SlotTiming
from drivers.errors import DeviceError, DeviceUnavailableError, UnderflowError
from tests.drivers.helpers import HOME, eventually
from tests.drivers.standins.rf_drivers import Dds
from tweezers_ctl import InputError, load_rig
from tweezers_ctl.contract import DeflectorContract
from tweezers_ctl.contract.base import Ramp
from tweezers_ctl.doctor import examine_rig

DDS = {"make": "ni-dds"}
STEP_MHZ = 500 / 2**15
AWAY = Beam(92.0, 77.0, 0.6)
PARKED = math.sqrt(0.5)
SIXTEEN = {"x_lines": [*range(16, 32)], "y_lines": [*range(16)], "enable_lines": []}


def long_word(bits, lowest):
    lines = (tuple(enumerate(range(first, first + 16), lowest)) for first in (16, 0))
    return Dds(bits, *lines, enables=()), {"word_bits": bits, "lowest_bit": lowest, **SIXTEEN}


WIRINGS = {
    "15 bits": (Dds(), {}),
    "23 bits": long_word(23, 5),
    "31 bits": long_word(31, 13),
    "highest first": (
        Dds(15, tuple(enumerate(range(12, -1, -1))), tuple(enumerate(range(31, 18, -1))), (14,)),
        {
            "x_lines": [*range(13)],
            "y_lines": [*range(19, 32)],
            "bit_order": "highest_first",
            "enable_lines": [14],
        },
    ),
}


def connect(bench, wiring="15 bits", *timing, **changes):
    bench.rf_driver, table = WIRINGS[wiring]
    return bench.open(*timing, deflector={**DDS, **table, **changes}).deflector


def played(bench):
    return bench.rf_driver.drive(np.hstack(bench.card.played))


def steady(bench):
    return bench.rf_driver.drive(np.append(bench.card.volts, bench.card.port)[:, None])[:, 0]


class TestDds(DeflectorContract):
    rig, step_mhz = "bench-dds", STEP_MHZ

    @pytest.fixture
    def devices(self, bench):
        bench.rf_driver = Dds()
        bench.add_world(seed=1)
        return bench.open(deflector=self.settings.hardware.deflector.model_dump())


def test_the_word_for_82_mhz_is_5374_on_the_lines_of_a_known_setup(bench):
    deflector = connect(bench, dither=False)
    deflector.start(Beam(82.0, 61.035, 0.5))
    bench.run(0.01)
    assert bench.card.port == 1 << 31 | 5374 << 16 | 1 << 15 | 4000


@pytest.mark.parametrize(
    ("wiring", "lit", "dark"), [*((name, 1, 1) for name in WIRINGS), ("15 bits", 3, 2)]
)
def test_words_change_only_in_the_dark_and_their_mean_has_no_steps(bench, wiring, lit, dark):
    deflector = connect(bench, wiring, SlotTiming(20_000.0, lit, dark))
    deflector.start(HOME)
    ramps = [Ramp(HOME, Beam(82.05, 81.99, 0.5), 1501), Ramp(HOME, Beam(106.9, 57.1, 0.8), 777)]
    first_s = deflector.play(ramps[0])
    deflector.play(ramps[1])
    bench.run(1.1)
    slots = played(bench).reshape(3, -1, lit + dark)
    assert (slots[2, :, :dark] == 0).all()
    assert (slots[2, :, dark:] > 0).all()
    assert (slots[:2] == slots[:2, :, :1]).all(), "a word changed while the beam was lit"

    held = round(first_s * 20_000 / (lit + dark))
    wanted = np.hstack([ramp.chunk(0, ramp.positions) for ramp in ramps])
    wanted = np.pad(wanted, ((0, 0), (0, slots.shape[1] - held - wanted.shape[1])), "edge")
    errors = slots[:, held:, -1] - wanted
    assert np.abs(errors[2]).max() < 1e-12
    # Over the 1,800 positions that a bead averages, less than one step in all is 0.006 nm.
    step_mhz = STEP_MHZ / (8 if "3" in wiring else 1)
    assert np.abs(np.cumsum(errors[:2], axis=1)).max() < step_mhz


def test_without_dither_the_step_remains(bench):
    deflector = connect(bench, dither=False)
    deflector.start(HOME._replace(fx_mhz=5374.4 * STEP_MHZ))
    bench.run(0.1)
    assert set(played(bench)[0]) == {5374 * STEP_MHZ}


def test_no_word_lies_outside_the_band(bench):
    connect(bench).start(Beam(107.0, 57.0, 0.5))
    bench.run(0.1)
    x_mhz, y_mhz, _ = played(bench)
    assert 107 - STEP_MHZ < x_mhz.min() <= x_mhz.max() <= 107
    assert 57 <= y_mhz.min() <= y_mhz.max() < 57 + STEP_MHZ


def test_it_parks_through_the_dark_and_is_found_there_by_the_next_command(bench):
    bench.card.port = other_lines = 1 << 13 | 1 << 17
    first = bench.open(deflector={**DDS, **WIRINGS["highest first"][1]})
    bench.rf_driver = WIRINGS["highest first"][0]
    assert first.deflector.parked_beam() is None
    first.deflector.start(AWAY)
    bench.run(0.1)
    assert bench.card.volts[2] > 0
    first.close()
    assert [volts[2] for volts in bench.card.port_writes] == [0]
    assert steady(bench) == pytest.approx((92, 77, 0.6 * PARKED), abs=STEP_MHZ / 2)
    assert connect(bench, "highest first").parked_beam() == pytest.approx(steady(bench), abs=1e-3)
    assert bench.card.port & other_lines == other_lines


@pytest.mark.parametrize("task", ["do", "both"])
def test_an_underflow_parks_where_the_beam_was_and_the_stream_starts_again(bench, task):
    deflector = connect(bench)
    deflector.start(HOME)
    bench.run(deflector.play(Ramp(HOME, AWAY, 20_000)) + 0.3)
    with bench.card.changed:  # The program stalls.
        bench.card.patient = False
        if task == "do":
            bench.card.starve("do")
        bench.run(0.2 if task == "do" else 1.0)
    eventually(lambda: len(bench.card.steady_writes) == 2)  # With no call from the application.
    with pytest.raises(UnderflowError, match="buffer_s"):
        deflector.check()
    assert steady(bench)[:2] == pytest.approx(played(bench)[:2, -1], abs=1.01 * STEP_MHZ)
    assert steady(bench)[2] > 0.5 * PARKED

    bench.card.patient, bench.card.played = True, []
    deflector.start(deflector.cancel()[0])
    bench.run(0.6)
    deflector.check()
    assert np.ptp(played(bench)[0]) <= STEP_MHZ


def test_the_emergency_stop_blanks_by_the_amplitude_and_leaves_the_words(bench):
    deflector = connect(bench)
    deflector.start(HOME)
    bench.run(0.1)
    deflector.go_dark()
    deflector.close()
    assert ([volts[2] for volts in bench.card.steady_writes], bench.card.port_writes) == ([0], [])


def test_a_word_that_cannot_be_parked_leaves_the_trap_dark(bench):
    deflector = connect(bench)
    deflector.start(HOME)
    bench.run(0.01)
    bench.card.refusals["WriteDigitalScalarU32"] = [-50405]
    with pytest.raises(DeviceError, match="is dark"):
        deflector.park()
    assert bench.card.volts[2] == 0


@pytest.mark.parametrize(
    ("card", "table", "words"),
    [
        ({"lines": 8}, {}, "lacks 24 of the digital lines, from port0/line8 on"),
        ({"held_elsewhere": {"port0/line3"}}, {}, "Dev1 is busy"),
        ({}, {"word_bits": 23, **SIXTEEN}, "bits up to 20 change.*from bit 5 on"),
        ({}, {"reference_mhz": 200}, "half of its clock"),
    ],
)
def test_what_will_not_do_is_refused_at_opening(bench, card, table, words):
    vars(bench.card).update(card)
    with pytest.raises(DeviceUnavailableError, match=words):
        bench.open(deflector={**DDS, **table})
    assert not bench.card.steady_writes + bench.card.port_writes


@pytest.mark.parametrize(
    ("table", "words"),
    [({"enable_lines": [14, 31]}, r"\[14\] more than once"), ({"lowest_bit": 1}, "do not fit")],
)
def test_a_wiring_that_cannot_be_is_refused_in_the_rig_file(table, words):
    with pytest.raises(InputError, match=words):
        load_rig({"extends": "bench-dds", "hardware": {"deflector": table}})


def test_the_doctor_lights_nothing_and_says_which_bits_to_tie(bench):
    table = {"word_bits": 23, "lowest_bit": 3, **SIXTEEN}
    rig = {"extends": "bench-dds", "hardware": bench.hardware(deflector=table)}
    finding = examine_rig({**rig, "deflector": {"band_mhz": 10}}, duration_s=0.1)["deflector"]
    assert finding.ok, finding.problems
    assert "Bit 3 of x must be on line 16, and bit 18 on line 31." in finding.summary()["message"]
    assert "tie 20 high and the rest low" in finding.summary()["message"]  # 62.5 to 93.75 MHz.
    assert not np.hstack(bench.card.played)[2].any()
    assert bench.card.volts[2] == 0
