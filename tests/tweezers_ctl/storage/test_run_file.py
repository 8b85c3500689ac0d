"""run.h5, as other programs and other versions meet it."""

import json
import shutil

import h5py
import numpy as np
import pytest

from tests.rigs import run
from tweezers_ctl import InputError, load_run


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run(folder, seed=7, repetitions=2)
    return folder


def test_plain_h5py_reads_all_that_the_analysis_needs(finished):
    with h5py.File(finished / "run.h5") as file, load_run(finished) as stored:
        facts = {key: file.attrs[key] for key in ("format_version", "status", "seed", "simulated")}
        assert facts == {"format_version": 2, "status": "complete", "seed": 7, "simulated": True}
        assert file["frames/x_um"].attrs["units"] == "µm"
        assert json.loads(file["experiment"][()])["hold_s"] == 1.5
        assert json.loads(file["rig"][()])["max_lag_um"] == 0.6
        assert json.loads(file["versions"][()])["numpy"] == np.__version__
        assert file["temperature/temperature_c"][:] == pytest.approx(25, abs=0.05)
        first, count = (file[f"trials/{name}"][3] for name in ("first_frame", "frame_count"))
        assert (file["frames/x_um"][first : first + count] == list(stored.trials())[3].x_um).all()


def test_a_newer_format_is_refused(finished, tmp_path):
    with h5py.File(shutil.copy(finished / "run.h5", tmp_path), "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"format_version = 3.*Update"):
        load_run(tmp_path)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_partly_copied_file_is_refused(finished, tmp_path, share):
    whole = (finished / "run.h5").read_bytes()
    (tmp_path / "run.h5").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="partly copied"):
        load_run(tmp_path)


def test_another_programs_file_is_refused(tmp_path):
    h5py.File(tmp_path / "run.h5", "w").close()
    with pytest.raises(InputError, match="not a run of tweezers-ctl"):
        load_run(tmp_path)
