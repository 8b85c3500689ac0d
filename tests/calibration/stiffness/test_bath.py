import numpy as np
import pytest

from tests.traces import vibration_um, viscoelastic_bead_um
from tweezers_ctl import estimate_stiffness
from tweezers_ctl.errors import InputError

QUICK = (0.3, 3.0)  # Relaxes in 0.1 s, so that a short trace shows it.


def measured(x_um, **more):
    camera = {"frame_rate_hz": 250, "exposure_s": 0, "temperature_c": 25}
    return estimate_stiffness(x_um, **camera, **{"bath": "maxwell", **more})


def scores(found, modes, friction):
    """Of κ, γ, the steady friction and the first mode's spring."""
    mode = max(found["memory"], key=lambda each: each["stiffness_pn_per_um"])
    steady = friction + sum(each for each, _ in modes)
    return [
        (found["stiffness_pn_per_um"] - 0.62) / found["stiffness_se_pn_per_um"],
        (found["friction_pn_s_per_um"] - friction) / found["friction_se_pn_s_per_um"],
        (found["steady_friction_pn_s_per_um"] - steady) / found["steady_friction_se_pn_s_per_um"],
        (mode["stiffness_pn_per_um"] - modes[0][1]) / mode["stiffness_se_pn_per_um"],
    ]


def test_a_mode_and_the_moduli_are_found_beside_a_line(tmp_path):
    x_um = viscoelastic_bead_um(0, 50_000, [QUICK], friction=0.05)
    result = measured(x_um + vibration_um(0, x_um.size, [(19.7, 7, 0.5)]), bead_diameter_um=2.0)
    found = result.summary
    assert len(found["memory"]) == 1
    assert np.abs(scores(found, [QUICK], 0.05)).max() < 4
    assert found["lines_hz"] == [pytest.approx(19.7, abs=0.2)]

    moduli = {key: np.array(values) for key, values in found["moduli"].items()}
    phase = 2 * np.pi * moduli["frequency_hz"] * 0.1
    storage_pa = 3.0 * phase**2 / (1 + phase**2) / (6 * np.pi)
    loss_pa = (0.5 * phase + 3.0 * phase / (1 + phase**2)) / (6 * np.pi)
    assert (np.abs(moduli["storage_pa"] - storage_pa) < 4 * moduli["storage_se_pa"]).all()
    assert (np.abs(moduli["loss_pa"] - loss_pa) < 4 * moduli["loss_se_pa"]).all()
    # Above 1 Hz an octave of this trace has 200 frequencies, so its power is known to 7 %.
    clear = moduli["frequency_hz"] > 1
    assert moduli["loss_measured_pa"][clear] == pytest.approx(loss_pa[clear], rel=0.3)


def test_a_viscous_fluid_has_no_mode_and_the_same_result():
    x_um = viscoelastic_bead_um(1, 10_000, [], friction=0.05)
    found, plain = measured(x_um).summary, measured(x_um, bath="viscous").summary
    assert (found["memory"], found["checks"][-1]["status"]) == ([], "ok")
    assert found["stiffness_pn_per_um"] == plain["stiffness_pn_per_um"]


def test_a_trace_too_short_for_the_slowest_time_says_so():
    found = measured(viscoelastic_bead_um(2, 10_000, [(2.0, 3.0)], friction=0.05))
    assert any("too short for its slowest time" in warning for warning in found.warnings)


def test_an_unknown_bath_is_refused():
    with pytest.raises(InputError, match="viscous or maxwell"):
        measured(np.zeros(100), bath="honey")


@pytest.mark.study
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(
    ("friction", "modes"), [(0.246, [(0.49, 0.42)]), (0.05, [(0.1, 3.0), (0.6, 0.6)]), (0.11, [])]
)
def test_the_modes_are_counted_and_their_errors_honest(friction, modes):
    traces = (viscoelastic_bead_um(seed, 225_000, modes, friction=friction) for seed in range(20))
    found = [measured(x_um).summary for x_um in traces]
    right = [each for each in found if len(each["memory"]) == len(modes)]
    print(f"\n{len(modes)} modes found in {len(right)} of 20 traces of 15 minutes")
    assert len(right) >= 19
    if modes:
        z = np.array([scores(each, modes, friction) for each in right])
        print(f"in stated errors: bias {z.mean(axis=0).round(2)}, RMS {z.std(axis=0).round(2)}")
        assert np.sqrt(np.mean(z**2, axis=0)) == pytest.approx(1, abs=3.5 / np.sqrt(40))
