"""The Verdi's driver, against a stand-in on a pseudo-terminal."""

import random
import threading
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import pytest

pytest.importorskip("pyvisa_py", reason='needs pip install ".[hardware]"')
pytest.importorskip("termios", reason="the stand-in needs a pseudo-terminal")

from drivers.errors import (
    DeviceError,
    DeviceSettingError,
    DeviceUnavailableError,
    EmergencyStopError,
)
from drivers.verdi import laser as driver
from drivers.verdi import link as links
from drivers.verdi.settings import VerdiSettings
from tests.drivers.helpers import eventually
from tests.drivers.standins.verdi import MODES, Verdi
from tweezers_ctl.contract import LaserContract

PATIENT = {"reply_timeout_s": 5.0, "poll_s": 60.0}  # The test machine may be very busy.
HASTY = {"reply_timeout_s": 0.1}


@pytest.fixture
def verdi(tmp_path):
    made = Verdi(tmp_path / "tty")
    yield made
    made.unplug()
    assert "L=1" not in made.requests


@pytest.fixture
def connect(verdi):
    """Opens the driver with patience, and then gives it the settings asked for."""
    with ExitStack() as stack:

        def opened(**changes):
            settings = VerdiSettings(port=str(verdi.port), **PATIENT)
            laser = stack.enter_context(closing(driver.VerdiLaser(settings)))
            vars(settings).update(changes)
            return laser

        yield opened


def now(laser):
    eventually(lambda: laser.drain(fresh=True))
    return laser.read()


class TestVerdi(LaserContract):
    @pytest.fixture(params=MODES, ids=str)
    def devices(self, request, verdi, connect):
        verdi.echo, verdi.prompt = request.param
        verdi.stray = "\xff\x00"
        verdi.fate = lambda request: "notice" if len(verdi.requests) % 3 == 0 else None
        return SimpleNamespace(laser=connect())


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_orders_outlive_lost_replies_and_are_not_repeated(verdi, connect, mode):
    verdi.echo, verdi.prompt = mode
    verdi.shutter, laser = 0, connect(**HASTY)
    verdi.fate = lambda request: "lost" if "=" in request else None
    laser.set_power(0.05)
    laser.set_shutter(True)
    assert laser.read()[:4] == ("on", True, 0.057, 0.05)
    laser.go_dark()
    assert verdi.commands[:3] == ["P=0.0500", "S=1", "S=0"]


def ask_through_mishaps(verdi, monkeypatch, fates, rounds, seed):
    """How many rounds gave replies, each of which must be right. No two in a round are alike."""
    monkeypatch.setattr(links, "_BYTE_TIMEOUT_MS", 1)
    settings, rng = VerdiSettings(port=str(verdi.port), **PATIENT), random.Random(seed)
    verdi.state, verdi.shutter, verdi.servos["ESS"], verdi.faults = 1, 0, 2, [4]
    truth = {"L": "1", "S": "0", "ESS": "2", "F": "4", "SP": "0.1000", "P": "0.010"}
    answered = 0
    with closing(links.Link(settings)) as link:
        link.greet()
        vars(settings).update(reply_timeout_s=0.004)
        verdi.fate = lambda request: rng.choice(fates)
        for _ in range(rounds):
            queries = rng.sample(sorted(truth), rng.randint(1, 3))
            with suppress(DeviceError):
                assert link.ask(queries) == {query: truth[query] for query in queries}
                answered += 1
    return answered


MISHAPS = [None] * 9 + ["notice", "late", "late", "late", "lost", "cut", "unheard"]


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_no_reply_is_taken_for_that_of_another_query(verdi, monkeypatch, mode):
    verdi.echo, verdi.prompt = mode
    assert ask_through_mishaps(verdi, monkeypatch, MISHAPS, 120, MODES.index(mode)) > 0


@pytest.mark.study
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_no_reply_is_taken_for_another_in_thousands_of_rounds(verdi, monkeypatch, mode):
    verdi.echo, verdi.prompt = mode
    answered = ask_through_mishaps(verdi, monkeypatch, MISHAPS, 5000, 100 + MODES.index(mode))
    print(f"\n{mode}: {len(verdi.requests)} queries, {answered} whole rounds, none wrong")
    assert answered > 100


