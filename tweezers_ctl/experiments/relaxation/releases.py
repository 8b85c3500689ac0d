"""Switching the trap off and on, and cutting the bead's free paths out of the trials."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats, TrapSequence
from tweezers_ctl.trials import Trial

Paths = NDArray[np.float32]
"""Positions in µm by release, axis (x, y) and frame. NaN stands for a frame not to be used."""

# Diffusion makes so long a step once in 400,000 million frames; a tracking error does so readily.
_GLITCH_SIGMAS = 7.0
_MEDIAN_OF_NORMAL_SIZE = 0.6745
_RELEASES_AT_ONCE = 1000


@dataclass(frozen=True)
class Switching:
    """Dark periods of `off_s`, with the trap on for `on_s` between them."""

    on_s: float
    off_s: float

    def starts_s(self, releases: int) -> Floats:
        return np.arange(releases, dtype=np.float64) * (self.on_s + self.off_s)

    def train(self, releases: int) -> TrapSequence:
        """It begins by going dark, and ends as the trap comes back for the last time."""
        starts_s = self.starts_s(releases)
        edges_s = np.column_stack([starts_s, starts_s + self.off_s])
        return TrapSequence.of(np.repeat(edges_s, 2), 0.0, 0.0, np.tile([1, 0, 0, 1], releases))

    def release_at(self, t_s: Floats, releases: int, margin_s: float) -> NDArray[np.int64]:
        """The dark period that holds each time with `margin_s` to spare, or −1."""
        release, since_s = np.divmod(t_s, self.on_s + self.off_s)
        dark = (since_s >= margin_s) & (since_s <= self.off_s - margin_s)
        return np.where(dark & (release >= 0) & (release < releases), release, -1).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Train:
    """The releases of one trial, and the frame of that trial at which each begins."""

    paths: Paths
    first_frame: NDArray[np.int64]


@dataclass(frozen=True)
class Cutter:
    """Cuts out the frames whose middle lies at least `margin_s` inside a dark period."""

    switching: Switching
    frame_period_s: float
    margin_s: float

    @property
    def frames(self) -> int:
        """The most that one release can hold."""
        span_s = self.switching.off_s - 2 * self.margin_s
        return max(math.floor(span_s / self.frame_period_s) + 1, 1)

    def cut(self, trial: Trial, releases: int) -> Train:
        paths = np.full((releases, 2, self.frames), np.nan, dtype=np.float32)
        first_frame = np.zeros(releases, dtype=np.int64)
        release_of = self.switching.release_at(trial.t_s, releases, self.margin_s)
        positions_um = np.where(trial.ok, [trial.x_um, trial.y_um], np.nan)
        for release in range(releases):
            inside = np.flatnonzero(release_of == release)
            if inside.size:
                path = positions_um[:, inside[0] : inside[-1] + 1][:, : self.frames]
                paths[release, :, : path.shape[1]] = path
                first_frame[release] = inside[0]
        return Train(paths, first_frame)


def blocks(paths: Paths) -> list[slice]:
    """Slices of the releases, so that working arrays do not grow with the run."""
    return [
        slice(at, at + _RELEASES_AT_ONCE) for at in range(0, len(paths) or 1, _RELEASES_AT_ONCE)
    ]


def displacements_um(paths: Paths, lag: int) -> Paths:
    """Of every snippet of `lag` frames, along both axes and from every starting frame."""
    return paths[..., lag:] - paths[..., :-lag]


def has_glitch(paths: Paths) -> NDArray[np.bool_]:
    """Which releases hold a step that diffusion cannot make. The weights would magnify it."""
    sample_um = np.abs(displacements_um(paths[:: len(blocks(paths))], 1))
    known_um = sample_um[np.isfinite(sample_um)]
    typical_um = float(np.median(known_um)) / _MEDIAN_OF_NORMAL_SIZE if known_um.size else 0.0
    limit_um = _GLITCH_SIGMAS * (typical_um or math.inf)
    steps_um = (np.abs(displacements_um(paths[block], 1)) for block in blocks(paths))
    return np.concatenate([(each_um > limit_um).any(axis=(1, 2)) for each_um in steps_um])
