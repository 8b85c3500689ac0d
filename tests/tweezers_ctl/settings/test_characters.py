"""Settings that were copied from a web page, or saved in another encoding."""

import pytest

from tweezers_ctl import InputError
from tweezers_ctl.settings.files import read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_no_break_space_is_a_space_except_in_a_name(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_text('~hold_s~=~3~# s\nfile = "a~b.csv"\n'.replace("~", "\xa0"), encoding=encoding)
    assert read_toml(path) == {"hold_s": 3, "file": "a\xa0b.csv"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"hold_s\xca= 3", "the file's encoding is not UTF-8"),  # The no-break space of a Mac.
        ("hold_s\xc2\xa0= 3".encode(), "a change of encoding left behind"),
        ("u0_um = −0.5".encode(), "minus sign"),
    ],
)
def test_a_character_that_is_the_cause_is_named(tmp_path, content, cause):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "a.toml")
