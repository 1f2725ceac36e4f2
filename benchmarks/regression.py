"""The level and power of `test`, and the coverage of intervals, simulated and on real studies."""

import itertools
import time
import warnings

import numpy as np
import pandas as pd
from common import print_table, start
from paper_models import MODELS
from regression_cases import FAMILIES, LAYOUTS, PARTS, Layout, arms, pairs, studies, table
from regression_findings import depth, discoveries, repeats, vaginosis

import jaxscore as js

PERMUTATIONS = 399
SPREADS = {"Dirichlet": 0.6, "sparse counts": 3, "kostic": 3, "HMP2": 8}  # scale the effects


def tested(data, layout, key, **options):
    fit = js.regress(data, layout.formula, layout.metadata, groups=layout.groups, **options)
    return fit.test(layout.term, permutations=PERMUTATIONS, key=key)


def manova(data, layout, random):
    """A permutation MANOVA on clr, with half a count or half the least value. Pairs are swapped."""
    data = np.asarray(data, float)
    is_counts = (data % 1 == 0).all()
    logs = np.log(data + 0.5 if is_counts else np.maximum(data, data[data > 0].min() / 2))
    clr = logs - logs.mean(axis=1, keepdims=True)
    x = (layout.metadata["x"] == "b").to_numpy(float)
    blocks = layout.metadata[layout.groups].to_numpy() if layout.groups else np.zeros(len(x))
    labels = np.vstack([x, x[np.argsort(blocks + random.random((PERMUTATIONS, len(x))))]])
    between = (((labels - x.mean()) @ clr) ** 2).sum(axis=1).round(9)
    return (between >= between[0]).mean()


def percent(pvalues, digits=1):
    return f"{100 * np.mean(np.array(pvalues) <= 0.05):.{digits}f}"


def level(replicates):
    print("Percent rejected at 5% with no effect; in brackets, with any adjusted p below 5%\n")
    rows = []
    for seed, (name, make) in enumerate(LAYOUTS.items()):
        rows.append([name])
        for family in FAMILIES:
            random, found = np.random.default_rng([seed, FAMILIES.index(family)]), []
            for key in range(replicates):
                layout = make(random)
                result = tested(table(family, layout, random), layout, key)
                found.append((result.pvalue, result.effects["adjusted"].min()))
            rows[-1].append("{} ({})".format(*map(percent, zip(*found, strict=True))))
    print_table(["Design", *FAMILIES], rows)


def unequal(replicates):
    print("Percent rejected at 5% when the smaller arm differs, but not in its mean\n")
    rows = []
    for sizes in [(7, 3), (30, 10)]:
        layout, is_small = arms(*sizes)(None), np.repeat([False, True], sizes)
        differences = {
            "a thirtieth of the reads": {"totals": np.where(is_small, 150, 4500)},
            "twice the spread": {"spread": 1 + is_small},
        }
        for name, difference in differences.items():
            random = np.random.default_rng(0)
            tables = [table("counts", layout, random, **difference) for _ in range(replicates)]
            ours = [tested(data, layout, key).pvalue for key, data in enumerate(tables)]
            theirs = [manova(data, layout, random) for data in tables]
            rows.append(
                [f"{sizes[1]} of {sum(sizes)} rows have {name}", percent(ours), percent(theirs)]
            )
    print_table(["Case", "test", "MANOVA"], rows)


def power(replicates):
    print("Percent rejected at 5%: test / permutation MANOVA on clr\n")
    found = studies()
    sources = dict.fromkeys(FAMILIES) | {name: found[name] for name in ("kostic", "HMP2") if found}
    designs = {
        "4 and 6 rows": (arms(6, 4), 2.4),
        "12 and 28 rows": (arms(28, 12), 1.1),
        "9 pairs": (pairs(9), 1.5),
    }
    rows = []
    for (name, (make, size)), shape in itertools.product(
        designs.items(), ["one part", "all parts"]
    ):
        rows.append([f"{name}, {shape}"])
        for family, study in sources.items():
            random, layout, ours, theirs = np.random.default_rng(0), make(None), [], []
            p = study.table.shape[1] if study else PARTS[family]
            for key in range(replicates):
                direction = np.eye(p)[key % p] if shape == "one part" else random.normal(size=p)
                effect = size * SPREADS.get(family, 1) * direction / np.linalg.norm(direction)
                data = (
                    spiked(study, layout, effect, random)
                    if study
                    else table(family, layout, random, effect)
                )
                ours.append(tested(data, layout, key).pvalue)
                theirs.append(manova(data, layout, random))
            rows[-1].append(f"{percent(ours, 0)} / {percent(theirs, 0)}")
    print_table(["Design and effect", *sources], rows)


