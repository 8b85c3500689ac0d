"""The rules that turn measures of a bead's shape into a status.

Every limit is a ratio, so none depends on brightness, bit depth or magnification.
"""

from tweezers_ctl.trials import FrameStatus


def verdict(
    at_edge: bool,
    asymmetry: float,
    elongation: float,
    ring_radii: float,
    inside: float,
    outside: float,
    largest_departure: float,
    usual_departure: float,
    odd_departure: float,
) -> FrameStatus:
    """`asymmetry` and `elongation` come from `symmetry_centre`, the rest from `bead_shape`."""
    has_ring = 0.55 < ring_radii < 1.45 and outside > 0.04 * inside and inside > 0.3 * outside
    if not (has_ring and inside > 1.5 * usual_departure and asymmetry < 0.35):
        return FrameStatus.NO_BEAD
    stands_out = inside > 3.5 * usual_departure and asymmetry < 0.25
    if at_edge:
        return FrameStatus.AT_EDGE if stands_out else FrameStatus.NO_BEAD
    # A neighbour spoils a few spokes and leaves the rest clean; noise spoils them all.
    if largest_departure > max(outside / 3, 4 * usual_departure):
        return FrameStatus.SECOND_BEAD
    # Two beads that nearly coincide make an oval, which spoils opposite spokes alike. One clear
    # bead gets more room, since real optics are a little astigmatic.
    oval = elongation > (0.1 if stands_out else 0.06)
    if oval and largest_departure > max(0.05 * inside, 8 * odd_departure):
        return FrameStatus.SECOND_BEAD
    if not stands_out:
        return FrameStatus.NO_BEAD
    if asymmetry > 0.1 or usual_departure > inside / 6 or largest_departure > 0.35 * inside:
        return FrameStatus.POOR_IMAGE
    # A hot pixel or a speck can fall between the spokes, but its gradients are not explained by
    # the noise on them.
    if asymmetry > 0.003 + 30 * (usual_departure / inside) ** 2:
        return FrameStatus.POOR_IMAGE
    # Only overexposure makes the centre and the background exactly alike.
    return FrameStatus.POOR_IMAGE if inside == outside else FrameStatus.OK


def whole_share(
    asymmetry: float, inside: float, largest_departure: float, usual_departure: float
) -> float:
    """How far to go from the core's centre to the whole bead's: 1 in a clean image, else less.

    The two differ a little for a real bead, so a sudden switch would look like a step.
    """
    flaws = max(asymmetry / 0.015, (largest_departure - 2 * usual_departure) / (0.04 * inside))
    return 1.0 if flaws < 1 else max(2 - flaws, 0.0)
