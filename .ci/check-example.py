"""Run the installed example package, and hold its work to (r − 1)/2 kT."""

import tweezers_ctl as tweezers

for exponent, ratio in ((2, 1.5), (4, 2.0)):
    simulation = {"camera": "positions", "amplitude_exponent": exponent}
    with tweezers.open_rig({"extends": "sim", "simulation": simulation}, seed=exponent) as rig:
        tweezers.calibrate_field(rig, 10, report=False)
        step = {"kind": "stiffness_step", "ratio": ratio, "repetitions": 600}
        summary = tweezers.run_experiment(rig, step, f"step-{exponent}").summary
    work_kt, se_kt, theory_kt = summary["work_kt"], summary["work_se_kt"], (ratio - 1) / 2
    print(f"Exponent {exponent}: {work_kt:.3f} ± {se_kt:.3f} kT, for {theory_kt:.3f} in theory")
    assert abs(work_kt - theory_kt) < 3.5 * se_kt < theory_kt / 3
