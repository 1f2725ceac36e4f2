"""Every code block of the README and the docs, every docstring example, and the scripts."""

import doctest
import importlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import jaxscore as js
from jaxscore._cli.main import main
from tests.helpers import ROOT, run_python

matplotlib.use("Agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL_FILES = ("helminth_92.csv", "helminth_full.csv", "american_gut.csv")
DATA = Path(os.environ.get("JAXSCORE_DATA", "absent")).resolve()


def numbers(text):
    return [float(x) for x in re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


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
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, None
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "text" and printed:
            shown = set(numbers(code))
            assert all(any(x == pytest.approx(y, 1e-3) for y in numbers(printed)) for x in shown)
        printed = None
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            ran = [run_command(line) for line in code.replace("\\\n", "").splitlines()]
            printed = capsys.readouterr().out if all(ran) else None
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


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
