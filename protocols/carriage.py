"""The cheapest way to carry a bead over a distance d in a time tf. It does not depend on the trap.

The work is a quadratic form in the bead's speed, whose kernel is the bath's memory. At its minimum
the speed is v·(1 + Σ B·cosh ω(t − tf/2) / cosh(ω·tf/2)), with a term for each Maxwell mode. The
rates ω solve γ + Σ γb/(1 − ω²τb²) = 0, and the amplitudes B make each mode start unstrained. The
work is then Γ·v·d, with the steady friction Γ. Without modes the speed is constant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from protocols.bead import Bead
from protocols.sequence import Floats


@dataclass(frozen=True, eq=False)
class Carriage:
    """For one duration, or an array of them. The last axis of the other arrays is the terms'.

    Attributes:
        effective_s: d/v. It is tf without modes, and longer with them.
        frictions: What each term's sinh adds to the force, over v.
    """

    bead: Bead
    tf_s: Floats
    effective_s: Floats
    rates_per_s: Floats
    amplitudes: Floats
    frictions: Floats

    @classmethod
    def of(cls, bead: Bead, tf_s: ArrayLike) -> Self:
        tf_s, friction = np.asarray(tf_s, dtype=np.float64), bead.friction_pn_s_per_um
        times_s = np.array([mode.relaxation_s for mode in bead.memory])
        roots = np.sqrt([mode.friction_pn_s_per_um / friction for mode in bead.memory])
        # As an eigenproblem it needs no division, so modes may coincide or be very weak.
        coupling = roots / times_s
        squares, shapes = np.linalg.eigh(np.diag(times_s**-2) + np.outer(coupling, coupling))
        rates_per_s = np.sqrt(squares)
        edges = np.tanh(rates_per_s * tf_s[..., None] / 2)
        strains = shapes * (1 + np.outer(times_s, rates_per_s) * edges[..., None, :])
        sizes = np.linalg.inv(strains) @ (roots * times_s)
        amplitudes = sizes * (coupling @ shapes)
        effective_s = tf_s + 2 * np.sum(amplitudes * edges / rates_per_s, axis=-1)
        frictions = friction * sizes * rates_per_s * (roots @ shapes)
        return cls(bead, tf_s, effective_s, rates_per_s, amplitudes, frictions)

    def at(self, t_s: float) -> tuple[float, float]:
        """The share of the way that is done, and the force in pN for each µm of the distance."""
        rates, tf_s = self.rates_per_s, self.tf_s
        # sinh ω(t − tf/2) / cosh(ω·tf/2), without overflow.
        odd = (np.exp(rates * (t_s - tf_s)) - np.exp(-rates * t_s)) / (1 + np.exp(-rates * tf_s))
        done_s = t_s + self.amplitudes @ ((odd + np.tanh(rates * tf_s / 2)) / rates)
        friction = self.bead.steady_friction_pn_s_per_um + self.frictions @ odd
        return float(done_s / self.effective_s), float(friction / self.effective_s)

    @property
    def peak_pn_per_um(self) -> float:
        """The force is largest at the end, when the bath is strained most."""
        return self.at(float(self.tf_s))[1]


def cost_kt_per_um2(bead: Bead, tf_s: ArrayLike) -> Floats:
    """The least work over the square of the distance."""
    return bead.steady_friction_pn_s_per_um / bead.kt_pn_um / Carriage.of(bead, tf_s).effective_s


def duration_s(bead: Bead, kt_per_um2: float) -> float:
    """The inverse of `cost_kt_per_um2`. It lies between those for γ alone and for Γ."""
    low_s = bead.friction_pn_s_per_um / bead.kt_pn_um / kt_per_um2
    high_s = bead.steady_friction_pn_s_per_um / bead.kt_pn_um / kt_per_um2
    while high_s - low_s > 1e-12 * high_s:
        middle_s = (low_s + high_s) / 2
        dearer = cost_kt_per_um2(bead, middle_s) > kt_per_um2
        low_s, high_s = (middle_s, high_s) if dearer else (low_s, middle_s)
    return low_s
