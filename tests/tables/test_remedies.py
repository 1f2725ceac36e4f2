"""What a message says to pass is passed, as typed, in Python and on the command line."""

import ast
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxscore as js
from jaxscore._cli import table as command_line
from jaxscore._cli.console import Console
from jaxscore._cli.parser import parse
from tests.helpers import ROOT
from tests.tables.examples import COUNTS, ROCKS, TRACES, in_rows, with_line

QUOTED = r"'[^']*'"
ARGUMENT = re.compile(
    rf"\b(\w+)=(float\('nan'\)|{QUOTED}|\[(?:{QUOTED}(?:, )?)+\]|\{{.*?\}}|True|False|\d+)"
)
WORD = rf"(?:{QUOTED}|[\w%=/+-]+(?:\.\w+)*|[.,](?= if))"
FLAG = re.compile(rf"(--[\w-]+(?: {WORD})*?)(?=[,.](?: |$)| if | or |, | and )")
MOST_STEPS = 4

FILES = {
    "orientation": in_rows(COUNTS),
    "nested": in_rows(
        COUNTS[["Blautia"] * 2 + ["Dialister"] * 2], ["k__A", "k__A|g__B", "k__C", "k__C|g__D"]
    ),
    "levels": "label,Group,numOtus,a,b\n1,x,2,3,4\n2,x,2,5,2\n",
    "descriptions": ROCKS.assign(Depth_m=3, note="fresh", Total=99).to_csv(),
    "statistics": pd.concat([ROCKS, ROCKS.agg(["min", "max", "std"])]).to_csv(),
    "statistics with no ids": pd.concat([ROCKS, ROCKS.agg(["mean"])]).to_csv(index=False),
    "sums with no ids": "a,b,c\n1,2,4\n3,4,9\n5,6,1\n9,12,14\n",
    "unstated units": ROCKS.join(TRACES).to_csv(),
    "unlike units": ROCKS.add_suffix(" (%)").assign(Cr_apfu=1.5).to_csv(),
    "contradicted units": "a (ppb),b\nppm,ppm\n1,2\n",
    "one element twice": "Fe_pct,S_pct,S_ppm\n20,1.5,15010\n",
    "gaps": with_line(ROCKS, "RK 99,61.5,,9.1,NA", 5),
    "no id": "site,samples,a,b\nx,,1,2\ny,k,3,4\n",
    "one name twice": "a,b,a\n1,2,3\n",
    "numbers for names": "7,9\n1,2\n",
    "a row of methods": with_line(ROCKS, "Method,XRF,XRF,XRF,XRF", 1),
    "thousands": "a;b\n1.200;3\n",
}
# The first that a message gives, where the others are for other files than this one.
ONLY_THE_FIRST = {"a row of methods"}


@pytest.fixture
def path(tmp_path, request):
    (path := tmp_path / request.param).write_text(FILES[request.param])
    return path


def follow(attempt, remedies, taken, every):
    """Try the remedies of one message, and the first of each later one, until a table comes."""
    try:
        table, failure = attempt(taken), None
    except ValueError as error:
        failure = error
    if failure is None:
        assert taken, "the file raised no question"
        assert len(table)
        return
    offered = remedies(failure, taken)
    assert offered, failure
    assert len(taken) < MOST_STEPS, failure
    for remedy in offered if every else offered[:1]:
        follow(attempt, remedies, [*taken, remedy], every=False)


@pytest.mark.parametrize("path", FILES, indirect=True)
def test_arguments(path):
    def remedies(error, _):
        return [{name: eval(value)} for name, value in ARGUMENT.findall(str(error))]

    def attempt(taken):
        return js.read_table(path, **{name: x for remedy in taken for name, x in remedy.items()})

    follow(attempt, remedies, [], every=path.name not in ONLY_THE_FIRST)


def on_the_command_line(path, *flags):
    def arguments(taken):
        return parse(["fit", str(path), *flags, *(word for flag in taken for word in flag)])

    def remedies(error, taken):
        message = Console(arguments(taken)).explain(error)
        assert not re.search(r"(?<![\w'%-])[a-z_]+=|directional\.", message)
        offered = map(shlex.split, FLAG.findall(message))
        return [flag for flag in offered if flag[1:] or re.search("no-|radians", flag[0])]

    return lambda taken: command_line.read(args := arguments(taken), Console(args)), remedies


@pytest.mark.parametrize("path", FILES, indirect=True)
def test_flags(path):
    follow(*on_the_command_line(path), [], every=path.name not in ONLY_THE_FIRST)


@pytest.mark.parametrize(
    "content",
    [
        "dec,inc\n197,38\n",
        "lon,lat\n197,38\n",
        "plunge,trend\n38,197\n",
        "azimuth\n197\n203\n",
        "dec,inc\n3.4,0.6\n3.5,0.7\n3.3,0.6\n",
    ],
)
def test_flags_for_angles(tmp_path, content):
    (path := tmp_path / "angles").write_text(content)
    follow(*on_the_command_line(path, "--model", "bingham"), [], every=False)


