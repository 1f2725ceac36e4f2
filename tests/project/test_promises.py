"""A program written against a release keeps working. `released.json` records each one."""

import json
from pathlib import Path

import pytest

from tests.project.interface import accepts, describe, refused_pairs

RELEASES = json.loads((Path(__file__).parent / "released.json").read_text(encoding="utf-8"))


def split(words):
    """The positional arguments, those that cannot be named, and {name: default} of all."""
    positional = words[: words.index("*")] if "*" in words else words
    unnamed = words[: words.index("/")] if "/" in words else []
    defaults = dict(word.partition("=")[::2] for word in words if word not in "*/")
    positional = [word.partition("=")[0] for word in positional if word != "/"]
    return positional, unnamed, defaults


def breaks(then, now):
    """Whether some call that suited the arguments `then` would fail or change under `now`."""
    if then is None or now is None:
        return then != now
    (old_order, old_unnamed, old), (order, unnamed, new) = split(then), split(now)
    return (
        order[: len(old_order)] != old_order
        or len(unnamed) > len(old_unnamed)
        or any(name not in new or default not in ("", new[name]) for name, default in old.items())
        or any(not default and name[0] != "*" for name, default in new.items() if name not in old)
    )


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        ("a b=1 * c=2", False),
        ("a=0 b=1 d=3 * e=4 c=2", False),
        ("a b=1 c=2", False),
        ("a b=1", True),
        ("a d=3 b=1 * c=2", True),
        ("a * b=1 c=2", True),
        ("a / b=1 * c=2", True),
        ("a b * c=2", True),
        ("a b=1 * c=3", True),
        ("a b=1 * c=2 d", True),
        ("x b=1 * c=2", True),
    ],
)
def test_what_counts_as_a_break(now, is_break):
    assert breaks(["a", "b=1", "*", "c=2"], now.split()) == is_break


def test_every_released_call_still_works():
    now = describe()
    for release in RELEASES.values():
        assert not [name for name in release["names"] if name not in now]
        assert not [name for name, then in release["names"].items() if breaks(then, now[name])]


@pytest.mark.parametrize(
    ("commit", "command"),
    [(commit, command) for commit, release in RELEASES.items() for command in release["commands"]],
)
@pytest.mark.slow
def test_every_released_flag_still_works_alone_and_in_pairs(commit, command):
    flags, refused = RELEASES[commit]["commands"][command].values()
    assert not [flag for flag in flags if not accepts(command, flag)]
    assert not [pair for pair in refused_pairs(command, flags) if pair not in refused]
