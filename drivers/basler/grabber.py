"""Takes frames out of pylon's buffers, with the timestamps and ids in their chunks."""

from typing import Any

from pypylon import pylon

from drivers.errors import SyncError
from drivers.frame_clock import Grab

# Bounds the time and the memory of one read when a backlog is cleared.
_BATCH_FRAMES = 128
_BATCH_BYTES = 32e6


class Grabber:
    """One run of grabbing.

    Args:
        trigger_delay_s: From a trigger to its exposure; None if the camera runs free.

    Attributes:
        failure: pylon's reason for the last failed grab, unless a whole frame has come since.
        results: How many frames have come so far, whole or not.
        drained: Whether the last `take` left nothing in the buffers.
    """

    def __init__(
        self, camera: pylon.InstantCamera, trigger_delay_s: float | None, payload_bytes: int
    ) -> None:
        self._camera, self._trigger_delay_s = camera, trigger_delay_s
        self._batch = max(1, min(_BATCH_FRAMES, int(_BATCH_BYTES / payload_bytes)))
        self._first_id: int | None = None
        self.results, self.failure = 0, ""
        self.drained = True

    def take(self, timeout_s: float) -> list[Grab]:
        """The whole frames that are waiting. A failed grab is just a gap in their numbers."""
        grabs = []
        timeout_ms = max(round(1000 * timeout_s), 0)
        self.drained = False
        for _ in range(self._batch):
            result = self._camera.RetrieveResult(timeout_ms, pylon.TimeoutHandling_Return)
            if not result.IsValid():
                self.drained = True
                break
            try:
                self.results += 1
                if result.GrabSucceeded():
                    grabs.append(self._copy(result))
                    self.failure = ""
                else:
                    said = " ".join(result.GetErrorDescription().split())
                    self.failure = said or f"error {result.GetErrorCode():#x}"
            finally:
                result.Release()
            timeout_ms = 0
        return grabs

    def _copy(self, result: Any) -> Grab:
        chunks = result.GetChunkDataNodeMap()
        frame_id = int(_chunk(chunks, "ChunkFrameID").GetValue())
        if self._first_id is None:
            # The frame id runs on from power-up, whereas the block id restarts with the stream.
            self._first_id = frame_id - int(result.GetBlockID())
        start_s = _timestamp_s(chunks, "ExposureStart")
        wait_s = 0.0
        if self._trigger_delay_s is not None:
            # Where only the camera's selector counts, both stamps are the start of the exposure.
            wait_s = start_s - _timestamp_s(chunks, "FrameStart") or self._trigger_delay_s
        offset_px = (int(result.GetOffsetX()), int(result.GetOffsetY()))
        number = frame_id - self._first_id
        return Grab(number, start_s - wait_s, wait_s, offset_px, result.GetArray())


def _timestamp_s(chunks: Any, event: str) -> float:
    # Basler lists the selector both here and on the camera, where it is set to ExposureStart.
    selector = chunks.GetNode("BslChunkTimestampSelector")
    if selector.IsWritable():
        selector.SetValue(event)
    return float(_chunk(chunks, "BslChunkTimestampValue").GetValue()) * 1e-9


def _chunk(chunks: Any, name: str) -> Any:
    node = chunks.GetNode(name)
    if not node.IsReadable():
        raise SyncError(
            f"The camera's frames lack the chunk {name}, so they cannot be timed. "
            "Use a Basler ace 2, with current firmware."
        )
    return node
