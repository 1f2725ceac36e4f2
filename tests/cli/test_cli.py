import io
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxscore as js
from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._cli import values
from jaxscore._cli.parser import parse
from jaxscore._cli.wording import as_typed
from jaxscore._fits import route

MODEL = js.models.ppi(3, b=0, beta=[0, 1, 2])
READ = (
    "jaxscore: read: 200 samples, 3 parts; left out nothing.\n"
    "jaxscore: read: parts '=1+1', '菌', 'clay'; no ids.\n"
)
HELD = "--fix b=0 --fix beta=0,1,2"
OWN = """
import jax.numpy as jnp
import jaxscore as js

print("reading")

def tilt(params, u):
    return params["b"] @ u[:-1]

def model(p):
    return js.Model(tilt, {"b": jnp.zeros(p - 1)}, p, on="simplex")

three = model(3)
typo = js.Model(lambda params, u: undefined, {"b": 0.0}, 3)
wide = js.Model(lambda params, u: jnp.ones(7) @ u, {"b": 0.0}, 3)
"""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, with counts.csv and own.py."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    rows = random.multinomial(5000, random.dirichlet([1, 2, 3], size=200))
    frame = pd.DataFrame(rows, columns=["=1+1", "菌", "clay"])
    frame.to_csv("counts.csv", index=False)
    Path("own.py").write_text(OWN)
    return frame


@pytest.fixture
def fits(monkeypatch):
    """The arguments of each call to `fit`, which is stopped there."""
    calls = []

    def stop(model, data, **options):
        calls.append({"model": model, "data": data, **options})
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(js), "fit_auto", stop)
    monkeypatch.setattr(route, "fit", stop)
    return calls


def with_key(fit):
    """The summary, and the command's two lines on what ppi's parameters are."""
    key = (
        "The shares u have a density proportional to exp(v'Av + b'v) times each u^beta, where v is "
        "u without\n  the last part. A beta below 0 piles a part up near zero.\n"
    )
    return fit.summary().replace("Parts:", key + "Parts:") + "\n"


def test_help_and_version_do_not_import_jax():
    for flags, expected in [("--version", js.__version__), ("fit --help", "--fix NAME=VALUES")]:
        command = [sys.executable, "-X", "importtime", "-m", "jaxscore", *flags.split()]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert expected in done.stdout
        assert "jaxscore._cli.parser" in imported
        assert not imported & {"jax", "numpy", "pandas"}


@pytest.mark.parametrize("command", ["", "network", "sample"])
def test_each_command_has_help(command, run):
    assert run(f"{command} --help").out.startswith(f"usage: jaxscore {command}")


def test_every_built_in_model_has_a_name():
    others = {"ppi_from_symmetric", "ppi_to_symmetric", "mixture"}  # which takes a model
    assert {*values.BUILT_INS, values.model("power:0.5").name.split(":")[0]} == set(
        js.models.__all__
    ) - others


def test_the_papers_table(real_data, run):
    out = run(
        f"fit {shlex.quote(str(real_data / 'helminth_92.csv'))} --fix b=0 "
        "--fix beta=-0.8,-0.85,0,-0.2,0 --weight minimum --cap 0.01"
    ).out
    (row,) = [line.split() for line in out.splitlines() if line.startswith("A[TM7, TM7]")]
    assert (row[2], row[4]) == ("-127480", "-5.39")


def test_the_default_is_ppi_and_ctrl_c_is_one_line(run, fits, table):
    assert run("fit counts.csv", 130) == ("", READ + "jaxscore: error: Interrupted.\n")
    (call,) = fits
    assert call["model"] is None
    assert set(call) == {"model", "data", "key", "max_steps", "counts", "limits"}
    pd.testing.assert_frame_equal(call["data"], table)


