"""One trace gives one κ in every format, and a file that cannot be read says what it is."""

import json
import pickle
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from tests.traces import trapped_bead_um
from tweezers_ctl import InputError, ReadOptions, estimate_stiffness, measure_work
from tweezers_ctl.traces.resting import from_file
from tweezers_ctl.traces.trace import read_traces

X_UM = trapped_bead_um(0, 1000).round(6)
X_UM[[40, 41, 500]] = np.nan
Y_UM = trapped_bead_um(1, 1000, stiffness_pn_per_um=2).round(6)
T_S = np.arange(X_UM.size) / 250
START = datetime(2021, 3, 25, 9, 30)
FLAGS = ("--exposure-s", 0.0005, "--temperature-c", 25, "--json", "--no-plot")
RATE = ("--frame-rate-hz", 250)
BARE = ("--unit", "um", *RATE)


def text(*header, columns, separator=",", name="trace.txt"):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    Path(name).write_text("\n".join([*header, *rows]) + "\n", encoding="utf-8")
    return name


def stamps(form, start=START, t_s=T_S):
    return [(start + timedelta(seconds=each)).strftime(form) for each in t_s.tolist()]


def waveform(separator="\t", form="%d/%m/%Y  %H:%M:%S.%f", names=("A", "B"), mark="."):
    times = stamps(form)
    header = [
        ("waveform", *names),
        ("t0", times[0], times[0]),
        ("delta t", "0.004000", "0.004000"),
        (),
        ("time", "Y[0]", "Y[1]"),
    ]
    values = [[f"{value:.6E}" for value in each] for each in (X_UM, Y_UM)]
    name = text(*map(separator.join, header), columns=[times, *values], separator=separator)
    Path(name).write_text(Path(name).read_text().replace(".", mark))
    return name


def requoted(name):
    lines = Path(name).read_text().upper().splitlines()
    return text(columns=[['"' + line.replace(",", '","') + '"' for line in lines]])


def lvm():
    """In two segments, and without a column of times."""
    facts = "Channels\t1\nSamples\t500\nY_Unit_Label\tVolts\nX0\t0.0E+0\nDelta_X\t0.004000\n"
    segments = [
        f"\n{facts}***End_of_Header***\t\nX_Value\tDev1/ai0\tComment\n"
        + "".join(f"\t{2 * value:.6f}\n" for value in part)
        for part in np.split(X_UM, 2)
    ]
    top = "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t09:30:00.25\n***End_of_Header***\t\n"
    Path("trace.lvm").write_text(top + "".join(segments))
    return "trace.lvm"


def npy_of(array):
    np.save("trace.npy", array)
    return "trace.npy"


def npz_of(**arrays):
    np.savez_compressed("trace.npz", **arrays)
    return "trace.npz"


def mat_of(variables, **options):
    savemat("trace.mat", variables, **options)
    return "trace.mat"


def hdf5_of(arrays, units=None):
    with h5py.File("trace.h5", "w") as file:
        for name, values in arrays.items():
            file[name] = values
        for name, unit in (units or {}).items():
            file[name].attrs["units"] = unit
    return "trace.h5"


