"""What `doctor` says of a laser of any make. It only reads."""

from drivers.laser import Laser
from drivers.make import Finding


def examine_laser(laser: Laser, finding: Finding) -> None:
    """A closed shutter is no problem: it belongs closed until the other devices are well."""
    laser.drain(fresh=True)
    reading = laser.read()
    finding.figures |= {
        "state": reading.state,
        "shutter_open": reading.shutter_open,
        "power_w": reading.power_w,
        "set_power_w": reading.set_power_w,
    }
    if reading.power_w is None or reading.set_power_w is None:
        finding.problems.append(reading.problem)
        return
    if reading.state == "fault":
        finding.problems.append(
            f"It reports a fault ({reading.problem}). Remove the cause, then switch the laser on "
            "again at its front panel."
        )
    elif reading.state == "standby":
        finding.problems.append("It is in standby. Switch it on at its front panel, with the key.")
    if reading.warming:
        finding.problems.append(
            f"It is still warming up ({', '.join(reading.warming)}). From cold, that takes up to "
            "30 minutes."
        )
    shutter = "open" if reading.shutter_open else "closed, so a run would wait for light"
    finding.facts += [
        f"It is set to {reading.set_power_w:g} W, and measures {reading.power_w:g} W.",
        f"The shutter is {shutter}.",
    ]
    if reading.set_power_w > laser.max_power_w:
        finding.facts.append(
            f"That power is above max_power_w = {laser.max_power_w:g} in the rig file, so this "
            "program will not open the shutter."
        )
