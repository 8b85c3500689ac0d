"""What release 0.1.0 offered is still there. Additions are welcome."""

from contextlib import chdir

import pytest

import tweezers_ctl as tw
from tests.release import record, tour

RELEASED = record.released()
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_arguments(then, function):
    """Those that a call written then would now miss, or would now have to give."""
    now = record.arguments_of(function)
    by_name = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(now)}
    broken = []
    for place, (name, kind, *default) in enumerate(then):
        new_place, new_kind, new_default = by_name.pop(name, (None, None, None))
        if kind in POSITIONAL:
            fits = new_place == place and new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            fits = new_kind == kind or (kind, new_kind) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        if not fits or default not in ([], new_default):
            broken.append(name)
    return broken + [
        name for name, (_, kind, default) in by_name.items() if not default and "VAR" not in kind
    ]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, new=2, *, c=3, newer=4: 0, []),
        (lambda a=0, b=1, c=3: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, new=2, b=1, *, c=3: 0, ["b"]),
        (lambda a, *, b=1, c=3: 0, ["b"]),
        (lambda a, b=2, *, c: 0, ["b", "c"]),
        (lambda a, b=1, *, c=3, new: 0, ["new"]),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(now, broken):
    assert broken_arguments(record.arguments_of(lambda a, b=1, *, c=3: 0), now) == broken


@pytest.fixture(scope="module", autouse=True)
def furnished(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("tour")):
        tour.furnish()
        yield


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_an_export_keeps_its_arguments_and_members(name):
    then, now = RELEASED["exports"][name], getattr(tw, name)
    assert name in tw.__all__
    if "values" in then:
        assert {key: now[key].value for key in then["values"]} == then["values"]
    elif "bases" in then:
        assert set(then["bases"]) <= {base.__name__ for base in now.__mro__}
    else:
        assert broken_arguments(then["arguments"], now) == []
        assert [member for member in then.get("members", []) if not hasattr(now, member)] == []


def test_returned_objects_keep_their_members():
    broken = []
    with tour.returned_objects() as roots:
        for path, then in RELEASED["objects"].items():
            try:
                thing = record.follow(roots, path)
            except AttributeError:
                broken.append(f"{path}: gone")
                continue
            if then["unpacks_to"] and list(getattr(thing, "_fields", [])) != then["unpacks_to"]:
                broken.append(f"{path}: unpacks differently")
            for name, arguments in then["members"].items():
                if name not in dir(thing) and not hasattr(thing, name):
                    broken.append(f"{path} {name}: gone")
                elif arguments is not None:
                    changed = broken_arguments(arguments, getattr(thing, name))
                    broken += [f"{path} {name}: argument {each}" for each in changed]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    then, now = RELEASED["commands"][name], record.commands()[name]
    for spelling, was in then.items():
        kept = ["takes_value", "repeats", *([] if was["required"] else ["required", "default"])]
        assert [now[spelling][key] for key in kept] == [was[key] for key in kept], spelling
    assert [new for new in now.keys() - then.keys() if now[new]["required"]] == []


@pytest.mark.parametrize("name", tour.COMMAND_LINES)
def test_a_command_keeps_its_json_keys(name, no_figures):
    """Those of `reproduce` are held by its own tests, which have a finished one."""
    printed = tour.printed_json(tour.COMMAND_LINES[name])
    assert set(RELEASED["json"][name]) - record.keys_of(printed) == set()
