"""Uses the program as a script written for release 0.1.0 does, and collects what it is given.

It runs on that release too, so it may use no later name.
"""

import io
import json
import shutil
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import numpy as np

import tweezers_ctl as tw
from protocols.sequence import TrapSequence
from tweezers_ctl.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
RIG = {"extends": "sim", "simulation": {"camera": "positions"}}
KINDS = ("demo", "landscape", "relaxation", "custom")
SHORT = {"extends": "demo", "repetitions": 2, "u0_um": [0.0], "calibration_s": 20, "hold_s": 1.1}
MEDIUM = ["--temperature-c", "25"]
COMMAND_LINES = {
    **{f"plan {kind}": ["plan", f"v1/{kind}.toml"] for kind in KINDS},
    **{f"analyze {kind}": ["analyze", f"v1/{kind}-run"] for kind in KINDS[1:]},
    "analyze control": ["analyze", "v1/run"],
    "run": ["run", "short.toml", "--rig", "rig.toml", "--seed", "1"],
    "resume": ["resume", "v1/stopped-run"],
    "export": ["export", "v1/run", "--out", "trials.csv"],
    "calibrate --plan": ["calibrate", "--plan"],
    "calibrate": [
        *("calibrate", "--rig", "rig.toml", "--seed", "1"),
        *("--resume", "v1/calibration.json", "--out", "again.json"),
    ],
    "track": ["track", "v1/frames", "--out", "track.csv"],
    "track --compare": [
        *("track", "v1/snapshot.tif", "--diameter-px", "137", "--out", "one.csv", "--compare"),
    ],
    "stiffness": ["stiffness", "v1/run", "--no-plot"],
    "work": ["work", "drag.txt", "--stiffness-pn-per-um", "0.62", *MEDIUM],
    "doctor": ["doctor", "--duration-s", "1"],
    "an error": ["plan", "missing.toml"],
}


def furnish():
    """Put what the tour reads into the current folder."""
    shutil.copytree(FIXTURES, "v1")
    Path("rig.toml").write_text('extends = "sim"\nsimulation.camera = "positions"\n', "utf-8")
    Path("short.toml").write_text("\n".join(f"{k} = {v!r}" for k, v in SHORT.items()), "utf-8")
    t_s = np.arange(1000) / 250
    x_um = 0.5 * t_s + np.random.default_rng(0).normal(-0.016, 0.08, len(t_s))
    np.savetxt("drag.txt", np.c_[t_s, 0.5 * t_s, x_um], header="t_s trap_um x_um")


def printed_json(arguments):
    with redirect_stdout(io.StringIO()) as out, suppress(SystemExit):
        main([*arguments, "--json"])
    return json.loads(out.getvalue())


@contextmanager
def returned_objects():
    """By where each came from. They are still open inside the block."""
    got, reports = {}, []
    with tw.open_rig(RIG, seed=1) as rig:
        got["run_experiment()"] = tw.run_experiment(
            rig, SHORT, "toured", report=False, progress=reports.append
        )
        still = TrapSequence.hold((0.0, 0.0), 0.2)
        got |= {"open_rig()": rig, "take()": rig.take(still, 0.5), "measure()": rig.measure(still)}
        with tw.Session(RIG, seed=1) as session, tw.load_run("v1/run") as run:
            session.calibrating.begin()
            session.wait_until(lambda: session.monitor.temperatures)
            got |= {
                "Session()": session,
                "queue.add()": session.queue.add(SHORT),
                "log.since()": session.log.since(0),
                "calibrating.predict()": session.calibrating.predict(30, "active"),
                "progress": [report for report in reports if report.trial][-1],
                "load_run()": run,
                "load_rig()": tw.load_rig("sim"),
                "load_calibration()": tw.load_calibration("v1/calibration.json"),
                "plan_experiment()": tw.plan_experiment(SHORT),
                **{f"load_experiment({k})": tw.load_experiment(f"v1/{k}.toml") for k in KINDS},
                "measure_stiffness()": tw.measure_stiffness("v1/run"),
                "measure_work()": tw.measure_work(
                    "drag.txt", stiffness_pn_per_um=0.62, temperature_c=25
                ),
                "Tracker()": tw.Tracker(20),
                "locate()": tw.Tracker(20).locate(np.zeros((64, 64), np.uint8)),
                "ReadOptions()": tw.ReadOptions(),
                "Micrometer()": tw.Micrometer(Path("v1/snapshot.tif"), 10.0),
            }
            with tw.Session("sim", seed=1, speed=None) as seeing:
                got["look_over_field()"] = seeing.look_over_field().result()
            yield got
