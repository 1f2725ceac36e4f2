"""False findings of `regress`: from depth, from repeated ids, and among many parts.

They are sections of regression.py.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from scipy import stats
from scipy.special import softmax

import jaxscore as js

PARTS, CHANGED, ROWS, FOLD = 100, 10, 50, 4.0


def real(name):
    return Path(os.environ["JAXSCORE_DATA"]) / name


def outcome(data, metadata, key, **options):
    """Whether the test of x rejects at 5%, and whether a warning is about zeros or subjects."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        fit = js.regress(data, "x", metadata, **options)
    kinds = [getattr(warning.message, "kind", None) for warning in heard]
    return fit.test("x", permutations=199, key=key).pvalue <= 0.05, bool(
        {"zeros", "data"} & {*kinds}
    )


def percents(outcomes):
    rejected, warned = np.array(outcomes).T
    shares = [rejected.mean(), warned.mean(), (rejected & ~warned).mean()]
    return [f"{100 * share:.0f}" for share in shares]


def closed(counts):
    return counts / counts.sum(axis=1, keepdims=True)


def depth(replicates):
    print("Percent with no effect, in two arms of 15 rows\n")
    forms = {
        "counts": lambda c, _: c,
        "percent, 5 decimals": lambda c, _: (100 * closed(c)).round(5),
        "percent, 2 decimals": lambda c, _: (100 * closed(c)).round(2),
        "whole counts per million": lambda c, _: (1e6 * closed(c)).round(),
        "fractional counts": lambda c, random: c * random.uniform(0.995, 1.005, c.shape),
        "shares of estimates": lambda c, random: closed(c * random.lognormal(0, 0.2, c.shape[1])),
    }
    means = {6: [0, -0.5, -1, -5.5, -6.5, -7.5], 20: np.linspace(0, -8, 20)}
    x, rows = np.arange(30) >= 15, []
    for p, ratio in [(6, 20), (6, 5), (6, 2), (6, 1), (20, 10)]:
        for name in forms if ratio >= 10 else ["percent, 5 decimals", "shares of estimates"]:
            random, now, before = np.random.default_rng(p + ratio), [], []
            for key in range(replicates):
                reads = 1000 * np.where(x, ratio, 1) * random.uniform(0.7, 1.4, 30)
                u = softmax(random.normal(means[p], 0.4 if p == 6 else 1, (30, p)), axis=1)
                data = forms[name](random.multinomial(reads.astype(int), u), random)
                now.append(outcome(data, {"x": x}, key))
                if name != "counts" and key < replicates / 4:
                    before.append(outcome(data, {"x": x}, key, limits="smallest"))
            rows.append([p, ratio, name, *percents(now), percents(before)[0] if before else ""])
    heads = ["Parts", "Ratio of reads", "Table", "Rejected", "Warned", "Rejected unwarned"]
    print_table([*heads, "Rejected as amounts"], rows)


def repeats(replicates):
    print("Percent with no effect, in 10 people of 5 rows each\n")
    person, rows = np.arange(10).repeat(5), []
    ids, x = np.char.add("P", person.astype(str)), person >= 5
    cases = {
        "The ids repeat": (ids, pd.DataFrame({"x": x[::5]}, ids[::5]), {}),
        "The same, with groups=False": (
            ids,
            pd.DataFrame({"x": x[::5]}, ids[::5]),
            {"groups": False},
        ),
        "A column subject is not named": (None, {"x": x, "subject": ids}, {}),
    }
    for name, (index, metadata, options) in cases.items():
        random, found = np.random.default_rng(0), []
        for key in range(replicates):
            logs = random.normal(0, 0.6, (10, 6))[person] + random.normal(0, 0.25, (50, 6))
            data = pd.DataFrame(random.multinomial(1440, softmax(logs, axis=1)), index)
            found.append(outcome(data, metadata, key, **options))
        rows.append([name, *percents(found)])
    print_table(["Case", "Rejected", "Warned", "Rejected unwarned"], rows)


