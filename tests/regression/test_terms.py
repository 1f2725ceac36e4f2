import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from jaxscore._regression.testing import joint_pvalue
from tests.regression.cases import clr, counted, study


def rejected(tested, nuisance, subject, replicates=250):
    """The share of skewed null tables rejected at 20%, which needs fewer replicates than 5%."""
    random, n = np.random.default_rng(0), len(tested)
    others = np.column_stack([np.ones(n), *nuisance])
    design = SimpleNamespace(with_intercept=np.column_stack([others, tested]))
    rows = SimpleNamespace(design=design, units=subject, weights=np.ones(n))
    pvalues = []
    for _ in range(replicates):
        own, shared = clr(random.dirichlet([1, 2, 5, 1], (2, n)))
        scores = own + 2 * shared[subject] + 3 * others @ random.normal(size=(others.shape[1], 4))
        outcome = joint_pvalue(rows, (len(nuisance),), scores, 49, random)
        pvalues.append(outcome.pvalue)
    return np.mean(np.array(pvalues) <= 0.2), outcome.scheme.name


ROWS, PAIRS, TIME = np.arange(20), np.arange(20) // 2, np.arange(20) % 2


@pytest.mark.parametrize(
    ("tested", "nuisance", "subject", "scheme"),
    [
        (ROWS[:10] < 3, [np.arange(10.0)], ROWS[:10], "permutations"),
        (ROWS % 5 < 2, [ROWS < 7], ROWS, "permutations within strata"),
        (PAIRS < 3, [TIME], PAIRS, "permutations"),
        (TIME, [PAIRS < 3], PAIRS, "sign flips"),
        (TIME * (PAIRS < 3), [TIME, PAIRS < 3], PAIRS, "permutations"),
        (PAIRS < 3, [TIME, TIME * (PAIRS < 3)], PAIRS, "permutations"),
        (TIME[:10], [], PAIRS[:10], "rotations"),
        (PAIRS[:10] < 2, [], PAIRS[:10], "rotations"),
    ],
)
def test_the_level_holds(tested, nuisance, subject, scheme):
    share, used = rejected(tested, nuisance, subject)
    assert used == scheme
    assert 0.125 < share < 0.275  # three standard errors


def test_two_parts_give_the_exact_test_by_sign_flips():
    table, metadata = study(20, 0.3 * np.array([1, -1, 0, 0]))
    found = js.regress(table[["a", "b"]], "diet", metadata, groups="subject").test("diet")
    differences = np.diff(np.log(table["a"] / table["b"]))[::2]
    flipped = np.array(list(itertools.product([-1, 1], repeat=10))) @ differences
    exact = np.mean(np.abs(flipped) >= abs(differences.sum()) - 1e-12)
    assert found.pvalue == pytest.approx(exact, abs=0.02)
    assert found.effects["adjusted"].to_numpy() == pytest.approx(exact, abs=0.02)
    assert found.method == "4999 sign flips of 10 groups"


def test_rotations_of_two_parts_give_students_test():
    table, metadata = study(6, 0.5)
    found = js.regress(table[["a", "b"]], "diet", metadata).test("diet", permutations=20_000)
    ratio = np.log(table["a"] / table["b"]).to_numpy()
    assert found.pvalue == pytest.approx(stats.ttest_ind(ratio[::2], ratio[1::2]).pvalue, abs=0.01)
    assert "rotated" in repr(found)


def test_unequal_totals_do_not_pass_for_an_effect():
    table, metadata = study(200, 0, mean=(0, 0, -4, -5))
    counts = counted(table, np.where(metadata["diet"] == "fat", 50, 5000))
    assert js.regress(counts + 0.5, "diet", metadata).test("diet", permutations=199).pvalue < 0.01
    assert js.regress(counts, "diet", metadata).test("diet", permutations=199).pvalue > 0.05


def test_the_part_that_changes_is_found_and_a_confounded_term_is_not():
    table, metadata = study(80, [2, 0, 0, 0])
    metadata["age"] += 15 * (metadata["diet"] == "fat")
    counts = counted(table, 200)
    assert js.regress(counts, "age", metadata).test("age", permutations=199).pvalue < 0.05
    fit = js.regress(counts, "diet + age", metadata, reference="b")
    assert fit.test("age", permutations=199).pvalue > 0.05
    effects = fit.test("diet", permutations=199).effects.loc["diet[T.fat]"]
    assert (effects["adjusted"] < 0.05).to_dict() == {"a": True, "c": False, "d": False}


def test_a_term_beside_its_interaction_is_tested_where_the_other_variable_is_zero():
    table, metadata = study(40, [2, 0, 0, 0])
    visits = metadata.assign(subject=100 + np.arange(40) % 20, day=np.arange(40) // 20)
    found = js.regress(table, "diet * day", visits, groups="subject").test("diet")
    first = js.regress(table[:20], "diet", visits).test("diet")
    assert found.method == "4999 permutations of 20 groups"
    assert found.effects["p"].to_numpy() == pytest.approx(first.effects["p"], abs=1e-3)


def test_terms_are_found_in_any_spelling():
    table, metadata = study(24)
    fit = js.regress(table, "C(diet) * log(age)", metadata)

    def columns(term):
        return list(fit.test(term, permutations=19).effects.index.unique("term"))

    assert columns("diet") == columns("C(diet)[T.fat]") == ["C(diet)[T.fat]"]
    assert columns("age : diet") == ["C(diet)[T.fat]:log(age)"]
    assert len(columns(["diet", "diet:age"])) == 2
    assert "test them together" in fit.test("diet", permutations=19).notes[-1]
    with pytest.raises(ValueError, match="Unknown term 'sex'"):
        fit.test("sex")


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_too_few_groups_are_refused():
    table, metadata = study(12)
    fit = js.regress(table, "diet", metadata, groups="diet")
    assert "A single group decides diet[T.fat]" in fit.notes[0]
    with pytest.raises(ValueError, match="2 groups are too few"):
        fit.test("diet")


def test_tumours_have_more_fusobacterium_than_the_tissue_beside_them(real_data):
    """As Kostic and others (2012) found."""
    studies = real_data / "studies"
    table = js.select_parts(js.read_table(studies / "kostic_taxa.txt", rank="genus"), top=14)
    with pytest.warns(js.FitWarning, match="Left out 18 of 190 rows"):
        fit = js.regress(table, "Var", studies / "kostic_labels.txt", groups="ControlVar")
    found = fit.test("Var", permutations=999).effects.loc["Var[T.Tumor]", "g__Fusobacterium"]
    assert found["lower"] > 0
    assert found["adjusted"] < 0.01
