"""An Okolab H401-T-Penny at the far end of a pseudo-terminal."""

from collections import deque

from tests.drivers.standins.terminal import Terminal


class Penny(Terminal):
    """Warm, at its set point.

    Attributes:
        requests: Everything that it was asked.
        mishaps: By code, functions that each get to change one reply; None holds it back until
            the next request.
    """

    def __init__(self, port, serial="1001"):
        self.serial, self.product = serial, "H401-T-PENNY"
        self.set_point_c, self.temperature, self.status = 25.0, "25.00", 0
        self.silent = False
        self.requests, self.mishaps = [], {}
        self._held = b""
        super().__init__(port, b"\r")

    def spoil(self, code, *changes):
        self.mishaps.setdefault(code, deque()).extend(changes)

    def reply_to(self, request):
        self.requests.append(request)
        if self.silent:
            return b""
        reply = self._answer(request[:3], request[3:]).encode() + b"\r"
        changes = self.mishaps.get(request[:3])
        change = changes.popleft() if changes else bytes
        held, self._held = self._held, b"" if change else reply
        return held + (change(reply) if change else b"")

    def _answer(self, code, value):
        if code == "007":
            if not 25 <= float(value) <= 60:
                return "E5"
            self.set_point_c = round(float(value), 1)
            return code
        answers = {
            "001": self.temperature,
            "002": f"{self.set_point_c:.1f}",
            "004": self.status,
            "005": "25.0",
            "006": "60.0",
            "017": self.product,
            "018": self.serial,
        }
        return f"{code}{answers[code]}" if code in answers else "E1"
