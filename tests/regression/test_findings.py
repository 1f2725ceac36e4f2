"""Studies that invite a false finding. benchmarks/regression_findings.py measures the rates."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import jaxscore as js
from jaxscore._base.randomness import generator
from jaxscore._cli.main import main
from jaxscore._regression.reads import recovered_counts
from tests.regression.cases import PARTS, clr, counted, estimates, study

TABLE, METADATA = study(24, [2, 0, 0, 0])
ARM = np.arange(60) % 2


def pvalue(fit):
    return fit.test(fit.terms[0], permutations=199).pvalue


def shares(counts):
    return counts / counts.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def reads():
    """No effect, but one arm has twenty times the reads."""
    random = np.random.default_rng(1)
    u = softmax(random.normal([0, 0, -1, -1, -2, -2, -6, -7, -8], 0.4, (60, 9)), axis=1)
    return random.multinomial(random.integers(700, 1400, 60) * (1 + 19 * ARM), u)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, metadata, *words):
        table.to_csv("table.csv", index_label="sample")
        metadata.to_csv("metadata.csv", index_label="sample")
        assert not main([words[0], "table.csv", *words[1:]])
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "written",
    [
        shares,
        lambda counts: (100 * shares(counts)).round(5),
        lambda counts: shares(counts).astype(np.float32),
        lambda counts: np.char.mod("%.6g", shares(counts)).astype(float),
        lambda counts: (1e7 * shares(counts)).round(),
        lambda counts: counts / stats.gmean(counts[:, :3], axis=1)[:, None],
    ],
)
def test_shares_whose_depth_follows_a_term_are_fitted_as_their_counts(reads, written):
    fit = js.regress(written(reads), "x", {"x": ARM})
    assert fit.observed == "counts"
    assert np.allclose(fit.theta, js.regress(reads, "x", {"x": ARM}).theta, atol=0.02)
    assert pvalue(fit) > 0.05


def test_other_shares_and_amounts_stay_as_they_are(reads):
    as_amounts = js.regress(shares(reads), "x", {"x": ARM}, limits="smallest")
    assert as_amounts.observed == "censored"
    assert pvalue(as_amounts) < 0.02
    assert js.regress(shares(reads), "x", {"x": np.arange(60) < 30}).observed == "censored"
    assert recovered_counts(TABLE.to_numpy().round(4)) is None
    in_halves = (TABLE.to_numpy() * (40 + 160 * ARM[:24, None])).round() / 2
    assert js.regress(in_halves, "diet", METADATA).observed == "censored"


def test_the_shares_that_were_fitted_as_counts_can_be_checked(reads):
    fit = js.regress(shares(reads), "x", {"x": ARM})
    assert np.array_equal(fit._rows(shares(reads), None)[0].values, fit._rows(None, None)[0].values)


@pytest.mark.parametrize("closed", [False, True])
def test_estimated_counts_get_a_warning_whose_remedy_works(reads, closed):
    estimated = reads * np.random.default_rng(0).uniform(0.9, 1.1, reads.shape)
    with pytest.warns(js.FitWarning, match="smallest values rise together along x"):
        js.regress(shares(estimated) if closed else estimated, "x", {"x": ARM})
    whole = shares(estimated) * reads.sum(axis=1, keepdims=True) if closed else estimated
    assert pvalue(js.regress(whole.round(), "x", {"x": ARM})) > 0.05


def test_limits_that_follow_a_term_get_a_warning_and_a_part_that_falls_does_not():
    amounts = np.random.default_rng(0).lognormal([9, 8, 3, 3, 3], 1, (60, 5))
    limits = np.where(ARM, 30.0, 5.0)[:, None] * np.ones(5)
    with pytest.warns(js.FitWarning, match="higher detection limits"):
        assert pvalue(js.regress(amounts * (amounts > limits), "x", {"x": ARM})) < 0.05
    assert pvalue(js.regress(amounts * (amounts > limits), "x", {"x": ARM}, limits=limits)) > 0.05
    amounts[ARM == 1, 2:] /= 4
    assert pvalue(js.regress(amounts * (amounts > 5), "x", {"x": ARM})) < 0.05


@pytest.fixture(scope="module")
def days():
    """Five rows for each of ten people, whose arm has no effect."""
    random, person = np.random.default_rng(0), np.arange(10).repeat(5)
    logs = random.normal(0, 0.6, (10, 4))[person] + random.normal(0, 0.25, (50, 4))
    people = pd.DataFrame({"arm": list("aaaaabbbbb"), "age": random.normal(40, 9, 10)})
    people.index = pd.Index([f"P{i}" for i in range(10)], name="ID")
    return pd.DataFrame(softmax(logs, axis=1), people.index[person], PARTS), people


@pytest.mark.parametrize("formula", ["arm", "age"])
def test_rows_with_one_id_are_one_group(days, formula):
    table, people = days
    named = js.regress(table, formula, people, groups="ID")
    for metadata in (people, people.reset_index(), people.loc[table.index]):
        fit = js.regress(table, formula, metadata)
        assert np.allclose(fit.cov, named.cov)
    assert "pass groups=False" in " ".join(fit.notes)
    assert pvalue(fit) > 0.05
    assert js.regress(table, formula, people, groups=False).n_groups is None


def test_repeated_numbers_are_not_joined_to_a_count_of_the_rows(days):
    table, people = days
    rows, numbers = people.loc[table.index].assign(row=range(1, 51)), np.arange(1, 11).repeat(5)
    fit = js.regress(table.set_axis(numbers), "arm", rows.set_axis(numbers))
    assert np.allclose(fit.cov, js.regress(table, "arm", people).cov)


def test_ids_that_are_not_subjects_are_not_groups(days):
    table, people = days
    rows = people.loc[table.index].assign(person=table.index, day=np.tile(range(5), 10))
    assert js.regress(table, "person + day", rows).n_groups is None
    stacked = [frame.set_axis(np.arange(50) % 25) for frame in (table, rows[["day"]])]
    assert js.regress(stacked[0], "day", stacked[1]).n_groups is None
    by_arm = [frame.set_axis(rows["arm"].to_numpy()) for frame in (table, rows[["arm"]])]
    assert js.regress(by_arm[0], "arm", by_arm[1]).n_groups is None
    with pytest.warns(js.FitWarning, match="2 ids .* too few to be groups"):
        js.regress(table.loc[["P0", "P9"]], "arm", people)
    assert js.regress(table.loc[["P0", "P9"]], "arm", people, groups=False).n_groups is None


def test_subjects_that_were_not_named_are_pointed_out(days):
    table, people = days
    rows = people.loc[table.index].reset_index(names="Subject ID")
    with pytest.warns(js.FitWarning, match="Pass groups='Subject ID'"):
        js.regress(table.to_numpy(), "arm", rows)
    assert pvalue(js.regress(table.to_numpy(), "arm", rows, groups="Subject ID")) > 0.05


def test_the_commands_say_what_they_read_and_group_repeated_ids(days, command, monkeypatch):
    printed = command(*days, "regress", "metadata.csv", "arm + age", "--permutations", "19")
    for said in ["column 'sample'", "arm has 2 categories: a (25), b (25)", "age is a number"]:
        assert said in printed.err
    assert "of 10 groups" in printed.out
    assert "--no-groups" in printed.out
    assert "of 50 rows" in command(*days, "regress", "metadata.csv", "arm", "--no-groups").out

    def fit_network(table, groups, **_):
        assert list(groups) == list(table.index)
        assert list(table) == PARTS
        raise SystemExit

    monkeypatch.setattr(js, "fit_network", fit_network)
    with pytest.raises(SystemExit):
        command(*days, "network", "--metadata", "metadata.csv", "--covariates", "age")


def test_a_variable_is_not_also_a_part(command):
    expected, both = js.regress(TABLE, "age", METADATA), TABLE.assign(age=METADATA["age"])
    scaled = TABLE.assign(Age=METADATA["age"] / 100)
    for table in (both, both.rename(columns={"age": "years"}), scaled):
        with pytest.warns(js.FitWarning, match="regressed on itself"):
            assert np.allclose(js.regress(table, "age", METADATA).theta, expected.theta)
    assert js.regress(TABLE, "a", {"a": METADATA["age"].to_numpy()}).parts == tuple(PARTS)
    words = "regress", "metadata.csv", "stress", "--keep", "a", "b", "--permutations", "19"
    stress, counts = (
        METADATA["age"].round().to_frame("stress"),
        counted(TABLE, 500 + 40 * np.arange(24)),
    )
    assert command(counts.join(stress), stress, *words).out == command(counts, stress, *words).out


@pytest.mark.parametrize("noise", [2e-17, -2e-17, 1e-12, 5e-324])
def test_round_off_is_zero(noise):
    table = TABLE.copy()
    table.iloc[2, 3] = table.iloc[5, 2] = 0
    fit = js.regress(table.replace(0, noise), "diet", METADATA)
    assert np.allclose(fit.theta, js.regress(table, "diet", METADATA).theta)
    assert "taken for round-off" in " ".join(fit.notes)


def test_values_that_are_truly_tiny_are_kept():
    sparse = np.random.default_rng(0).dirichlet([0.1, 0.1, 1, 2], 24)
    assert sparse.min() < 1e-14
    for table in (sparse, TABLE * [1, 1, 1e-11, 1]):
        assert js.regress(table, "diet", METADATA).observed == "proportions"


def test_a_part_that_one_arm_lacks_does_not_move_the_others_from_the_median(command):
    counts = counted(pd.concat([TABLE, study(24, 0, 1)[0].add_prefix("_")], axis=1) / 2, 5000)
    counts.loc[METADATA["diet"] == "control", "a"] = 0

    def found(**options):
        with pytest.warns(js.FitWarning, match="Never seen") as heard:
            fit = js.regress(counts, "diet", METADATA, **options)
        effects = fit.test("diet", permutations=999).effects.loc["diet[T.fat]"]
        return list(effects.index[effects["q"] < 0.05]), str(heard[0].message)

    parts, said = found()
    assert len(parts) > 4
    assert "every other part's effect shifts" in said
    assert "reference='median'" in said
    assert "shifts with that of the reference" in found(reference="a")[1]
    assert found(reference="_b")[0][0] == found(reference="median")[0][0] == "a"
    printed = command(counts, METADATA, "regress", "metadata.csv", "diet", "--reference", "median")
    assert "less the median change of all 8 parts" in " ".join(printed.out.split())


@pytest.fixture(scope="module")
def wide():
    """Three of fifteen parts rise, and the others do not change."""
    logs = np.random.default_rng(0).normal(size=(60, 15)) + np.outer(ARM, [3] * 3 + [0] * 12)
    return softmax(logs, axis=1)


def test_the_median_is_suggested_and_finds_the_parts_that_change(wide, tmp_path):
    usual = js.regress(wide, "x", {"x": ARM})
    for notes in (usual.notes, usual.test("x", permutations=19).notes):
        assert "pass reference='median'" in notes[-1]
    assert "median" not in " ".join(js.regress(wide[:, 3:], "x", {"x": ARM}).notes)
    fit = js.regress(wide, "x", {"x": ARM}, reference="median")
    change = clr(wide)[1::2].mean(axis=0) - clr(wide)[::2].mean(axis=0)
    assert np.allclose(estimates(fit, "x"), change - np.median(change))
    effects = fit.test("x", permutations=999).effects
    assert (effects["q"] < 0.05).tolist() == [True] * 3 + [False] * 12
    by_hand = [
        min(15 * p / (effects["p"] <= p).sum() for p in effects["p"] if p >= own)
        for own in effects["p"]
    ]
    assert np.allclose(effects["q"], by_hand)
    fit.save(tmp_path / "fit.npz")
    assert js.load(tmp_path / "fit.npz").test("x", permutations=999).effects.equals(effects)


def test_errors_from_the_median_are_those_of_repeated_studies(wide):
    changes = np.random.default_rng(1).normal([3] * 3 + [0] * 12, (2 / 30) ** 0.5, (20_000, 15))
    spread = (changes - np.median(changes, axis=1, keepdims=True)).std(axis=0)
    stderr = js.regress(wide, "x", {"x": ARM}, reference="median").to_frame().loc["x", "stderr"]
    for parts in (np.s_[:3], np.s_[3:]):
        assert stderr.to_numpy()[parts].mean() == pytest.approx(spread[parts].mean(), rel=0.1)


def test_a_part_named_median_wins():
    fit = js.regress(TABLE.rename(columns={"b": "median"}), "diet", METADATA, reference="median")
    assert np.allclose(
        estimates(fit), estimates(js.regress(TABLE, "diet", METADATA, reference="b"))
    )


@pytest.mark.parametrize("key", [0, 7, 2**31, 2**32 - 1, 2**32 + 1, -1])
def test_an_int_key_gives_the_stream_of_its_64_bit_jax_key(key):
    with jax.enable_x64(True):
        expected = generator(jax.random.key(key)).random()
    with jax.enable_x64(False):
        assert generator(key).random() == expected
