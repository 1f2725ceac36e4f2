"""Designs and tables for the study of `regress`. The tables come from NumPy alone."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import digamma, softmax

import jaxscore as js

PARTS = {"Dirichlet": 6, "logistic normal": 10, "counts": 10, "sparse counts": 25}
FAMILIES = list(PARTS)
_ALPHA = np.array([6, 3.8, 9.5, 5.5, 1.8, 1])


class Layout(NamedTuple):
    """`signal` is what the other terms add to the log amounts, along one fixed direction."""

    metadata: pd.DataFrame
    formula: str = "x"
    term: str = "x"
    groups: str | None = None
    signal: object = 0.0


def arms(*sizes):
    return lambda random: Layout(pd.DataFrame({"x": np.repeat(list("abcd"[: len(sizes)]), sizes)}))


def pairs(count):
    columns = {"x": np.tile(["a", "b"], count), "subject": np.arange(count).repeat(2)}
    return lambda random: Layout(pd.DataFrame(columns), groups="subject")


def visits(treated, controls, most, formula="x", term="x"):
    """Subjects with one treatment each, and from two to `most` visits. Time has an effect."""

    def layout(random):
        counts = random.integers(2, most + 1, treated + controls)
        subject = np.arange(len(counts)).repeat(counts)
        day = np.concatenate([np.arange(count) for count in counts])
        columns = {"x": np.where(subject < treated, "b", "a"), "subject": subject, "day": day}
        signal = 0.0 if term == "day" else day / most * ("day" in formula)
        signal = signal + (subject < treated) * (term != "x")
        return Layout(pd.DataFrame(columns), formula, term, "subject", signal)

    return layout


def episodes(subjects, each):
    """A treatment that some subjects take for a run of their visits."""

    def layout(random):
        start = random.integers(-each, each, subjects).repeat(each)
        start[:each] = each // 2
        day = np.tile(np.arange(each), subjects)
        x = np.where((day >= start) & (day < start + each), "b", "a")
        return Layout(
            pd.DataFrame({"x": x, "subject": np.arange(subjects).repeat(each)}), groups="subject"
        )

    return layout


def confounded(treated, controls, formula):
    """Age and batch both go with the treatment, and both have strong effects."""

    def layout(random):
        x = np.arange(treated + controls) < treated
        age = random.normal(x, 1)
        batch = np.where(x, np.arange(len(x)) % 3 > 0, np.arange(len(x)) % 3 == 0)
        columns = {"x": np.where(x, "b", "a"), "age": age, "batch": np.where(batch, "p", "q")}
        return Layout(pd.DataFrame(columns), formula, signal=age if "age" in formula else 2 * batch)

    return layout


LAYOUTS = {
    "3 and 7 rows": arms(3, 7),
    "2, 3 and 5 rows": arms(2, 3, 5),
    "6 and 12 rows": arms(6, 12),
    "10 and 30 rows": arms(10, 30),
    "4 and 6 rows, beside age": confounded(4, 6, "age + x"),
    "15 and 45 rows, beside age": confounded(15, 45, "age + x"),
    "6 and 12 rows, beside batch": confounded(6, 12, "batch + x"),
    "5 pairs": pairs(5),
    "9 pairs": pairs(9),
    "2 and 3 subjects, 2 visits": visits(2, 3, 2),
    "4 and 8 subjects, 2 to 6 visits, beside day": visits(4, 8, 6, "x + day"),
    "the same, testing day": visits(4, 8, 6, "x + day", "day"),
    "the same, testing x:day": visits(4, 8, 6, "x * day", "x:day"),
    "12 subjects, treated at some of 6 visits": episodes(12, 6),
    "4 and 8 subjects, testing x beside x:day": visits(4, 8, 6, "x * day"),
}


def table(family, layout, random, effect=0.0, totals=None, spread=1.0):
    """`effect` is added to the log amounts where x is "b". It is a size, or one for each part."""
    n, p = len(layout.metadata), PARTS[family]
    fixed = np.random.default_rng(1)
    direction, mixing = fixed.normal(size=p) / 2, fixed.normal(size=(p, p)) / np.sqrt(p)

    def noise(count):
        if family == "Dirichlet":
            return np.log(random.gamma(_ALPHA, size=(count, p))) - digamma(_ALPHA)
        scale = 2 if family == "sparse counts" else 1
        return scale * random.normal(size=(count, p)) @ mixing

    logs = noise(n) * np.reshape(spread, (-1, 1))
    if layout.groups:
        subject = layout.metadata[layout.groups].to_numpy()
        for row in np.flatnonzero(subject[1:] == subject[:-1]) + 1:  # near visits are more alike
            logs[row] = 0.5 * logs[row - 1] + np.sqrt(0.75) * logs[row]
        logs += noise(subject.max() + 1)[subject]
    rarest = -8 if family == "sparse counts" else -4
    logs += digamma(_ALPHA) if family == "Dirichlet" else np.linspace(0, rarest, p)
    logs += np.outer(layout.signal + np.zeros(n), direction)
    logs += np.outer(layout.metadata["x"] == "b", effect * np.ones(p))
    u = softmax(logs, axis=1)
    if "counts" not in family:
        return u
    return random.multinomial(random.integers(200, 2000, n) if totals is None else totals, u)


class Study(NamedTuple):
    table: pd.DataFrame
    metadata: pd.DataFrame
    formula: str
    term: str
    groups: str | None = None


def studies(top=14):
    """The real studies, if JAXSCORE_DATA names their folder."""
    if "JAXSCORE_DATA" not in os.environ:
        return {}
    folder = Path(os.environ["JAXSCORE_DATA"]) / "studies"

    def read(taxa, labels, **options):
        counts = js.select_parts(js.read_table(folder / taxa, **options), top=top)
        metadata = pd.read_csv(folder / labels, sep="\t", index_col=0)
        ids = counts.index[counts.any(axis=1)].intersection(metadata.index)
        return counts.loc[ids], metadata.loc[ids]

    mice = js.read_table(folder / "haber_counts.csv")
    infection = pd.DataFrame(
        {"group": [name.rpartition("_")[0] for name in mice.index]}, mice.index
    )
    visited = read("HMP2_taxonomy.tsv", "HMP2_metadata.tsv")
    return {
        "haber": Study(mice, infection, "group", "group"),
        "kostic": Study(
            *read("kostic_taxa.txt", "kostic_labels.txt", rank="genus"), "Var", "Var", "ControlVar"
        ),
        "gevers": Study(
            *read("gevers_taxa.txt", "gevers_labels_ileum.txt", rank="genus"), "Var", "Var"
        ),
        "HMP2": Study(*visited, "diagnosis + antibiotics", "diagnosis", "subject"),
    }
