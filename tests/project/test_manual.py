"""Every code block of the README and the docs, every docstring example, and the scripts."""

import contextlib
import doctest
import importlib
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore._cli.main import main
from tests.helpers import ROOT, run_python

matplotlib.use("Agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL_FILES = ("helminth_92.csv", "helminth_full.csv", "american_gut.csv")
DATA = Path(os.environ.get("JAXSCORE_DATA", "absent")).resolve()


NUMBER = r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?"


def is_same_line(shown, printed):
    """The same words, and the same numbers but for rounding."""
    words = [re.sub(NUMBER, "0", line).split() for line in (shown, printed)]
    numbers = [[float(x) for x in re.findall(NUMBER, line)] for line in (shown, printed)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=1e-3, abs=1e-12)


def assert_shown(shown, printed):
    """Line for line. Three dots stand for the rest."""
    shown, printed = ([x for x in text.splitlines() if x.strip()] for text in (shown, printed))
    if shown[-1] == "...":
        shown, printed = shown[:-1], printed[: len(shown) - 1]
    assert len(shown) == len(printed), printed
    assert not [pair for pair in zip(shown, printed, strict=True) if not is_same_line(*pair)]


@pytest.mark.parametrize("printed", ["", "a 1.0\n", "a 1.0\nc 2\n", "a 1.1\nb 2\n"])
def test_an_output_that_differs_from_the_page_is_caught(printed):
    assert_shown("a 1.0\nb 2\n", "a   1.0001\nb 2\n")
    with pytest.raises(AssertionError):
        assert_shown("a 1.0\nb 2\n", printed)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "jaxscore", "set-up commands go in ```console blocks"
    if all(Path(name).exists() for name in REAL_FILES if name in arguments):
        assert not main(arguments)
        return True
    return False


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_blocks_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    for name in REAL_FILES if DATA.is_dir() else ():
        shutil.copy(DATA / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, ""
    for language, code in re.findall(r"^```(\S+)\n(.*?)^```", text, re.M | re.S):
        if language == "text" and printed is not None:  # None is for want of the real data
            assert_shown(code, printed)
        printed = ""
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            with contextlib.redirect_stderr(sys.stdout):
                ran = [run_command(line) for line in code.replace("\\\n", "").splitlines()]
            printed = capsys.readouterr().out if all(ran) else None
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_readmes_python_is_its_command(monkeypatch, tmp_path):
    text, calls = (ROOT / "README.md").read_text(encoding="utf-8"), []
    (command,), (python,) = (
        re.findall(r"```sh\n(.*)", text),
        re.findall(r"`(js.fit_auto.*?)`", text),
    )

    def record(*arguments, **options):
        bound = inspect.signature(fit_auto).bind(*arguments, **options)
        bound.apply_defaults()
        calls.append(bound.arguments)
        raise KeyboardInterrupt

    fit_auto = js.fit_auto
    monkeypatch.setitem(vars(js), "fit_auto", record)
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(np.random.default_rng(0).poisson(np.arange(5, 17), (30, 12)))
    table.add_prefix("taxon").to_csv("american_gut.csv", index=False)
    main(shlex.split(command)[1:])
    with pytest.raises(KeyboardInterrupt):
        eval(python)
    pd.testing.assert_frame_equal(*(call.pop("data") for call in calls))
    assert calls[0] == calls[1]


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").iterdir())
    missing = set(js.__all__) - set(re.findall(r"^\.\. auto\w+:: jaxscore\.(\w+)\b", pages, re.M))
    assert missing - {"__version__"} == {"Symmetric"}  # which is under `shapes`


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [name for name in js.__all__ if name != "__version__"]
    names += [inner for name in names for inner in getattr(getattr(js, name), "__all__", ())]
    assert not [name for name in names if not re.search(rf"[`.]{name}\b", text)]


@pytest.mark.slow
def test_docstring_examples():
    sources = [
        p for p in (ROOT / "jaxscore").rglob("*.py") if ">>>" in p.read_text(encoding="utf-8")
    ]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert all(result.attempted and not result.failed for result in results)


@pytest.mark.manual
@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("custom_model", [], "Best: custom"),
        ("new_weight", [], "Wrote weight.png"),
        ("directions", [], "Shares: [0.7 0.3]"),
        ("truncated", [], "With its support:    [-0.5"),
        ("regression", [], "sign flips of 86 groups"),
        ("network", ["american_gut.csv", "--top", "14", "--out", "."], "Best connected"),
    ],
)
def test_examples(script, arguments, expected, request, tmp_path, monkeypatch, capsys):
    if arguments:
        arguments = [str(request.getfixturevalue("real_data") / arguments[0]), *arguments[1:]]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.slow
def test_the_quickstart_runs_from_a_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path, "zip")
    script = Path(shutil.copy(ROOT / "examples" / "quickstart.py", tmp_path))
    script.write_text(script.read_text() + "print(js.__file__)")
    output = run_python(script, cwd=tmp_path)
    assert "A[0, 1]" in output
    assert str(tmp_path.resolve() / "jaxscore") in output
    assert (tmp_path / "jaxscore" / "py.typed").exists()
