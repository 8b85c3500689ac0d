"""Settings files as people save them, and as they get them wrong."""

import codecs
import math

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from tweezers_ctl import InputError, load_experiment, load_rig, plan_experiment
from tweezers_ctl.experiments.kinds import experiment_kinds
from tweezers_ctl.settings.files import shipped
from tweezers_ctl.settings.loading import save_settings

SWEEP = """\
# Bead 7, at 25 °C; lengths in µm
kind = "control"
u0_um = [0.0, 0.5]
tf_over_tc = [0.45, 1.65]
[penalty]
kind = "double_well"
xm_um = 1.0
"""


def written(folder, text, name="sweep.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("name", shipped("experiments"))
def test_each_shipped_experiment_plans_and_survives_saving(tmp_path, name):
    assert plan_experiment(name).bench_time_s > 0
    save_settings(load_experiment(name), tmp_path / "saved.toml")
    assert (
        load_experiment(tmp_path / "saved.toml").model_dump() == load_experiment(name).model_dump()
    )


@pytest.mark.parametrize("name", shipped("rigs"))
def test_each_shipped_rig_survives_saving(tmp_path, name):
    save_settings(load_rig(name), tmp_path / "saved.toml")
    assert load_rig(tmp_path / "saved.toml") == load_rig(name)


def test_the_defaults_are_those_of_the_paper(tmp_path):
    experiment = load_experiment(written(tmp_path, SWEEP))
    keys = ("repetitions", "hold_s", "frame_rate_hz", "exposure_s", "calibration_s")
    assert [getattr(experiment, key) for key in keys] == [40, 3.0, 250, 0.0005, 120]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_every_way_that_notepad_saves_gives_the_same_settings(tmp_path, mark, encoding, line_end):
    text = f'notes = "25 °C"\n{SWEEP}'
    (tmp_path / "notepad.toml").write_bytes(mark + text.replace("\n", line_end).encode(encoding))
    assert load_experiment(tmp_path / "notepad.toml") == load_experiment(written(tmp_path, text))


def test_the_txt_that_notepad_adds_is_pointed_out(tmp_path):
    written(tmp_path, SWEEP, "sweep.toml.txt")
    with pytest.raises(InputError, match=r"Did you mean sweep\.toml\.txt"):
        load_experiment(tmp_path / "sweep.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"repetitons = 4\n{SWEEP}", ["repetitons is not a known key", "Did you mean repetitions"]),
        (f"Hold_S = 4\n{SWEEP}", ["Did you mean hold_s"]),
        (f"{SWEEP}xm = 1", ["penalty.xm", "Did you mean xm_um"]),
        (f"{SWEEP}hold_s = 1", ["penalty.hold_s", "Move it up"]),
        (f"hold_s = -1\n{SWEEP}", ["hold_s = -1", "from 0 to 3600 s"]),
        (f"settle_s = -1\n{SWEEP}", ["settle_s = -1", "greater than"]),
        (f"hold_s = nan\n{SWEEP}", ["hold_s = nan", "from 0 to 3600 s"]),
        (f"settle_s = nan\n{SWEEP}", ["settle_s = nan", "finite"]),
        (f"hold_s = 1,5\n{SWEEP}", ["line 1", "decimal point"]),
        (f"repetitions = true\n{SWEEP}", ["repetitions = true", "a number"]),
        (f"repetitions = 2.5\n{SWEEP}", ["repetitions = 2.5", "integer"]),
        (f"repetitions = 1_000_000_000\n{SWEEP}", ["repetitions = 1000000000", "less than"]),
        (f"repetitions = 90_000\nhold_s = 60\n{SWEEP}", ["days on the bench", "may last 30"]),
        (f"exposure_s = 0.01\n{SWEEP}", ["exposure_s = 0.01", "at most 0.004"]),
        (f"format_version = 2\n{SWEEP}", ["format_version = 2", "Update"]),
        (SWEEP.replace('"control"', '"contrl"'), ["Did you mean control"]),
        (SWEEP.replace("0.5]", "25]"), ["u0_um = 25", "±19"]),
        (SWEEP.replace("[0.45, 1.65]", "[-1]"), ["tf_over_tc"]),
        (f"centre_um = [30, 0]\n{SWEEP}", ["centre_um = [30.0, 0.0]", "±19"]),
        ("", ["kind is missing"]),
    ],
)
def test_a_mistake_is_refused_with_the_file_the_value_and_the_way_out(tmp_path, text, words):
    with pytest.raises(InputError) as refusal:
        plan_experiment(written(tmp_path, text))
    for word in ["sweep.toml", *words]:
        assert word in str(refusal.value)


