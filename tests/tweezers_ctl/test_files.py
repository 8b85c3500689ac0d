"""Files that another program holds, as a virus scanner does on Windows."""

from pathlib import Path

import pytest

from tweezers_ctl import StorageError, files


@pytest.fixture
def deny(monkeypatch):
    """Makes a method of `Path` fail so many times. Returns the waits, which take no time."""
    waits_s = []
    monkeypatch.setattr(files.time, "sleep", waits_s.append)

    def deny(method, times, error=PermissionError):
        real, left = getattr(Path, method), iter(range(times))

        def held(*arguments, **keywords):
            if next(left, None) is not None:
                raise error("Refused")
            return real(*arguments, **keywords)

        monkeypatch.setattr(Path, method, held)
        return waits_s

    return deny


@pytest.fixture
def path(tmp_path):
    (tmp_path / "summary.json").write_bytes(b"old")
    return tmp_path / "summary.json"


@pytest.mark.parametrize("method", ["open", "replace"])
def test_a_file_held_for_a_moment_is_replaced(path, deny, method):
    with files.replacing(path) as scratch:
        scratch.write_bytes(b"new")
        deny(method, 3)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"new"]


def test_a_file_held_for_a_moment_is_removed(path, deny):
    deny("unlink", 3)
    files.remove(path)
    assert not path.exists()


def test_a_file_held_for_good_is_kept_and_soon_named(path, deny):
    waits_s = deny("replace", 1000)
    with pytest.raises(StorageError, match=r"summary\.json.*close programs"):
        files.write_atomically(path, b"new")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]
    assert 1 < sum(waits_s) < 2


def test_other_errors_are_not_waited_out(path, deny):
    waits_s = deny("replace", 1, OSError)
    with pytest.raises(StorageError):
        files.write_atomically(path, b"new")
    assert waits_s == []
