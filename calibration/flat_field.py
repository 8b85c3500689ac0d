"""How much light reaches each part of the sensor with no bead in the way."""

import base64
import struct
import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from protocols.sequence import Floats

_STEPS = 512  # To the usual light. Rounding to these adds less than the frames' noise.
_DARKEST = 0.1  # Dividing by less would only magnify noise.
_HEAD = struct.Struct("<4H")
_LARGEST_BYTES = 100_000_000


@dataclass(frozen=True)
class FlatField:
    """The light in square bins of `bin_px` from (`left_px`, `top_px`), as a share of the usual.

    Beyond the bins, their border repeats.
    """

    left_px: int
    top_px: int
    bin_px: int
    columns: int
    counts: bytes = field(repr=False)

    @classmethod
    def of(cls, shares: NDArray[Any], offset_px: tuple[int, int], bin_px: int) -> Self:
        counts = np.rint(np.clip(shares, _DARKEST, 1 / _DARKEST) * _STEPS).astype("<u2")
        return cls(*offset_px, bin_px, counts.shape[1], counts.tobytes())

    def light(self, offset_px: tuple[int, int], shape: tuple[int, ...], cell_px: int) -> Floats:
        """The mean share in each square cell of an image of this shape, at this offset."""
        shares = np.frombuffer(self.counts, "<u2").reshape(-1, self.columns)
        starts_px = (offset_px[1] - self.top_px, offset_px[0] - self.left_px)
        spans, edges = [], []
        for start_px, length_px, bins in zip(starts_px, shape, shares.shape, strict=True):
            at = (start_px + np.append(np.arange(0, length_px, cell_px), length_px)) / self.bin_px
            first = int(np.floor(at[0])) - 1
            spans.append(np.clip(np.arange(first, int(at[-1]) + 2), 0, bins - 1))
            edges.append(at - first)
        part = shares[np.ix_(*spans)] / _STEPS
        return np.maximum(_means_between(_means_between(part, edges[0]).T, edges[1]).T, _DARKEST)

    def to_text(self) -> str:
        head = _HEAD.pack(self.left_px, self.top_px, self.bin_px, self.columns)
        return base64.b64encode(zlib.compress(head + self.counts)).decode()

    @classmethod
    def from_text(cls, text: object) -> Self:
        """Raises `ValueError` if it is damaged; the compression carries a checksum."""
        stream = zlib.decompressobj()
        try:
            content = stream.decompress(base64.b64decode(str(text)), _LARGEST_BYTES)
            left_px, top_px, bin_px, columns = _HEAD.unpack_from(content)
        except (ValueError, zlib.error, struct.error):
            raise ValueError("the flat field cannot be unpacked") from None
        counts = content[_HEAD.size :]
        if not (stream.eof and bin_px and columns and counts) or len(counts) % (2 * columns):
            raise ValueError("the flat field is cut short")
        return cls(left_px, top_px, bin_px, columns, counts)


StoredFlatField = Annotated[
    FlatField, PlainValidator(FlatField.from_text), PlainSerializer(FlatField.to_text)
]


def _means_between(rows: Floats, edges: Floats) -> Floats:
    """Between edges that may split a row, by a cubic through the running sums."""
    sums = np.vstack([np.zeros(rows.shape[1]), np.cumsum(rows, axis=0)])
    row = edges.astype(np.int64)
    t = (edges - row)[:, None]
    before, here, after = rows[row - 1], rows[row], rows[row + 1]
    bend = t * (1 - t) / 2 * ((1 - t) * (before - here) + t * (here - after))
    return np.asarray(np.diff(sums[row] + t * here + bend, axis=0) / np.diff(edges)[:, None])
