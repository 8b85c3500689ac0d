"""The laser in the console."""

import threading

from PyQt6.QtWidgets import QLabel

from tests.rigs import fast_rig, fault
from tweezers_ctl import DeviceError


def test_the_operator_sets_the_power_and_opens_the_shutter_and_the_stop_closes_it(console):
    operator = console(fast_rig(laser={"shutter_open": False}), speed=1.0)
    window, light = operator.window, operator.rig.simulation.world.light
    panel, figure = window.bench.laser, window.device_bar.figures["Laser"]
    operator.until(lambda: figure.isVisible() and "shut" in figure.text())
    window.bench.tools.setCurrentWidget(panel)

    operator.type(panel.power, "1.5")
    operator.type(panel.power, "0.12")
    assert light.controls == (0.1, False)
    operator.click(panel.set)
    operator.until(lambda: "Set to 0.120 W" in panel.state.text())
    operator.click(panel.open)
    assert "at 0.12 W" in operator.dialog().text()
    assert not light.shutter_open
    operator.answer("Open the shutter")
    operator.until(lambda: "0.120 W" in figure.text() and "OPEN" in panel.state.text())

    operator.click(window.top_bar.stop)
    operator.until(lambda: "has closed the laser's shutter" in operator.log)
    assert not light.shutter_open
    assert not panel.open.isEnabled()


def test_a_silent_laser_delays_no_stop_and_gets_a_banner(console, monkeypatch):
    operator = console(fast_rig(fault("laser_fault", 0, 1e6), laser={}), speed=1.0)
    session, devices = operator.session, operator.rig.apparatus.devices
    operator.until(lambda: any("interlock" in alert.text for alert in session.alerts.pending))
    gives_up = threading.Event()

    def go_dark():
        gives_up.wait(60)
        raise DeviceError("The laser does not answer.")

    monkeypatch.setattr(devices.laser, "go_dark", go_dark)
    operator.click(operator.window.top_bar.stop)
    assert (session.state, devices.deflector.parked_beam().amplitude) == ("dark", 0)
    gives_up.set()
    banner = operator.window.banner
    operator.until(
        lambda: any(
            "THE BEAM MAY BE ON" in each.text() and each.isVisible()
            for each in banner.findChildren(QLabel)
        )
    )
