"""Errors and warnings are values, and no code makes one any other way."""

import ast
import pickle
import warnings

import pytest

import jaxscore as js
from jaxscore._base.errors import BadData, Kind, Message, Phrase
from jaxscore._matching.counts.expansion import NoMoments
from tests.helpers import ROOT

SOURCES = [path for path in (ROOT / "jaxscore").rglob("*.py") if "reference" not in path.parts]


def calls(name):
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == name:
                yield f"{path.name}, line {node.lineno}", node


def test_no_error_lacks_a_kind():
    assert not [place for place, _ in calls("ValueError")]


def test_no_users_text_can_pass_for_a_term():
    assert not [
        place for place, call in calls("Phrase") if not isinstance(call.args[0], ast.Constant)
    ]
    assert not Phrase("drop {}", "{ridge=} {}").terms


@pytest.mark.parametrize(
    "error",
    [
        BadData("Bad.", Phrase("pass {ridge=}", ridge=2)),
        NoMoments("so"),
        js.FitWarning(Message(Kind.KINK, "Bent.", "smooth it")),
    ],
)
def test_they_cross_between_processes_whole(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.kind) == (type(error), str(error), error.kind)
    assert [remedy.terms for remedy in copy.remedies] == [one.terms for one in error.remedies]


def test_a_warning_that_a_user_makes_still_works():
    with pytest.warns(js.FitWarning, match="mine"):
        warnings.warn("mine", js.FitWarning, stacklevel=1)
    assert js.FitWarning("mine").remedies == ()
