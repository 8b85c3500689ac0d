"""Files as people save them give the numbers of a clean file, or a message with the cause."""

import codecs

import numpy as np
import pytest

from tweezers_ctl import InputError
from tweezers_ctl.tables.curves import read_penalty, read_protocol
from tweezers_ctl.tables.reading import read_table
from tweezers_ctl.tables.text import read_text

ROWS = "0,0\n0,0.125\n0.5,-0.75\n1.25,1.5\n"
CLEAN = "t (s),trap (µm)\n" + ROWS
T_S, TRAP_UM = [0, 0, 0.5, 1.25], [0, 0.125, -0.75, 1.5]


def continental(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


FORMS = {
    "utf-8": CLEAN.encode(),
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "western code page": CLEAN.encode("cp1252"),
    "cyrillic code page": ("Опыт\n" + CLEAN).encode("cp1251"),
    "dos code page": CLEAN.encode("cp850"),
    "japanese code page": CLEAN.replace("µ", "μ").encode("cp932"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "     ").replace("\n", "\n   "),
    "decimal commas and semicolons": continental(CLEAN),
    "decimal commas and tabs": continental(CLEAN, "\t"),
    "decimal commas and spaces": continental(CLEAN, " "),
    "quoted decimal commas": 't_s,lambda_um\n0,0\n0,"0,125"\n"0,5","-0,75"\n"1,25","1,5"\n',
    "excel's hint": "sep=;\n" + continental(CLEAN),
    "title": "Ramp 3, measured on 2.5.2025\n\n" + CLEAN,
    "unit row": "Time,Trap\ns,µm\n" + ROWS,
    "bracketed unit row": "Time,Trap\n[s],[µm]\n" + ROWS,
    "comments": "# t_s lambda_um\n" + ROWS.replace("0.5", "# the ramp\n0.5"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "capitals": CLEAN.replace("µ", "u").upper(),
    "units in words": "Time in seconds,Trap position (microns)\n" + ROWS,
    "other units": "t/ms,λ [nm]\n0,0\n0,125\n500,-750\n1250,1500\n",
    "exponents": "t_s,trap_m\n0,0\n0,1.25E-7\n5e-1,-7.5e-07\n1.25,+1.5D-6\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "swapped columns": "trap_um,t_s\n0,0\n0.125,0\n-0.75,0.5\n1.5,1.25\n",
    "notes": 't_s,trap_um,note\n0,0,\n0,0.125,"a jump, then\na ramp"\n0.5,-0.75,=1+1\n1.25,1.5\n',
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(saved, form):
    np.testing.assert_allclose(read_protocol(saved(FORMS[form])), [T_S, TRAP_UM], rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("t_s,trap_um\n", "no row of plain numbers"),
        ("t_s,trap\n" + ROWS, "column 2 .* has no unit"),
        (ROWS, "column 2 has no unit"),
        ("t_s,trap (inch)\n" + ROWS, "'inch', which is no known length"),
        ("t_s,trap (1e-6 m)\n" + ROWS, "no known length"),
        ("times are in ms\nt,trap_um\n" + ROWS, "the header mentions ms"),
        ("t_s;trap_nm\n0;1,250\n1;2,500\n", "line 2.*decimal mark or a thousands separator"),
        ("t_s;trap_um\n0;0,5\n1;0.7\n2;0,9\n", "line 3.*different decimal marks"),
        (CLEAN.replace("-0.75", "-0,75"), "line 4.*3 cells"),
        (CLEAN.replace("0,0\n", "0,#DIV/0!\n"), "line 2.*'#DIV/0!' is not a number"),
        (CLEAN.replace("1.5", "1.5 um"), "line 5.*Units belong in the header"),
        (CLEAN.replace("1.5", "inf"), "line 5.*too large"),
        (CLEAN.replace("1.5", "1_5"), "line 5.*not a number"),
        (CLEAN.replace("1.25", "12:00:01"), "line 5.*time of day"),
        (CLEAN.replace("-0.75", ""), "line 4.*has no value"),
        (CLEAN.replace("1.25", "0.25"), "line 5: the time goes back"),
        ("t_s trap_um\n0 0\n1\n2 1\n3 2\n", "line 3.*an empty cell cannot be told"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_doubtful_file_gets_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read_protocol(saved(content))


def test_settings_supply_a_unit_but_cannot_contradict_one(saved):
    t_s, trap_um = read_protocol(saved(ROWS), unit="nm", time_unit="ms")
    np.testing.assert_allclose([t_s, trap_um], np.array([T_S, TRAP_UM]) / 1000)
    with pytest.raises(InputError, match="is in um, but unit says nm"):
        read_protocol(saved(CLEAN), unit="nm")


def test_the_first_rows_settle_the_decimal_comma_of_a_long_file(saved):
    times = ["0,5", *(str(second) for second in range(1, 2000))]
    path = saved("t_s;trap_um\n" + "".join(f"{t};12,031\n" for t in times))
    assert set(read_protocol(path)[1]) == {12.031}


def test_a_penalty_is_sorted_and_must_be_in_kt(saved):
    x_um, v_kt = read_penalty(saved("x (nm);V (k_BT)\n500;2,5\n-500;3\n0;1\n"))
    assert (x_um.tolist(), v_kt.tolist()) == ([-0.5, 0, 0.5], [3, 1, 2.5])
    with pytest.raises(InputError, match="must be in kT"):
        read_penalty(saved("x_um,V (J)\n0,1\n1,2\n"))
    with pytest.raises(InputError, match="lines 2 and 4: x = 0 comes twice"):
        read_penalty(saved("x_um,v_kt\n0,1\n1,2\n0,3\n"))


def test_limits_on_size(saved):
    with pytest.raises(InputError, match="more than 100 rows"):
        read_table(saved("1,2\n" * 2000), max_rows=100)
    with pytest.raises(InputError, match="a line has more than 100,000 characters"):
        read_table(saved("1," * 60_000))
    with pytest.raises(InputError, match=r"larger than the limit of 0\.001 MB"):
        read_text(saved("1,2\n" * 2000), max_bytes=1000)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
