"""Does a tumour's microbiome differ from that of the healthy tissue beside it?

The data are those of Kostic and others (2012), as distributed by knights-lab/MLRepo:
kostic_taxa.txt and kostic_labels.txt, in the folder `studies` under JAXSCORE_DATA. Without them,
pairs are simulated. It needs the `formula` extra.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import jaxscore as js

folder = Path(os.environ.get("JAXSCORE_DATA", "absent")) / "studies"
if folder.is_dir():
    counts = js.select_parts(js.read_table(folder / "kostic_taxa.txt", rank="genus"), top=14)
    metadata = pd.read_csv(folder / "kostic_labels.txt", sep="\t", index_col=0)
    metadata = metadata.rename(columns={"Var": "tissue", "ControlVar": "patient"})
    counts = counts[counts.index.isin(metadata.index)]  # the others are in no pair
else:
    random, is_tumour = np.random.default_rng(0), np.arange(172) % 2
    logs = random.normal(size=(86, 6)).repeat(2, axis=0) + random.normal(size=(172, 6))
    amounts = np.exp(logs + np.outer(is_tumour, [1, 0, 0, 0, 0, 0]))
    counts = random.multinomial(100, amounts / amounts.sum(axis=1, keepdims=True))
    metadata = {"tissue": np.where(is_tumour, "Tumor", "Healthy"), "patient": np.arange(172) // 2}

fit = js.regress(counts, "tissue", metadata, groups="patient")
print(fit.test("tissue"), end="\n\n")
print(fit.predict({"tissue": ["Healthy", "Tumor"]})["mean"].unstack("tissue").round(3))
