"""Forms from settings models, and the checks of a draft."""

from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from tests.rigs import SHORT
from tweezers_ctl import load_experiment, load_rig
from tweezers_ctl.session.form_check import check_form
from tweezers_ctl.session.forms import fields_of
from tweezers_ctl.session.history import past_runs
from tweezers_ctl.settings.model import Settings


class Inner(Settings):
    width_nm: float = 5


class Unheard(Settings):
    kind: Literal["unheard"] = "unheard"
    shake_hz: float = Field(3, description="How often.")
    places_um: list[float] = Field([0.0])
    wave: Literal["sine", "square"] | None = None
    loud: bool = False
    inner: Inner = Inner()
    corners: list[tuple[float, str]] = Field([])


FIELDS = {field.key: field for field in fields_of(Unheard)}


def test_a_new_model_gets_its_form_with_units():
    assert [(f.label, f.unit, f.shape) for f in FIELDS.values()] == [
        ("Shake", "Hz", "number"),
        ("Places", "µm", "numbers"),
        ("Wave", "", "choice"),
        ("Loud", "", "switch"),
        ("Inner", "", "table"),
        ("Corners", "", "toml"),
    ]
    assert FIELDS["shake_hz"].help == "How often." and FIELDS["wave"].optional
    assert FIELDS["inner"].variants[""][0].unit == "nm"
    corners = [[1.5, "a"], [2.0, "b"]]
    assert FIELDS["corners"].value_of(FIELDS["corners"].text_of(corners)) == corners


def test_a_hold_is_a_number_or_auto():
    hold = next(f for f in fields_of(type(load_experiment(SHORT))) if f.key == "hold_s")
    assert [hold.value_of(hold.text_of(value)) for value in (1.5, "auto")] == [1.5, "auto"]
    with pytest.raises(ValueError, match="or auto"):
        hold.value_of("short")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_numbers_come_back_exactly(numbers):
    field = FIELDS["places_um"]
    assert field.value_of(field.text_of(numbers)) == numbers


@pytest.mark.parametrize(
    ("key", "text"), [("shake_hz", ""), ("shake_hz", "1,5"), ("places_um", "1,5"), ("corners", "[")]
)
def test_doubtful_text_is_refused_by_its_key(key, text):
    with pytest.raises(ValueError, match=key):
        FIELDS[key].value_of(text)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"repetitions": 0}, "repetitions"),
        ({"hold_s": float("nan")}, "hold_s"),
        ({"exposure_s": 0.1}, "exposure_s"),
        ({"centre_um": [30, 0]}, "centre_um"),
        ({"tf_over_tc": []}, "tf_over_tc"),
        ({"penalty": {"kind": "double_well", "xm_um": -1}}, "penalty.xm_um"),
        ({"penalty": {"kind": "table", "file": "absent.csv"}}, "penalty.file"),
    ],
)
def test_a_problem_is_placed_at_its_key(changes, key):
    checked_form = check_form({**SHORT, **changes}, load_rig())
    assert list(checked_form.problems) == [key] and checked_form.plan is None


def test_a_damaged_run_is_listed_not_fatal(tmp_path):
    for name, summary in (("a", "{"), ("b", '{"status": "complete"}')):
        (tmp_path / name).mkdir()
        (tmp_path / name / "run.h5").touch()
        (tmp_path / name / "summary.json").write_text(summary)
    (tmp_path / "other").mkdir()
    second, first = past_runs(tmp_path)
    assert first.status == "not analysed" and "damaged" in second.facts()[0]
    assert past_runs(tmp_path / "absent") == []
