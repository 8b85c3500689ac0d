"""A Coherent Verdi V2 at the far end of a pseudo-terminal."""

from collections import deque

from tests.drivers.standins.terminal import Terminal

MODES = [(echo, prompt) for echo in (False, True) for prompt in ("none", "leading", "late")]
"""The manual's four, and the two in which a real V2 sends its prompt after the reply."""

NOTICES = (b"min current set\r\n", b"level1 set!\r\nlevel0 set!\r\n")


class Verdi(Terminal):
    """On, warm and with its shutter open.

    Attributes:
        requests: Everything that it was asked.
        fate: Says for each request what becomes of the reply: None, "lost", "late" (held back, in
            order, until a reply is on time), "notice" (after an unasked line), "twice", "cut"
            (its end is lost), or "unheard" (the request is lost).
        stray: Bytes in its input, which spoil the next request.
        jammed: The shutter takes orders, but does not move.
    """

    def __init__(self, port, echo=False, prompt="late"):
        self.echo, self.prompt = echo, prompt
        self.state, self.key, self.shutter, self.set_power_w = 1, 1, 1, 0.1
        self.faults, self.history = [], []
        self.servos = dict.fromkeys(("LBOSS", "D1SS", "ESS", "VSS"), 1)
        self.crystal_c, self.jammed, self.stray = 149.24, False, ""
        self.requests, self.fate = [], lambda request: None
        self._held = self._late_prompt = b""
        super().__init__(port, b"\r\n")

    @property
    def commands(self):
        return [request for request in self.requests if not request.startswith("?")]

    @property
    def light(self):
        """Relative to that at 0.1 W."""
        return self.set_power_w / 0.1 * (self.state == 1 and self.shutter)

    def trip(self, *faults):
        self.faults, self.state, self.shutter = list(faults), 2, 0
        self.history += faults

    def spoil(self, request, *fates):
        """The next replies to this request."""
        coming = deque(fates)
        self.fate = lambda asked: coming.popleft() if asked == request and coming else None

    def reply_to(self, request):
        self.requests.append(request)
        fate = self.fate(request)
        if fate == "unheard":
            return b""
        request, self.stray = self.stray + request, ""
        text = self._answer(request)
        if self.echo:
            text = request + (" " if ":" in text else "") + text
        reply = (("Verdi> " if self.prompt == "leading" else "") + text + "\r\n").encode("latin-1")
        spoilt = {
            "lost": b"",
            "cut": reply[:-3],
            "twice": 2 * reply,
            "notice": NOTICES[len(self.requests) % 2] + reply,
        }
        # The late prompt is as late as can be: it comes with the next reply.
        self._held += self._late_prompt + spoilt.get(fate, reply)
        self._late_prompt = b"Verdi V-2>" if self.prompt == "late" and fate != "lost" else b""
        if fate == "late":
            return b""
        sent, self._held = self._held, b""
        return sent

    def _answer(self, request):
        if request.startswith("?"):
            return str(self._values().get(request[1:], f"Query Error: {request}"))
        name, _, value = request.partition("=")
        if name == "S" and value in ("0", "1"):
            self.shutter = self.shutter if self.jammed else int(value)
        elif name == "P" and 0.01 <= float(value) <= 2.2:
            self.set_power_w = float(value)
        elif name == "L" and value in ("0", "1"):
            self.state, self.history = int(value), [] if value == "1" else self.history
        else:
            return f"{'RANGE ERROR' if name in ('S', 'P', 'L') else 'Command Error'}: {request}"
        return ""

    def _values(self):
        return {
            "P": f"{1.14 * self.set_power_w if self.light else 0.01:.3f}",
            "SP": f"{self.set_power_w:.4f}",
            "S": self.shutter,
            "K": self.key,
            "L": self.state,
            "F": "&".join(map(str, self.faults)) or "SYSTEM OK",
            "FH": "&".join(map(str, self.history)) or "System OK",
            "LBOT": f"{self.crystal_c:.2f}",
            "BT": "25.23",
            "SV": "6.05",
            **self.servos,
        }