def generators():
    """Each takes a generator and every cell's fold change, and gives a table."""
    fixed = np.random.default_rng(1)
    mean, spread = fixed.normal(0, 1.5, PARTS), fixed.uniform(0.5, 1.5, PARTS)
    loadings, shape = fixed.normal(0, 0.4, (3, PARTS)), (ROWS, PARTS)

    def normal(random, fold):
        noise = spread * random.normal(size=shape) + random.normal(size=(ROWS, 3)) @ loadings
        return softmax(mean + noise + np.log(fold), axis=1)

    def counted(random, amounts):
        return random.multinomial(random.integers(5000, 20000, ROWS), closed(amounts))

    def negative_binomial(random, fold):
        return counted(random, np.exp(mean) * fold * random.gamma(spread**-2, spread**2, shape))

    def heavy_tails(random, fold):
        return counted(random, np.exp(mean + 0.6 * spread * random.standard_t(4, shape)) * fold)

    def thinned(table):
        table = table[:, np.argsort(-(table > 0).mean(axis=0))[:PARTS]]
        table = table[table.sum(axis=1) >= 500]

        def draw(random, fold):
            rows = table[random.choice(len(table), ROWS, replace=False)]
            return random.binomial(rows, fold / fold.max(axis=0))

        return draw

    found = {"logistic normal": normal, "gamma counts": negative_binomial, "t counts": heavy_tails}
    if "JAXSCORE_DATA" in os.environ:
        for name, path in {"American Gut": "american_gut.csv", "kostic": "wide/kostic.csv"}.items():
            found[name] = thinned(js.read_table(real(path)).to_numpy())
    return found


def welch(data, x):
    """Welch's tests on centred log-ratios with half a count, after the median shift is removed."""
    logs = np.log(data + 0.5 * (data.dtype.kind == "i"))
    clr = logs - logs.mean(axis=1, keepdims=True)
    shift = np.median(clr[x].mean(axis=0) - clr[~x].mean(axis=0))
    return stats.false_discovery_control(
        stats.ttest_ind(clr[x] - shift, clr[~x], equal_var=False).pvalue
    )


def discoveries(replicates):
    print(f"{CHANGED} of {PARTS} parts rise {FOLD:g}-fold in one of two arms of {ROWS // 2} rows\n")
    x, rows = np.arange(ROWS) % 2 == 1, []
    for name, generate in generators().items():
        random, found = np.random.default_rng(2), []
        for key in range(replicates):
            is_changed = random.permutation(PARTS) < CHANGED
            data = generate(random, np.where(np.outer(x, is_changed), FOLD, 1))
            data, is_changed = data[:, data.any(axis=0)], is_changed[data.any(axis=0)]
            effects = js.regress(data, "x", {"x": x}, reference="median").test("x", key=key).effects
            truth = np.log(FOLD) * is_changed
            covers = ((effects["lower"] <= truth) & (truth <= effects["upper"])).to_numpy()
            found.append([covers[~is_changed].mean(), covers[is_changed].mean()])
            for called in (effects["q"].to_numpy() < 0.05, welch(data, x) < 0.05):
                found[-1] += [
                    called[~is_changed].sum() / max(called.sum(), 1),
                    called[is_changed].mean(),
                ]
        mean, error = 100 * np.mean(found, axis=0), 100 * stats.sem(found)
        rows.append(
            [name, f"{mean[2]:.1f} ± {error[2]:.1f}", *(f"{mean[j]:.1f}" for j in (3, 0, 1, 4, 5))]
        )
    heads = ["Table", "False", "Found", "Cover, unchanged", "Cover, changed"]
    print_table([*heads, "Welch, false", "Welch, found"], rows)


def vaginosis(_):
    print("Annotated taxa with q < 0.05, by whether their direction is the known one\n")
    if "JAXSCORE_DATA" not in os.environ:
        return
    table, rows = js.read_table(real("published/vaginosis_counts.csv")), []
    known = pd.read_csv(real("published/vaginosis_expected.csv"), index_col=0)["expected"]
    for reference in (None, "median"):
        fit = js.regress(table, "arm", real("published/vaginosis_arms.csv"), reference=reference)
        effects = fit.test("arm").effects.loc["arm[T.b]"]
        agreement = (np.sign(effects["estimate"]) * known)[effects["q"] < 0.05]
        rows.append([reference or "geometric mean", (agreement > 0).sum(), (agreement < 0).sum()])
    print_table(["Reference", "Right", "Wrong"], rows)
