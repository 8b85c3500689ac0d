"""An instrument at the far end of a pseudo-terminal."""

import os
import select
import threading
import tty


class Terminal:
    """`port` is a link to the terminal, so that the instrument can be plugged in again.

    A subclass has `reply_to(request)`, which gives the bytes to send back.
    """

    def __init__(self, port, line_end):
        self.port, self._line_end, self._thread = port, line_end, None
        self.plug_in()

    def plug_in(self):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.port.symlink_to(os.ttyname(self._theirs))
        self._wake = os.pipe()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._thread:
            self.port.unlink()
            os.write(self._wake[1], b".")
            self._thread.join(10)
            for descriptor in (self._ours, self._theirs, *self._wake):
                os.close(descriptor)
            self._thread = None

    def _serve(self):
        pending = b""
        while self._wake[0] not in select.select([self._ours, self._wake[0]], [], [])[0]:
            *lines, pending = (pending + os.read(self._ours, 256)).split(self._line_end)
            for line in lines:
                os.write(self._ours, self.reply_to(line.decode()))
