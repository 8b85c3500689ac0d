"""How long the rig needs, for moving it and for planning alike."""

from protocols.bead import Bead
from tweezers_ctl.settings.rig import RigSettings

_SETTLE_TAUS = 2.0
_GLIDE_LAG = 0.7  # Of the lag limit.
_SPARE_S = 0.1
_USUAL_LATENCY_S = 0.4


def lead_s(latency_s: float) -> float:
    """How far ahead to queue a sequence, so that it starts on time despite this latency."""
    return latency_s + _SPARE_S


def planned_lead_s(settings: RigSettings) -> float:
    """The lead to expect from the rig file alone. An open rig asks its deflector."""
    if settings.simulation:
        return lead_s(settings.simulation.output_buffer_s)
    assert settings.hardware
    return lead_s(getattr(settings.hardware.deflector, "buffer_s", _USUAL_LATENCY_S))


def glide_s(distance_um: float, bead: Bead, max_lag_um: float, strength: float = 1.0) -> float:
    """With the trap off there is no bead to keep, and it takes no time."""
    force_pn = strength * bead.drag_pn(_GLIDE_LAG * max_lag_um)
    return distance_um * bead.steady_friction_pn_s_per_um / force_pn if strength else 0.0


def catch_up_s(bead: Bead, strength: float = 1.0) -> float:
    """For the bead to come near the trap after a glide."""
    return _SETTLE_TAUS * bead.slowest_s / strength if strength else 0.0


def travel_s(distance_um: float, bead: Bead, max_lag_um: float, lead_s: float) -> float:
    """How long a move takes, from asking for it until the bead is at rest."""
    if distance_um < 1e-6:
        return 0.0
    return lead_s + glide_s(distance_um, bead, max_lag_um) + catch_up_s(bead)