def spiked(study, layout, effect, random):
    """One or two real rows from each of some subjects, with an effect. Counts are drawn again."""
    each, values = 2 if layout.groups else 1, study.table.to_numpy()
    subjects = study.metadata.groupby(study.groups).indices.values()
    members = [rows for rows in subjects if len(rows) >= each]
    chosen = random.choice(len(members), len(layout.metadata) // each, replace=False)
    rows = values[np.concatenate([random.choice(members[i], each, replace=False) for i in chosen])]
    amounts = rows * np.exp(np.outer(layout.metadata["x"] == "b", effect))
    u = amounts / amounts.sum(axis=1, keepdims=True)
    return random.multinomial(rows.sum(axis=1), u) if values.dtype.kind == "i" else u


def real(replicates):
    print("Real studies: the p-value, and the percent rejected at 5% with permuted labels\n")
    rows = []
    for name, study in studies().items():
        layout, random = (
            Layout(study.metadata, study.formula, study.term, study.groups),
            np.random.default_rng(0),
        )
        began = time.process_time()
        fit = js.regress(study.table, study.formula, study.metadata, groups=study.groups)
        own = fit.test(study.term)
        seconds = time.process_time() - began
        permuted = [
            tested(study.table, layout._replace(metadata=relabelled(study, random)), key).pvalue
            for key in range(replicates)
        ]
        rows.append([name, *study.table.shape, own.method, own.pvalue, percent(permuted), seconds])
    print_table(["Study", "Rows", "Parts", "Method", "p", "Permuted", "CPU seconds"], rows)


def relabelled(study, random):
    """Labels change places within groups if they vary there, and otherwise among whole groups."""
    labels = study.metadata[study.term]
    by_group = labels.groupby(study.metadata[study.groups] if study.groups else labels.index)
    if by_group.nunique().max() > 1:
        return study.metadata.assign(**{study.term: by_group.transform(random.permutation)})
    return study.metadata.assign(
        **{study.term: random.permutation(by_group.first())[by_group.ngroup()]}
    )


def declared(replicates):
    print("Percent rejected at 5% with no effect, under model=dirichlet(p)\n")
    rows = []
    for family, count in [("Dirichlet", replicates), ("counts", replicates // 4)]:
        for name in ["3 and 7 rows", "15 and 45 rows, beside age", "9 pairs"]:
            random, found = np.random.default_rng(0), []
            for key in range(count):
                layout = LAYOUTS[name](random)
                alpha = np.full((len(layout.metadata), 4), [4.0, 2, 1, 0.5])
                alpha[:, 0] += np.clip(layout.signal, -3, 3)
                amounts = random.gamma(alpha)
                if layout.groups:  # a sum of gammas is one, so each row is still Dirichlet
                    amounts += random.gamma(alpha[::2]).repeat(2, axis=0)
                u = amounts / amounts.sum(axis=1, keepdims=True)
                data = random.multinomial(50, u) if family == "counts" else u
                found.append(tested(data, layout, key, model=js.models.dirichlet(4)).pvalue)
            rows.append([family, name, count, percent(found)])
    print_table(["Table", "Design", "Replicates", "Rejected"], rows)


def coverage(replicates):
    print("Coverage of 95% intervals for the effects, and for the mean composition\n")
    rows, effect = [], np.linspace(-1, 1, 10)
    for name in ["3 and 7 rows", "10 and 30 rows", "9 pairs"]:
        layout, random = LAYOUTS[name](None), np.random.default_rng(0)
        many = Layout(pd.DataFrame({"x": "b", "subject": np.arange(200_000)}), groups=layout.groups)
        mean = table("logistic normal", many, random, effect).mean(axis=0)
        for family in ["logistic normal", "counts"]:
            effects, means = [], []
            for _ in range(replicates):
                data = table(family, layout, random, effect)
                fit = js.regress(data, "x", layout.metadata, groups=layout.groups)
                if data.any(axis=0).all():
                    effects.append(covers(fit.to_frame().loc["x[T.b]"], effect))
                    means.append(covers(fit.predict({"x": "b"}), mean))
            rows.append([name, family, np.mean(effects), np.mean(means)])
    print_table(["Design", "Table", "Effects", "Means"], rows)


def covers(frame, truth):
    return (frame["lower"].to_numpy() <= truth) & (truth <= frame["upper"].to_numpy())


def jackknife(replicates):
    print("Coverage of 95% intervals on the paper's models: mean, and range over parameters\n")
    rows = []
    for number, n in [(1, 92), (2, 100)]:
        paper, samples = MODELS[number], MODELS[number].replicates(replicates, n)
        weights = {"none": js.weights.none(), "minimum": js.weights.minimum(paper.minimum_cap)}
        for name, weight in weights.items():
            rows.append([number, n, name])
            for stderr in (True, "jackknife"):
                hits = []
                for data in samples:
                    fit = js.fit(paper.model, data, weight=weight, stderr=stderr)
                    lower, upper = map(paper.model.pack, fit.confint())
                    hits.append((lower <= paper.theta) & (paper.theta <= upper))
                each = np.mean(hits, axis=0)
                rows[-1].append(f"{each.mean():.3f} ({each.min():.2f} to {each.max():.2f})")
    print_table(["Model", "n", "Weight", "Sandwich", "Jackknife"], rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (level, unequal, power, real, declared, coverage, jackknife)}
    sections |= {f.__name__: f for f in (depth, repeats, discoveries, vaginosis)}
    arguments = start(
        __doc__,
        only={"nargs": "+", "choices": list(sections), "default": list(sections)},
        replicates={"type": int, "default": 400},
    )
    warnings.simplefilter("ignore", js.FitWarning)
    for name in arguments.only:
        sections[name](4 if arguments.quick else arguments.replicates)
