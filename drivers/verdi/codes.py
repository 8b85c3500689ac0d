"""What the Verdi's replies look like, and what they mean."""

from collections.abc import Mapping

from drivers.laser import LaserReading, State

SERVOS = {"LBOSS": "doubling crystal", "D1SS": "diode", "ESS": "etalon", "VSS": "vanadate"}
_LOCKED, _SERVO_FAULT = "1", "3"
_NOT_YET_LOCKED = 5
_NUMBER, _FAULT_LIST = r"-?\d+\.\d+", r"(?i:system ok)|\d+( ?& ?\d+)*"

SHAPES = {
    "L": "[012]",
    "S": "[01]",
    "K": "[01]",
    **dict.fromkeys(("F", "FH"), _FAULT_LIST),
    **dict.fromkeys(("P", "SP", "LBOT", "BT"), _NUMBER),
    **dict.fromkeys(SERVOS, "[0-6]"),
}
"""A pattern for the reply to each query."""

_FAULTS = {
    1: "the interlock of the head is open",
    2: "the external interlock is open",
    3: "the interlock of the supply's cover is open",
    4: "the doubling crystal's temperature is out of range",
    5: "the doubling crystal has not reached its temperature",
    6: "the vanadate's temperature is out of range",
    7: "the etalon's temperature is out of range",
    8: "the diode's temperature is out of range",
    10: "the baseplate's temperature is out of range",
    11: "the heat sink's temperature is out of range",
    16: "the diode's current is too high",
    18: "the current is too high",
    19: "the diode's voltage is too low",
    21: "the diode's voltage is too high",
    25: "the diode's EEPROM has failed",
    27: "the head's EEPROM has failed",
    28: "the supply's EEPROM has failed",
    29: "the head does not match the supply",
    30: "the battery needs service",
    31: "the shutter is not as commanded",
    40: "the diode does not match",
    47: "the second vanadate's temperature is out of range",
}


def faults_in_words(reply: str) -> str:
    """Empty if there are none."""
    return "; ".join(
        f"no. {code}: {_FAULTS.get(code, 'see the manual of the laser')}" for code in _codes(reply)
    )


def reading_of(replies: Mapping[str, str]) -> LaserReading:
    """From the replies to L, S, F, SP, P and the servos."""
    failed = [part for query, part in SERVOS.items() if replies[query] == _SERVO_FAULT]
    problems = [faults_in_words(replies["F"])]
    problems += [f"the {part}'s temperature control has failed" for part in failed]
    problem = "; ".join(filter(None, problems))
    state: State = "on" if replies["L"] == "1" else "standby"
    if problem or replies["L"] == "2":
        state, problem = "fault", problem or "it has cleared since, but switched the laser off"
    warming = tuple(
        part
        for query, part in SERVOS.items()
        if replies[query] not in (_LOCKED, _SERVO_FAULT)
        or (query == "LBOSS" and _NOT_YET_LOCKED in _codes(replies["F"]))
    )
    return LaserReading(
        state, replies["S"] == "1", float(replies["P"]), float(replies["SP"]), problem, warming
    )


def _codes(reply: str) -> list[int]:
    return [int(code) for code in reply.split("&") if code.strip().isdigit() and int(code)]