def test_ctrl_c_in_a_finaliser_is_not_lost(run, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def slow_fit(*_, **__):
        Interrupted()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setitem(vars(js), "fit_auto", slow_fit)
    assert run("fit counts.csv", 130).err == READ + "jaxscore: error: Interrupted.\n"


def test_fit_prints_saves_exports_and_plots(run, table):
    outputs = "--save out/fit.npz --export fit.tsv --plots out"
    printed = run(f"fit counts.csv {HELD} --geometry auto {outputs}")
    expected = js.fit(MODEL, table)
    assert printed.out == with_key(expected)
    assert_array_equal(js.load("out/fit.npz").theta, expected.theta)
    assert_allclose(pd.read_csv("fit.tsv", sep="\t")["estimate"], expected.theta)
    plots = {"interactions.png", "pairs.png", "qq.png", "ternary.png"}
    assert set(os.listdir("out")) == {"fit.npz", *plots}
    assert all(Path("out", name).read_bytes().startswith(b"\x89PNG") for name in plots)


def test_the_counts_estimator(run, table):
    assert run(f"fit counts.csv {HELD} --counts") == (with_key(js.fit_counts(MODEL, table)), READ)


def test_model_options_reach_the_fit(run, fits):
    run(
        "fit counts.csv --fix 'A=nan,-2;-2,' --fix beta=-0.5,, --fix beta=,,1e-1 --fix b=-3 "
        "--weight product --cap 0.02 --geometry alr --ridge 0.5 --solver cg --starts 3",
        130,
    )
    (call,) = fits
    assert call["model"].names == ("A[0, 0]", "A[1, 1]", "beta[1]")
    params = call["model"].unpack([7, 8, 9])
    assert {name: value.tolist() for name, value in params.items()} == {
        "A": [[7, -2], [-2, 8]],
        "b": [-3, -3],
        "beta": [-0.5, 9, 0.1],
    }
    assert call["weight"] == js.weights.product(0.02)
    assert [call[name] for name in ("geometry", "ridge", "solver", "starts")] == [
        "alr",
        0.5,
        "cg",
        3,
    ]


@pytest.mark.parametrize(
    ("text", "flags", "row"),
    [
        ("a,b,c,d\n1,2,4,8", "--keep c --keep a", {"c": 4, "a": 1, "other": 10}),
        ("a,b,c,d\n1,2,4,8", "--top 2 --reference c --pooled z", {"d": 8, "z": 3, "c": 4}),
        ("a,b,c,d\n1,2,4,8", "--top 2 --no-pooled", {"c": 4, "d": 8}),
        ("a,b,c,d\n1,2,4,8", "--parts d a", {"d": 8, "a": 1}),
        ("a,b,c,d\n1,2,4,", "--drop a --index b --empty 0", {"c": 4, "d": 0}),
        ("id,b\n1,2", "--no-index --parts id b", {"id": 1, "b": 2}),
        ("1,2\n3,5", "--no-header", {"V1": 1, "V2": 2}),
        ("7,9\n3,5", "--header 1", {"7": 3, "9": 5}),
        ("taxon,s\na,3\nb,5", "--samples columns", {"a": 3, "b": 5}),
        ("č\tb\n1,200\t2", "--sep tab --decimal , --encoding cp1250", {"č": 1.2, "b": 2}),
    ],
)
def test_table_options_reach_the_fit(text, flags, row, run, fits):
    Path("table.txt").write_text(text, "cp1250")
    run(f"fit table.txt {flags}", 130)
    assert list(fits[0]["data"].iloc[0].items()) == list(row.items())


@pytest.mark.parametrize(
    ("text", "flags", "row"),
    [
        ("site,lat,lon\nx,0,90", "--lat-lon lat lon", {"x": 0, "y": 1, "z": 0}),
        ("D,I,a95\n180,-30,4", "--dec-inc D I", {"north": -(0.75**0.5), "east": 0, "down": -0.5}),
        ("wind\n3.14159265358979", "--angle wind --radians", {"cos": -1, "sin": 0}),
    ],
)
def test_angles_reach_the_fit_as_unit_vectors(text, flags, row, run, fits):
    Path("table.txt").write_text(text)
    run(f"fit table.txt --model von_mises_fisher {flags}", 130)
    assert fits[0]["data"].iloc[0].to_dict() == pytest.approx(row)


@pytest.mark.parametrize(
    ("text", "flags", "line"),
    [
        (
            "#OTU ID,s,t,taxonomy\na,1,5,x\nb,2,7,x\nc,9,1,x",
            "--top 1",
            "2 samples, 2 parts; took the columns for samples; left out 'taxonomy' (not samples); "
            "of 3 parts, pooled 2 as 'other'.",
        ),
        (
            "a (%),b (ppm),Year\n1,20,2008\n3,50,2009\n\nSource: a survey",
            "--drop Year",
            "2 samples, 2 parts; left out the notes from line 5 on; left out 'Year' (dropped); "
            "converted ppm to %.",
        ),
    ],
)
def test_one_line_says_what_was_read(text, flags, line, run, fits):
    Path("table.txt").write_text(text)
    assert run(f"fit table.txt {flags}", 130).err.splitlines()[0] == f"jaxscore: read: {line}"


def test_a_warning_is_one_line_with_flags(run, table):
    random = np.random.default_rng(0)
    rows = random.multinomial(4, random.dirichlet([1, 2, 3], size=200))
    pd.DataFrame(rows, columns=table.columns).to_csv("few.csv", index=False)
    out, err = run(f"fit few.csv {HELD} --score-matching --save fit.npz")
    assert err.startswith(READ + "jaxscore: warning: These data are counts")
    assert err.endswith(" --counts removes this multinomial bias.\n")
    assert err.count("\n") == 3
    assert "These data are counts" not in out
    assert "These data are counts" in js.load("fit.npz").notes[0]


def test_network(run, table):
    rows = js.sample(MODEL, {"A": [[-5, -25], [-25, 0]]}, 200, key=0)
    pd.DataFrame(rows, columns=table.columns).to_csv("linked.csv", index=False)
    command = f"network linked.csv {HELD} --seed 3 --export edges.csv"
    out = run(f"{command} --save fit.npz --plots out").out
    weight = js.load("fit.npz").params["A"][0, 1]
    assert weight == pytest.approx(-25, rel=0.3)
    assert out.startswith("Penalised score matching fit of ppi")
    assert f"=1+1 -- 菌 {weight:.4g}" in " ".join(out.split())
    assert pd.read_csv("edges.csv").to_numpy().tolist() == [
        ["'=1+1", "菌", pytest.approx(weight), -1]
    ]
    assert set(os.listdir("out")) == {"network.png", "path.png"}

    assert "on at least 90% of halves: 1," in run(f"{command} --stability 0.9").out
    assert pd.read_csv("edges.csv")["frequency"].tolist() == [1]


def test_sample(run, table):
    fit = js.fit(MODEL, table)
    fit.save("fit.npz")
    draws = pd.read_csv(io.StringIO(run("sample fit.npz").out), float_precision="round_trip")
    assert list(draws) == ["'=1+1", "菌", "clay"]
    assert_array_equal(draws, js.sample(MODEL, fit.params, 200, key=0))

    assert run("sample fit.npz -n 7 --seed 5 --totals 30 --export draws.xlsx") == ("", "")
    counts = js.read_table("draws.xlsx")
    assert list(counts) == list(table)
    assert_array_equal(counts, js.sample(MODEL, fit.params, 7, key=5, totals=30))


def test_a_model_from_the_users_file(run, table):
    out, err = run("fit counts.csv --model own.py --fix b=,1 --score-matching --save fit.npz")
    assert out.startswith("Score matching fit of tilt: 1 free")
    assert err == READ + "reading\n"
    assert "--model FILE.py" in run("sample fit.npz", 1).err
    assert "not the model that was fitted" in run("sample fit.npz --model ppi", 1).err
    lines = run("sample fit.npz -n 2 --model own.py:three").out.splitlines()
    assert (lines[0], len(lines)) == ("'=1+1,菌,clay", 3)


def test_an_empty_row_is_left_out_with_a_warning(run):
    Path("gap.csv").write_text(Path("counts.csv").read_text(encoding="utf-8") + "0,0,0\n", "utf-8")
    out, err = run(f"fit gap.csv {HELD} --weight auto")
    assert "Left out 1 of 201 samples that have none of any part: counting from 1, 201." in err
    assert out == run(f"fit counts.csv {HELD} --weight auto").out
    Path("gap.csv").write_text("id,a,b\nx,0,0\ny,0,0\n")
    assert "No sample has any of these parts" in run("fit gap.csv", 1).err


def test_angles_with_no_model_of_directions_are_refused(run):
    for command in ["network counts.csv", "regress counts.csv own.py x"]:
        assert "Pass --model von_mises_fisher" in run(f"{command} --dec-inc a b", 1).err


def test_parts_without_names_are_numbered(run, table):
    js.fit(MODEL, table.to_numpy()).save("fit.npz")
    assert run("sample fit.npz -n 1 --model ppi").out.startswith("0,1,2\n")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("fit counts.csv --geo clr", 2, "unrecognised arguments: --geo clr. See jaxscore fit"),
        ("fit counts.csv --fix b", 2, "not NAME=VALUES"),
        ("fit counts.csv --fix b=x", 2, "not numbers"),
        ("fit counts.csv --fix 'A=1,2;3'", 2, "rows of A differ"),
        ("fit counts.csv --cap 0.1", 2, "--cap needs --weight"),
        ("fit counts.csv --ridge nan", 2, "not a number of at least 0"),
        ("fit counts.csv --counts --ridge 1", 2, "not allowed with"),
        ("fit counts.csv --model pi", 2, "one of ppi, dirichlet"),
        ("fit counts.csv --save ''", 2, "not a name for a file"),
        ("network counts.csv --stability 0.5", 2, "above 0.5"),
        ("network counts.csv --groups mouse", 2, "need --metadata"),
        ("network counts.csv --metadata m.csv", 2, "--metadata needs"),
        ("network counts.csv --metadata m.csv --covariates a --fix b=0", 2, "default network"),
        ("sample fit.npz --at a=1 a=2", 2, "one value for each"),
        ("sample fit.npz -n 0", 2, "at least 1"),
        ("fit counts.csv --units clay", 2, "not NAME=UNIT"),
        ("fit counts.csv --radians", 1, "--radians needs --lat-lon"),
        ("fit counts.csv --angle clay", 1, "the default is a model of compositions"),
        ("fit counts.csv --angle clay --top 2 --model bingham", 1, "names all that is read"),
        ("fit absent.csv", 1, "Cannot read absent.csv"),
        ("fit years.csv", 1, "with --drop Year 'my notes', adding"),
        ("fit counts.csv --sheet a", 1, "--sheet does not apply"),
        ("fit counts.csv --keep cla", 1, "Did you mean 'clay'?"),
        ("fit counts.csv --fix B=0", 1, "Unknown parameter 'B'"),
        ("fit counts.csv --fix beta=0,0", 1, "beta has shape (3,)"),
        ("fit counts.csv --likelihood --weight none", 2, "not allowed with"),
        ("fit counts.csv --model power:x", 2, "not a positive number"),
        ("fit counts.csv --limits x", 2, "not numbers"),
        ("fit counts.csv --censored --limits 1,2", 1, "Give one number, 3 (one a part)"),
        ("fit counts.csv --model absent.py", 1, "no file absent.py"),
        ("fit counts.csv --model own.py:four", 1, "does not define 'four'"),
        ("fit counts.csv --model own.py:tilt", 1, "must be a Model"),
        ("fit counts.csv --model own.py:typo", 1, "own.py, line 14: NameError"),
        ("fit counts.csv --model own.py:wide", 1, "own.py, line 15: log_density failed"),
        ("fit counts.csv --model syntax.py", 1, "syntax.py, line 1"),
        ("fit counts.csv --model raises.py", 1, "raises.py, line 2: ZeroDivisionError"),
        ("fit counts.csv --model exits.py", 1, "exits.py, line 1: The file exits"),
        ("sample counts.csv", 1, "not a fit saved by jaxscore"),
    ],
)
def test_bad_input_gives_one_line(command, status, message, run):
    Path("years.csv").write_text("a,b,Year,my notes\n1,2,2008,x\n3,1,2009,x\n")
    Path("syntax.py").write_text("def model(:")
    Path("raises.py").write_text("def model(p):\n    return p / 0")
    Path("exits.py").write_text("raise SystemExit")
    out, err = run(command, status)
    (line,) = err.removeprefix(READ).removeprefix("reading\n").splitlines()
    assert line.startswith("jaxscore: error: ")
    assert message in line
    assert out == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--export ./counts.csv", "also an input"),
        ("--save link.csv", "also an input"),
        ("--model own.py --save own.py", "also an input"),
        ("--save a.csv --export a.csv", "also another output"),
        ("--save out/qq.png --plots out", "also another output"),
        ("--save absent/fit.npz", "folder does not exist"),
        ("--save .", "it is a folder"),
        ("--export fit.doc", "End it in .csv"),
        ("--plots counts.csv", "Cannot make the folder"),
    ],
)
def test_outputs_are_checked_before_fitting(flags, message, run, fits):
    Path("link.csv").symlink_to("counts.csv")
    assert message in run(f"fit counts.csv {flags}", 1).err
    assert not fits