def test_extends_merges_tables_and_lets_one_kind_of_duration_replace_the_other(tmp_path):
    written(tmp_path, SWEEP)
    child = written(tmp_path, 'extends = "sweep.toml"\ntf_s = [1]\npenalty.v0_kt = 90', "b.toml")
    summary = plan_experiment(child).summary
    assert summary["v0_kt"] == 90
    assert [(row["u0_um"], row["tf_s"]) for row in summary["settings"]] == [(0, 1), (0.5, 1)]


def test_a_file_may_extend_the_shipped_one_of_its_own_name(tmp_path):
    assert load_rig(written(tmp_path, 'extends = "sim"\nfield_um = 9', "sim")).field_um == 9


def test_extends_in_a_circle_or_without_end_is_refused(tmp_path):
    for n in range(40):
        written(tmp_path, f'extends = "{(n + 1) % 40}.toml"', f"{n}.toml")
    with pytest.raises(InputError, match="chain of more than 16"):
        load_rig(tmp_path / "0.toml")
    written(tmp_path, 'extends = "0.toml"', "2.toml")
    with pytest.raises(InputError, match="circle"):
        load_rig(tmp_path / "0.toml")


numbers = st.one_of(
    st.floats(),
    st.floats(-3, 3),
    st.integers(-(2**63), 2**63 - 1),
    st.sampled_from([0, 1, 1e-300, 1e300, 1e-9, 1e9]),
)
values = st.recursive(
    numbers | st.booleans() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


def spoil(data, content, keys):
    """Replace a value or two, at the top or within a table."""
    for _ in range(data.draw(st.integers(1, 2))):
        key = data.draw(st.sampled_from(keys))
        table = content
        if isinstance(content.get(key), dict) and content[key] and data.draw(st.booleans()):
            table, key = content[key], data.draw(st.sampled_from(sorted(content[key])))
        table[key] = data.draw(numbers | st.lists(numbers, min_size=1, max_size=2) | values)
    return tomli_w.dumps(content)


@pytest.mark.parametrize("name", ["demo", "landscape", "relaxation", "custom"])
@given(data=st.data())
def test_any_experiment_gives_a_plan_or_a_clear_error(tmp_path_factory, name, data):
    content = load_experiment(name).model_dump(mode="json", exclude_none=True)
    keys = sorted(experiment_kinds()[content["kind"]].model_fields)
    path = written(tmp_path_factory.getbasetemp(), spoil(data, content, keys))
    try:
        summary = plan_experiment(path).summary
    except InputError as error:
        assert "sweep.toml" in str(error)
    else:
        assert math.isfinite(summary["bench_time_s"])


@pytest.mark.parametrize("name", ["sim", "bench"])
@given(data=st.data())
def test_any_rig_loads_or_gives_a_clear_error(tmp_path_factory, name, data):
    content = load_rig(name).model_dump(mode="json", exclude_none=True)
    path = written(tmp_path_factory.getbasetemp(), spoil(data, content, [*content, "extends"]))
    try:
        rig = load_rig(path)
    except InputError as error:
        assert "sweep.toml" in str(error)
    else:
        assert 0 < rig.timing.duty < 1


@given(st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_any_bytes_give_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes.toml"
    path.write_bytes(content)
    for load in (load_experiment, load_rig):
        with pytest.raises(InputError, match=r"bytes\.toml"):
            load(path)