def mat_73():
    """HDF5 after MATLAB's own block. Text and objects are stored as numbers too."""
    with h5py.File("trace.mat", "w", userblock_size=512) as file:
        for name, kind, values in (
            ("run/x", "double", X_UM[None]),
            ("note", "char", np.arange(60, 90, dtype=np.uint16)[:, None]),
            ("started", "datetime", np.ones((6, 1), np.uint32)),
            ("#refs#/a", "double", Y_UM[None]),
        ):
            file.create_dataset(name, data=values, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with Path("trace.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return "trace.mat"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save("trace.xlsx")
    return "trace.xlsx"


def recording(strength=1.0):
    Path("recording").mkdir()
    conditions = {"format_version": 1, "exposure_s": 0.0005, "temperature_c": 25.0}
    Path("recording/recording.json").write_text(json.dumps(conditions))
    columns = [T_S, X_UM, Y_UM, 0 * T_S, 0 * T_S, strength + 0 * T_S, ["ok"] * T_S.size]
    header = "t_s,x_um,y_um,trap_x_um,trap_y_um,strength,status"
    return text(header, columns=columns, name="recording/positions.csv")


def dated(form, separator=",", start=START):
    header = f"logged{separator}x_um"
    return text(header, columns=[stamps(form, start), X_UM], separator=separator)


PAIRS = np.c_[T_S, X_UM].tolist()
MIDNIGHT = datetime(2021, 12, 31, 23, 59, 58)
FORMATS = {
    "LabVIEW": lambda: [waveform(), "--unit", "um"],
    "LabVIEW, comma and tab": lambda: [waveform(",\t"), "--unit", "um", "--bead", "A"],
    "LabVIEW, decimal commas": lambda: [waveform(mark=","), "--unit", "um"],
    "LabVIEW, whole seconds": lambda: [waveform(form="%m/%d/%Y %I:%M:%S %p"), "--unit", "um"],
    "LabVIEW, named": lambda: [waveform(names=("x (um)", "y (um)"))],
    "LabVIEW measurement": lambda: [lvm(), "--um-per-volt", 0.5],
    "LabVIEW, in quotes": lambda: [requoted(waveform(",")), "--unit", "um"],
    "days": lambda: [text("t,x_um", columns=[44280.4 + T_S / 86_400, X_UM]), "--time-unit", "day"],
    "ISO dates": lambda: [dated("%Y-%m-%dT%H:%M:%S.%f+01:00", start=MIDNIGHT)],
    "day first": lambda: [dated("%d.%m.%Y %H:%M:%S,%f", ";", MIDNIGHT)],
    "month first": lambda: [dated("%I:%M:%S.%f %p %m/%d/%y", "\t", MIDNIGHT)],
    "month in words": lambda: [dated("%d-%b-%Y %H:%M:%S.%f", start=MIDNIGHT)],
    "clock alone": lambda: [dated("%H:%M:%S.%f", " ", MIDNIGHT)],
    "minutes alone": lambda: [dated("%M:%S.%f", start=MIDNIGHT)],
    "volts": lambda: [text("Time (s),X (V)", columns=[T_S, 2 * X_UM]), "--um-per-volt", 0.5],
    "millivolts": lambda: [text("t,x_mV", columns=[T_S, 2e3 * X_UM]), "--um-per-volt", -0.5],
    "npy": lambda: [npy_of(X_UM), *BARE],
    "npy, in rows": lambda: [npy_of(np.array([T_S, X_UM])), "--columns", "t,x", "--unit", "um"],
    "npy, records": lambda: [npy_of(np.rec.fromarrays([T_S, 1e3 * X_UM], names="t_s,x_nm"))],
    "npz": lambda: [npz_of(x_um=X_UM, y_um=Y_UM, t=T_S), "--array", "x_um,t"],
    "npz, dates": lambda: [
        npz_of(x_um=X_UM, time=np.datetime64(START) + (1e3 * T_S).round().astype("m8[ms]")),
        *("--array", "time,x_um"),
    ],
    "mat": lambda: [mat_of({"pos": X_UM, "fs": 250.0, "note": "bead 3"}), *BARE],
    "mat 4": lambda: [mat_of({"x": X_UM}, format="4"), *BARE],
    "mat, structure": lambda: [
        mat_of({"run": {"x": X_UM, "y": Y_UM}}, do_compression=True),
        *("--array", "run.x", *BARE),
    ],
    "mat 7.3": lambda: [mat_73(), *BARE],
    "HDF5": lambda: [
        hdf5_of({"a/x": 1e3 * X_UM, "a/t": 1e3 * T_S}, {"a/x": "nm", "a/t": "ms"}),
        *("--array", "x,t"),
    ],
    "xlsx": lambda: [workbook(Data=[["Bead 3"], [], ["t (s)", "x (µm)"], *PAIRS])],
    "xlsx, one column": lambda: [
        workbook(Notes=[["Bead 3"]], Data=[["x (µm)"], *X_UM[:, None].tolist()]),
        *RATE,
    ],
    "xlsx, dates": lambda: [
        workbook(
            Notes=[["power", 0.5]],
            Data=[["time", "x_um"], *([START + timedelta(seconds=t), x] for t, x in PAIRS)],
        ),
        *("--sheet", "data"),
    ],
}


@pytest.fixture(scope="module")
def expected():
    return estimate_stiffness(X_UM, frame_rate_hz=250, exposure_s=0.0005, temperature_c=25).summary


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same_bead(found, expected):
    for key in ("stiffness_pn_per_um", "friction_pn_s_per_um", "samples", "frame_rate_hz"):
        assert found[key] == pytest.approx(expected[key], rel=1e-5)


@pytest.mark.parametrize("name", FORMATS)
def test_a_trace_gives_one_stiffness_in_every_format(tweezers, expected, name):
    outcome = tweezers("stiffness", *FORMATS[name](), *FLAGS)
    assert outcome.status == 0, outcome.err
    assert_same_bead(outcome.json, expected)


def test_a_recording_knows_its_exposure_and_temperature(tweezers, expected):
    positions = recording()
    for path in (positions, "recording"):
        assert_same_bead(tweezers("stiffness", path, "--json", "--no-plot").json, expected)
    found = tweezers("stiffness", positions, "--temperature-c", 30, "--json", "--no-plot").json
    assert (found["temperature_c"], found["exposure_s"]) == (30, 0.0005)
    Path("recording/recording.json").write_text('{"format_version": 1, "exposure_s": "short"}')
    assert "recording.json: exposure_s" in tweezers("stiffness", "recording").err


def test_a_recording_ends_where_the_trap_is_weakened(tweezers):
    found = tweezers("stiffness", recording(np.where(T_S < 3, 1, 0.5)), "--json", "--no-plot").json
    assert found["samples"] == 747
    assert "changes its strength on line 752" in found["warnings"][0]


def test_the_first_of_several_channels_is_never_taken_silently():
    path = Path(waveform())
    assert "first of 2 channels, 'A'" in read_traces(path, ReadOptions(unit="um")).warnings[0]
    for options in ({"bead": "B"}, {"columns": "t,-,x"}):
        file = read_traces(path, ReadOptions(unit="um", **options))
        assert file.traces[0].x_um == pytest.approx(Y_UM) and not file.warnings


def test_day_and_month_are_questioned_only_where_they_matter():
    def read(start, t_s=T_S):
        name = text("time,x_um", columns=[stamps("%d/%m/%Y %H:%M:%S.%f", start, t_s), X_UM])
        return from_file(Path(name), ReadOptions())

    assert not read(datetime(2021, 4, 3, 9)).warnings
    overnight = read(datetime(2021, 4, 3, 23, 59, 58))
    assert overnight.frame_period_s == pytest.approx(0.004)
    assert "does not tell the day from the month. Took the day first" in overnight.warnings[0]
    with pytest.raises(InputError, match=r"line 502.*the day cannot be told from the month"):
        read(datetime(2021, 4, 3, 9), T_S + 86_400 * (T_S >= 2))


@pytest.mark.parametrize("first_day", [44_280.4, 738_240.4])
def test_days_never_pass_for_seconds(first_day):
    name = text("t,x_um", columns=[first_day + T_S / 86_400, X_UM])
    with pytest.raises(InputError, match="Give --time-unit day"):
        from_file(Path(name), ReadOptions())


def test_seconds_are_not_questioned_where_no_other_unit_is_plausible(tweezers):
    x_um = trapped_bead_um(0, 3000, 15, 0, 5, 4, noise_um=0.001)
    name = text("t,x_um", columns=[np.arange(3000) / 15, x_um])
    assert tweezers("stiffness", name, *FLAGS).json["warnings"] == []


def test_a_trap_in_micrometres_may_stand_beside_volts():
    trap_um, known = 0.5 * T_S, {"stiffness_pn_per_um": 0.62, "temperature_c": 25}
    plain = measure_work(text("trap_um,x_um", columns=[trap_um, trap_um + X_UM]), **known)
    name = text("trap,x", "um,V", columns=[trap_um, 2 * (trap_um + X_UM)])
    scaled = measure_work(name, ReadOptions(um_per_volt=0.5), **known)
    assert scaled.summary["work_kt"] == pytest.approx(plain.summary["work_kt"])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def written(name, content):
    Path(name).write_bytes(content)
    return name


def cut(name):
    return written(name, Path(name).read_bytes()[:1000])


REFUSALS = {
    "there are 2 arrays: 'x' (1,000), 'y' (1,000)": lambda: [npz_of(x=X_UM, y=Y_UM)],
    "no array 'z'. It has 'x' (1,000)": lambda: [mat_of({"x": X_UM}), "--array", "z"],
    "there are 2 arrays: 'a/x'": lambda: [hdf5_of({"a/x": X_UM, "b/x": Y_UM}), "--array", "x"],
    "differ in their rows": lambda: [npz_of(x=X_UM, t=T_S[1:]), "--array", "x,t"],
    "there are 2 sheets: 'A', 'B'": lambda: [workbook(A=[[1]], B=[[2]])],
    "row 3, column 1": lambda: [workbook(A=[["x"], [1], ["#DIV/0!"], [2], [3]])],
    "never unpickled": lambda: [npy_of(np.array([Trap(), 1], dtype=object))],
    "is never opened": lambda: [written("trace.npy", pickle.dumps([Trap()] * 9))],
    "the shape (4, 5, 6)": lambda: [npy_of(np.zeros((4, 5, 6)))],
    "no array of real numbers": lambda: [hdf5_of({"x": h5py.ExternalLink("other.h5", "x")})],
    "row 2, column 1: inf is too large": lambda: [npy_of([0, np.inf])],
    "as a NumPy file": lambda: [cut(npy_of(X_UM))],
    "as a MATLAB file": lambda: [cut(mat_of({"x": X_UM}, do_compression=True))],
    "as HDF5": lambda: [cut(hdf5_of({"x": X_UM}))],
    "this is JSON": lambda: [written("a.json", json.dumps({"x": PAIRS}, indent=2).encode())],
    "is a voltage. Give the detector's scale": lambda: [text("x (V)", columns=[X_UM])],
    "does not fit --um-per-volt": lambda: [text("x_um", columns=[X_UM]), "--um-per-volt", 1],
    "a text file has no arrays": lambda: [text("x", columns=[X_UM]), "--array", "x"],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_file_that_cannot_be_used_gets_the_cause(tweezers, cause):
    outcome = tweezers("stiffness", *REFUSALS[cause](), *BARE, *FLAGS)
    assert outcome.status == 2 and cause in outcome.err
    assert not Path("unpickled").exists()


def promising(file, shape):
    """The header of an array, without its data."""
    npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})


def small_files_past_a_limit():
    with Path("rows.npy").open("wb") as file:
        promising(file, (10**9,))
    with zipfile.ZipFile("wide.npz", "w") as archive, archive.open("x.npy", "w") as file:
        promising(file, (10**6, 1000))
    with h5py.File("rows.h5", "w") as file:
        file.create_dataset("x", (10**10,), "f8", chunks=(1000,))
    with h5py.File("chunk.h5", "w") as file:
        file.create_dataset("x", (100,), "f8", chunks=(4 * 10**8,), maxshape=(None,))
    return {"rows.npy": "rows", "wide.npz": "500 MB", "rows.h5": "rows", "chunk.h5": "500 MB"}


def test_limits_hold_for_what_a_file_would_unpack_to(monkeypatch):
    limits = small_files_past_a_limit()
    for module in ("containers", "workbook"):
        monkeypatch.setattr(f"tweezers_ctl.tables.{module}.MAX_BYTES", 100_000)
    limits[mat_of({"run": {"x": np.zeros(20_000)}}, do_compression=True)] = "500 MB"
    limits[workbook(A=[["long" * 2000]] * 20)] = "500 MB"
    for name, limit in limits.items():
        assert Path(name).stat().st_size < 10_000
        with pytest.raises(InputError, match=f"(more than 10,000,000|limit of) {limit}"):
            read_traces(Path(name), ReadOptions(unit="um"))


@pytest.mark.study
@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory with ulimit")
def test_a_file_past_a_limit_is_refused_within_two_gigabytes():
    limits = small_files_past_a_limit()
    Path("rows.csv").write_bytes("κ\n".encode() + b"0.5\n" * 120_000_000)
    Path("line.csv").write_bytes("κ".encode() + b"0.5," * 120_000_000)
    with Path("large.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    mat_of({"run": {"x": np.zeros(70_000_000)}}, do_compression=True)
    with (
        zipfile.ZipFile(workbook(A=[[1]]), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet9.xml", "w") as sheet,
    ):
        sheet.writelines([b"<row/>" * 1_000_000] * 100)
    limits |= {"rows.csv": "rows", "line.csv": "characters", "large.csv": "500 MB"}
    limits |= {"trace.mat": "500 MB", "trace.xlsx": "500 MB"}
    capped = ["bash", "-c", 'ulimit -v 2000000; time "$@"', "-", sys.executable, "-m"]
    for name, limit in limits.items():
        command = [*capped, "tweezers_ctl", "stiffness", name, *map(str, BARE + FLAGS)]
        outcome = subprocess.run(command, capture_output=True, text=True, check=False)
        Path(name).unlink()
        print(name, *outcome.stderr.split()[-6:])
        assert outcome.returncode == 2 and limit in json.loads(outcome.stdout)["error"]