def test_a_read_only_folder_is_found_before_fitting(run, fits, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert "read-only" in run("fit counts.csv --save fit.npz", 1).err
    assert not fits


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [("matplotlib", "--plots out", "plot"), ("openpyxl", "--export a.xlsx", "tables")],
)
def test_a_missing_extra_is_named_before_fitting(module, flags, extra, run, fits, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"its {extra!r} extra" in run(f"fit counts.csv {flags}", 1).err
    assert not fits


def test_a_closed_pipe_costs_no_file(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        err = run(f"fit counts.csv {HELD} --save fit.npz", 141).err
    assert err == READ + "jaxscore: error: The output was closed before all of it was written.\n"
    assert js.load("fit.npz").n == 200


def test_an_ascii_terminal_gets_escapes_and_a_pipe_gets_utf8(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
        run(f"fit counts.csv {HELD} --save fit.npz")
        assert rb"A[=1+1, \u83cc]" in written.getvalue()
        run("sample fit.npz -n 1")
        assert "'=1+1,菌,clay\n".encode() in written.getvalue()


@pytest.mark.parametrize(
    ("command", "remedies", "expected"),
    [
        (
            "fit",
            [Phrase("pass {header=3}"), Phrase("{header=False}")],
            "Pass --header 3, or --no-header",
        ),
        ("fit", [Phrase("use {sep=';'}, and check {empty=}")], "Use --sep ';', and check --empty"),
        ("fit", [Phrase("pass {drop=}", drop=["it's", "b"])], """Pass --drop 'it'"'"'s' b"""),
        ("fit", [Phrase("pass {drop=}", drop=["a", "-b"])], "Pass --drop=a --drop=-b"),
        ("fit", [Phrase("pass {empty=}", empty=float("nan"))], "Pass --empty nan"),
        ("fit", [Phrase("pass {units=}", units={"a b": "wt%"})], "Pass --units 'a b=wt%'"),
        ("fit", [Phrase("rename {} or {}", "{sep=}", "fit_path")], "Rename {sep=} or fit_path"),
        ("fit", [Phrase("give {init=}"), Phrase("use {model.fix}")], "Use --fix"),
        ("fit", [Phrase("use {fit_likelihood}")], "Use --likelihood"),
        ("network", [Phrase("use {fit_likelihood}")], "Use jaxscore fit --likelihood"),
        ("network", [Phrase("pass {ridge=}"), Phrase("change {key}")], "Change --seed"),
    ],
)
def test_remedies_are_spelled_as_the_command_takes_them(command, remedies, expected):
    args = parse([command, "table.csv"])
    typed = Message(Kind.DATA, "Cause.", *remedies).in_terms_of(lambda term: as_typed(args, term))
    assert typed == f"Cause. {expected}."
