"""Summing pixels into square cells, which is all that ever touches the full image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.errors import InputError
from tweezers_ctl.tracking.compiled import vectorised

Image = NDArray[Any]
Cells = NDArray[np.float32]
Bounds = tuple[float, float, float, float]
"""The left, top, right and bottom edge of the image, in the cells of a window."""

_COMPILED_TYPES = {np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32)}


def as_pixels(image: Image) -> Image:
    """The image in a type and layout that the kernels take; a copy only if it must be."""
    image = np.asarray(image)
    if image.ndim != 2 or image.dtype.kind not in "buif":
        raise InputError(
            f"The image has shape {image.shape} and type {image.dtype}, but the tracker takes "
            "a 2-D array of numbers. For a colour image, pass image.mean(axis=2)."
        )
    if image.dtype in _COMPILED_TYPES:
        pixels = np.ascontiguousarray(image).view()
    else:
        with np.errstate(over="ignore"):  # What overflows is infinite, and gets flagged.
            pixels = image.astype(np.float32, order="C")
    pixels.setflags(write=False)  # Or numba compiles once for each kind of array.
    return pixels


def cell_of(position_px: float, size_px: int) -> float:
    return (position_px + 0.5) / size_px - 0.5


def pixel_of(position: float, size_px: int) -> float:
    return (position + 0.5) * size_px - 0.5


def bin_whole(image: Image, size_px: int) -> Cells:
    height, width = image.shape
    return bin_window(image, size_px, 0, 0, -(-width // size_px), -(-height // size_px))


@vectorised
def bin_window(image: Image, size_px: int, left: int, top: int, columns: int, rows: int) -> Cells:
    """The cells from (left, top), counted in cells. Beyond the image its border repeats."""
    if image.itemsize == 1 and size_px == 8:
        return _bin_bytes_by_eight(image, left, top, columns, rows)
    f, index = np.float32, np.uint64  # Unsigned indices need no test for wrapping round.
    height, width = image.shape
    length = columns * size_px
    first, before, count = _overlap(left * size_px, length, width)
    sums = np.zeros(rows * length, np.float32)
    for row in range(rows):
        start, end_line = row * length + before, (top + row + 1) * size_px
        # Four lines at a time, because the trips to memory are what takes the time.
        for line in range(end_line - size_px, end_line, 4):
            a = index(min(max(line, 0), height - 1))
            b = index(min(max(line + 1, 0), height - 1))
            c = index(min(max(line + 2, 0), height - 1))
            d = index(min(max(line + 3, 0), height - 1))
            with_b, with_c = f(line + 1 < end_line), f(line + 2 < end_line)
            with_d = f(line + 3 < end_line)
            for i in range(count):
                x = index(first + i)
                three = f(image[a, x]) + with_b * f(image[b, x]) + with_c * f(image[c, x])
                sums[index(start + i)] += three + with_d * f(image[d, x])
    _repeat_borders(sums, length, before, count)
    return _sum_runs(sums, size_px).reshape(rows, columns)


@vectorised
def scale_window(cells: Cells, gains: Cells, left: int, top: int) -> None:
    """Multiply the cells from (left, top) by the gains of the whole image's cells."""
    rows, columns = gains.shape
    for row in range(cells.shape[0]):
        line = gains[np.uint64(min(max(top + row, 0), rows - 1))]
        for column in range(cells.shape[1]):
            cells[row, column] *= line[np.uint64(min(max(left + column, 0), columns - 1))]


@vectorised
def _bin_bytes_by_eight(image: Image, left: int, top: int, columns: int, rows: int) -> Cells:
    """The usual camera and bead. 64 bytes sum within 16 bits, in 2/3 of the time of floats."""
    index = np.uint64
    height, width = image.shape
    length = columns * 8
    first, before, count = _overlap(left * 8, length, width)
    sums, lines = np.empty(rows * length, np.uint16), np.empty(8, np.uint64)
    for row in range(rows):
        for line in range(8):
            lines[line] = min(max((top + row) * 8 + line, 0), height - 1)
        a, b, c, d, e, f, g, h = lines
        for i in range(count):
            x = index(first + i)
            upper = image[a, x] + image[b, x] + image[c, x] + image[d, x]
            lower = image[e, x] + image[f, x] + image[g, x] + image[h, x]
            sums[index(row * length + before + i)] = upper + lower
    _repeat_borders(sums, length, before, count)
    fours, cells = sums.view(np.uint64), np.empty(rows * columns, np.float32)
    for i in range(len(cells)):
        # The product gathers the four 16-bit parts of a word in the highest one.
        word = (fours[index(2 * i)] + fours[index(2 * i + 1)]) * index(0x0001_0001_0001_0001)
        cells[i] = np.int32(word >> index(48))
    return cells.reshape(rows, columns)


@vectorised
def _overlap(start: int, length: int, width: int) -> tuple[int, int, int]:
    """The first column of the image in a window, its place there, and how many there are."""
    first = min(max(start, 0), width - 1)
    before = min(max(first - start, 0), length - 1)
    return first, before, min(width - first, length - before)


@vectorised
def _repeat_borders(sums: NDArray[Any], length: int, before: int, count: int) -> None:
    for start in range(before, len(sums), length):
        at_left, at_right = sums[start], sums[start + count - 1]
        for i in range(before):
            sums[np.uint64(start - before + i)] = at_left
        for i in range(length - before - count):
            sums[np.uint64(start + count + i)] = at_right


@vectorised
def _sum_runs(values: Cells, run: int) -> Cells:
    """Sum each `run` neighbours. Only steps known to the compiler get vector instructions."""
    while run > 1:
        step = 2 if run % 2 == 0 else 3 if run % 3 == 0 else run
        sums = np.empty(len(values) // step, np.float32)
        if step == 2:
            for i in range(len(sums)):
                sums[i] = values[np.uint64(2 * i)] + values[np.uint64(2 * i + 1)]
        elif step == 3:
            for i in range(len(sums)):
                pair = values[np.uint64(3 * i)] + values[np.uint64(3 * i + 1)]
                sums[i] = pair + values[np.uint64(3 * i + 2)]
        else:
            for i in range(len(sums)):
                total = np.float32(0)
                for within in range(step):
                    total += values[np.uint64(step * i + within)]
                sums[i] = total
        values, run = sums, run // step
    return values
