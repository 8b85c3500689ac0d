"""What a user knows of the bead and the camera, apart from the trace."""

from dataclasses import dataclass

from calibration.memory import Bath
from calibration.stiffness.readings import stokes_friction_pn_s_per_um, water_viscosity_mpa_s
from calibration.stiffness.wobble import Known
from tweezers_ctl.errors import InputError
from tweezers_ctl.traces.options import require_within


@dataclass(frozen=True)
class Given:
    noise_nm: float | None
    bead_diameter_um: float | None
    viscosity_mpa_s: float | None
    bath: Bath = "viscous"

    def __post_init__(self) -> None:
        require_within("--noise-nm", self.noise_nm, 0, 1000)
        require_within("--bead-diameter-um", self.bead_diameter_um, 0.01, 100)
        require_within("--viscosity-mpa-s", self.viscosity_mpa_s, 0.01, 100_000)
        if self.viscosity_mpa_s is not None and self.bead_diameter_um is None:
            raise InputError("--viscosity-mpa-s says nothing alone. Give --bead-diameter-um too.")

    def known(self, temperature_c: float) -> Known:
        # A fluid with memory is not water, so there the diameter only scales the moduli.
        if self.bead_diameter_um is None or (self.bath == "maxwell" and not self.viscosity_mpa_s):
            return Known(self.noise_nm)
        viscosity = self.viscosity_mpa_s or water_viscosity_mpa_s(temperature_c)
        return Known(self.noise_nm, stokes_friction_pn_s_per_um(self.bead_diameter_um, viscosity))


def bath_named(name: str) -> Bath:
    if name not in ("viscous", "maxwell"):
        raise InputError(f"--bath is {name!r}. Give viscous or maxwell.")
    return "maxwell" if name == "maxwell" else "viscous"