def test_an_old_fence_does_not_pass_for_a_new_one(verdi, connect):
    """The laser falls two replies behind, so that ?L's comes between two fences, as ?S's should."""
    verdi.prompt, verdi.shutter = "none", 0
    link, queue = connect(**HASTY)._link, []
    sent_after_each_request = iter([1, 0, 1, 0, 1, 1, 1])

    def reply_to(request):
        queue.append(Verdi.reply_to(verdi, request))
        return b"".join(queue.pop(0) for _ in range(next(sent_after_each_request, len(queue))))

    verdi.reply_to, replies = reply_to, []
    for query in "LLSSSSSS":
        with suppress(DeviceError):
            replies += link.ask([query]).items()
    assert set(replies) == {("S", "0")}


def test_a_surplus_reply_voids_its_round(verdi, connect):
    verdi.shutter = 0
    link = connect()._link
    verdi.spoil("?L", "twice")
    with pytest.raises(DeviceError, match="do not match"):
        link.ask(["L", "S"])
    assert link.ask(["L", "S"]) == {"L": "1", "S": "0"}


def test_it_reconnects_with_queries_alone(verdi, connect):
    laser = connect(**HASTY)
    verdi.unplug()
    assert now(laser).state == "unknown"
    verdi.shutter = 0
    verdi.plug_in()
    eventually(lambda: now(laser).shutter_open is False)
    laser.close()
    assert verdi.commands == []


def test_faults_and_warm_up_come_in_words(verdi, connect):
    laser = connect()
    verdi.trip(2, 99)
    assert now(laser).outage == (
        "the laser reports a fault (no. 2: the external interlock is open; "
        "no. 99: see the manual of the laser)"
    )
    verdi.faults, verdi.state, verdi.servos["LBOSS"] = [], 0, 2
    assert (now(laser).outage, laser.read().warming) == (
        "the laser is in standby",
        ("doubling crystal",),
    )
    verdi.servos["ESS"] = 3
    assert "etalon's temperature control has failed" in now(laser).outage


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"set_power_w": 2.0}, DeviceSettingError, "set to 2 W, but max_power_w .* is 0.16 W"),
        ({"state": 0}, DeviceError, "standby"),
        ({"fate": lambda request: "lost"}, DeviceError, "does not answer"),
    ],
)
def test_the_shutter_opens_only_on_a_known_and_allowed_power(verdi, connect, change, error, words):
    verdi.shutter = 0
    laser = connect(**(HASTY if "fate" in change else {}))
    vars(verdi).update(change)  # At the front panel, since the last reading.
    with pytest.raises(error, match=words):
        laser.set_shutter(True)
    assert verdi.commands == []


def test_a_power_that_the_laser_refuses_is_reported(connect):
    with pytest.raises(DeviceSettingError, match=r"RANGE ERROR.*is set to 0.1 W"):
        connect().set_power(0.001)


def test_a_jammed_shutter_is_not_taken_for_closed(verdi, connect, monkeypatch):
    monkeypatch.setattr(driver, "_SHUTTER_TRAVEL_S", 0.0)
    verdi.jammed = True
    with pytest.raises(DeviceError, match="still reports it as open"):
        connect().go_dark()


def test_the_stop_reaches_a_laser_that_cannot_answer_or_misses_the_first_command(verdi, connect):
    laser = connect(**HASTY)
    verdi.spoil("S=0", "unheard")
    laser.go_dark()
    assert verdi.shutter == 0
    verdi.shutter, verdi.fate = 1, lambda request: "lost"
    with pytest.raises(DeviceError, match="does not answer"):
        laser.go_dark()
    eventually(lambda: verdi.shutter == 0)


def test_the_stop_overtakes_an_order_to_open(verdi, connect):
    verdi.shutter, laser = 0, connect()
    stop = threading.Thread(target=laser.go_dark)

    def fate(request):
        if request == "?P" and stop.ident is None:
            stop.start()
            eventually(lambda: laser._stopped)

    verdi.fate = fate
    with pytest.raises(EmergencyStopError):
        laser.set_shutter(True)
    stop.join()
    assert verdi.commands == ["S=0"]


def test_what_is_no_verdi_is_refused_at_opening(verdi):
    with pytest.raises(DeviceUnavailableError, match=r"cannot be opened.*hardware.laser.port"):
        driver.VerdiLaser(VerdiSettings(port=f"{verdi.port}9"))
    verdi.reply_to = lambda request: b"Query Error: what?\r\n"
    with pytest.raises(DeviceUnavailableError, match="does not answer as a Verdi"):
        driver.VerdiLaser(VerdiSettings(port=str(verdi.port), **PATIENT))
    verdi.reply_to = lambda request: b""
    with pytest.raises(DeviceUnavailableError, match="baud_rate"):
        driver.VerdiLaser(VerdiSettings(port=str(verdi.port), reply_timeout_s=0.01))
