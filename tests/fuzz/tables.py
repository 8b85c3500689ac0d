"""The table reader, from a file to a trace's frames or a curve. The first byte picks options."""

import io
import random
import re
import warnings
from contextlib import suppress

import numpy as np

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.curves import read_penalty, read_protocol
from tweezers_ctl.traces.options import ReadOptions
from tweezers_ctl.traces.timing import frame_period
from tweezers_ctl.traces.trace import read_traces

MOST_BYTES = 2000
OPTIONS = [
    ReadOptions(),
    ReadOptions(unit="um"),
    ReadOptions(columns="t,x", unit="nm", time_unit="ms"),
    ReadOptions(columns="trap,x,t", unit="um"),
    ReadOptions(pixel_size_um=0.1, frame_rate_hz=100, bead=1),
    ReadOptions(um_per_volt=0.5, axis="y"),
    ReadOptions(columns="frame,bead,x", unit="m", bead="A"),
]
TEXTS = [
    "t_s,x_um,y_um\n{t},{x},{x}",
    "Bead 3\n# note\nZeit (ms);X [µm]\n{n};0,{n}5",
    "{x} {x} {t}",
    "frame,x_px,y_px,ok\n{n},{x},nan,1",
    'particle|frame|x|"a\nnote"\n1|{n}|{x}|"b, c"',
    "setting,trial,direction,t_s,trap_um,x_um\n0,1,forward,{t},0,{x}",
    "\tmass A\t\tmass B\nt\tx\ty\tx\ty\n{t}\t{x}\t\t{x}\t1",
    "time,X,Y\ns,V,mV\n{t},{x},{x}",
    "x_um,v_kt\n{t},{x}",
    "time,x_um\n2021-03-0{day}T23:59:5{n}.25+01:00,{x}",
    "time;x_um\n0{day}/04/21 11:59:5{n},5 PM;{n}",
    "time,x_um\n{day}-Mar-2021 00:00:0{n}:250,{x}",
    "time x_um\n59:5{n}.5 {x}",
    "waveform\tA\tB\nt0\t0\t0\ndelta t\t0.01\t0.01\n\ntime\tY[0]\tY[1]\n"
    "03/04/2021  09:30:00.0{n}\t{x}\t{x}",
    "LabVIEW Measurement\t\nY_Unit_Label\tVolts\nDelta_X\t0.004\n***End_of_Header***\t\n"
    "X_Value\tai0\tComment\n\t{x}",
]
CELLS = [
    *("", '""', '"', "nan", "inf", "-inf", "1e400", "1e-400", "1e29", "-1e29", "9" * 30, "-0"),
    *("1,250", "1.234,5", "1d3", "1_0", "²", "٣", "１", "#DIV/0!", "0", "1", "x", "t", "frame"),
    *("99:59:60", "0:00:00", "31/02/0000 1:00:00", "1 ſep 2021 1:00:00", "\x0b", "\u2028"),
]


def seeds(folder):
    for text in TEXTS:
        header, _, row = text.rpartition("\n")
        rows = [row.format(n=n, t=n / 100, x=n * 7 % 5 / 8, day=3 + n // 4) for n in range(8)]
        for first in range(len(OPTIONS) + 2):
            encoding = ("utf-8", "utf-8", "utf-16", "cp1252")[first % 4]
            yield bytes([first]) + "\n".join([header, *rows]).encode(encoding)
    t_s = np.arange(8) / 100
    for array in (t_s, np.c_[t_s, t_s], np.rec.fromarrays([t_s.astype("m8[s]"), t_s], names="t,x")):
        np.save(content := io.BytesIO(), array)
        yield from (bytes([first]) + content.getvalue() for first in (1, 2))


def mutated(content, seed):
    """With one cell made odd; or None, to leave it to the fuzzer."""
    rng = random.Random(seed)
    if rng.random() < 0.7:
        return None
    parts = re.split(rb"([,;\t\n|])", content[1:])
    parts[rng.randrange(0, len(parts), 2)] = rng.choice(CELLS).encode()
    return content[:1] + b"".join(parts)


def read(content, folder):
    path, choice = folder / "table", sum(content[:1]) % (len(OPTIONS) + 2)
    path.write_bytes(content[1:])
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error")  # The user would see it beside the result.
        if choice >= len(OPTIONS):
            curve = (read_protocol, read_penalty)[choice - len(OPTIONS)](path, "um")
            assert np.isfinite(curve).all()
            return
        file = read_traces(path, OPTIONS[choice])
        longest = max(file.traces, key=lambda trace: trace.x_um.size)
        assert not np.isinf(longest.x_um).any()
        assert 0 < frame_period(file, longest, OPTIONS[choice].frame_rate_hz)[0] < np.inf