SEVERAL_FAULTS = {
    "ratios and traces": ROCKS.join(TRACES).assign(Sr87Sr86=0.705, Class="CA").to_csv(),
    "text, gaps and formulas": ROCKS.mask(ROCKS.iloc[3, 2] == ROCKS)
    .add_suffix("_pct")
    .assign(Cr_apfu=1.5, Site="north")
    .to_csv(),
    "text and negatives": ROCKS.mask(ROCKS.iloc[3, 2] == ROCKS, -0.01234).assign(Site="x").to_csv(),
    "totals on both axes": with_line(ROCKS.assign(Total=99), "Total,1,2,3,4,10", 26),
}


@pytest.mark.parametrize("name", SEVERAL_FAULTS)
def test_several_faults_get_remedies_that_each_work_at_once(name, tmp_path):
    (path := tmp_path / "table").write_text(SEVERAL_FAULTS[name])
    with pytest.raises(ValueError, match=r"Also, .* To settle all of this") as caught:
        js.read_table(path)
    offer = re.compile(r"(?:this,|\),|, or) pass (?!the same)(.*?)(?= \((?:if|for|to) |\.$|, or )")
    typed = offer.findall(Console(parse(["fit", "table"])).explain(caught.value))
    for call, flags in zip(offer.findall(str(caught.value)), typed, strict=True):
        args = parse(["fit", str(path), *shlex.split(flags)])
        table = eval(f"js.read_table(path, {call})")
        assert table.equals(command_line.read(args, Console(args)))
        assert not (table < 0).any(axis=None)
        assert list(table.index) == list(ROCKS.index)
        assert table.iloc[0, :4].tolist() == ROCKS.iloc[0].tolist()
        assert table.iloc[0, 4:].tolist() in ([], (TRACES.iloc[0] / 1e4).tolist())
    assert len(typed) == 1 + (name == "ratios and traces")


def test_a_fault_with_no_remedy_is_told_beside_the_others(read):
    with pytest.raises(ValueError, match=r"drop=\['Year'\]\. Then mend this too: .* holds '2x'"):
        read("Year,a,b\n2008,1,2\n2009,2x,1\n2010,3,5\n")


def test_every_option_that_a_message_names_has_a_flag():
    flags = set(vars(parse(["fit", "table"])))
    for source in (ROOT / "jaxscore" / "_tables").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(re.findall(r"(?:^| )([a-z_]+)=", node.value)) <= flags, source


@pytest.mark.parametrize(
    "content", [*FILES.values(), *SEVERAL_FAULTS.values()], ids=[*FILES, *SEVERAL_FAULTS]
)
def test_a_refusal_is_a_value_whose_options_are_terms(read, content):
    with pytest.raises(ValueError, match="=") as caught:
        read(content)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.kind == "file"
    assert any(remedy.terms for remedy in error.remedies)
    pieces = [piece for phrase in (error.message.cause, *error.remedies) for piece in phrase.pieces]
    assert not any("=" in piece for piece in pieces if isinstance(piece, str))


def test_numpy_booleans_mean_what_those_of_python_do(read):
    assert list(read("7,9\n1,2\n", header=np.False_)) == ["V1", "V2"]
    assert list(read("id,b\n1,2\n", index=np.False_, parts=["id", "b"])) == ["id", "b"]
    for no in (False, np.False_):
        assert list(js.select_parts(COUNTS, ["Blautia"], pooled=no)) == ["Blautia"]
    assert list(js.select_parts(COUNTS, ["Blautia"], pooled=np.True_)) == ["Blautia", "other"]
    turned = js.directional.from_angle([0, np.pi, 0], radians=np.True_)
    assert turned[1] == pytest.approx([-1, 0])


def test_the_advice_on_angles_gives_the_right_concentration():
    random = np.random.default_rng(0)
    north, east, down = random.normal([-0.7, -0.3, 0.65], 0.1, (400, 3)).T
    angles = np.degrees(
        [np.arctan2(east, north) % (2 * np.pi), np.arctan2(down, np.hypot(north, east))]
    )
    with pytest.raises(ValueError, match=r"look like angles.*from_declination_inclination"):
        js.directional.hybrid_von_mises_fisher(angles.T)
    fit = js.directional.hybrid_von_mises_fisher(
        js.directional.from_declination_inclination(*angles)
    )
    assert fit.concentration == pytest.approx(1 / 0.1**2, rel=0.15)


def test_the_advice_on_a_negative_limit(read):
    content = "a,b,c\n5,-0.1,3\n2,4,4\n7,1,2\n"
    with pytest.raises(ValueError, match="detection limit, read the file with negatives='limits'"):
        js.fit(js.models.ppi(3), read(content))
    assert read(content, negatives="limits").iloc[0].tolist() == [5, 0, 3]
