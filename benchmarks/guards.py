"""How often the guards miss a wrong answer or raise a false alarm, and what they cost."""

import contextlib
import os
import re
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from common import dirichlet_rows, print_table, start
from grammar import outcome, random_case
from tqdm import tqdm

import jaxscore as js

SIZES = [300, 3000, 30_000]
ALARMS = "kink|singularity|boundary term|derivatives"
# What a fit calls to judge the declaration. Checking each row is counted apart.
GUARDS = ["check_soundness", "is_singular", "check_estimate", "check_count_bias"]
GUARDS += ["check_propriety", "check_far_mode", "check_shares"]


def rates(seeds):
    print(f"{len(seeds)} random declarations, fitted to rows drawn from them")
    results = {n: [] for n in SIZES}
    for seed in tqdm(seeds, disable=None, leave=False):
        case = random_case(seed)
        for n in SIZES:
            found = outcome(case, n)
            results[n].append([case.is_sound, found.is_right, bool(found.said)])
            if bool(found.said) if case.is_sound else not (found.is_right or found.said):
                print(f"seed {seed}, n = {n}, {case.title}: {found}", flush=True)
        if seed % 20 == 19:
            jax.clear_caches()  # each declaration is met once
    rows = []
    for n, table in results.items():
        sound, right, said = np.array(table).T
        shares = [(right | said, sound | ~sound), (~said, sound), (right, sound), (~right, ~sound)]
        rows.append([n, *(f"{good[among].sum()} of {among.sum()}" for good, among in shares)])
    print_table(["n", "Right or warned", "Sound: quiet", "Sound: right", "Faulty: wrong"], rows)


def false_alarms(folder):
    """No model is right for a real table, but that is no fault of its declaration."""
    print("Built-in models on real tables: warnings about integration by parts")
    rows = []
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path).select_dtypes("number").to_numpy()
        p, positive = table.shape[1], table + 0.5 * (table == 0).any()
        fits = [(js.models.ppi(p), table), (js.models.ppi(p, beta=-0.5), table)]
        fits += [(js.models.dirichlet(p), table), (js.models.power(p, 0.25), table)]
        fits += [(js.models.ppi(p), positive), (js.models.aitchison(p), positive)]
        with warnings.catch_warnings(action="ignore", category=js.FitWarning):
            notes = [note for model, data in fits for note in js.fit(model, data).notes]
        rows.append([path.stem, len(fits), sum(bool(re.search(ALARMS, note)) for note in notes)])
    print_table(["Table", "Fits", "Alarms"], rows)


@contextlib.contextmanager
def timing(names):
    """A list that holds the processor time spent in the package's functions of these names."""
    spent, modules = [0.0], [m for name, m in sys.modules.items() if name.startswith("jaxscore._")]
    found = [(m, name, vars(m)[name]) for m in modules for name in names if name in vars(m)]

    def timed(function):
        def call(*arguments, **options):
            if getattr(arguments[0], "kept", None) is not None:
                jax.block_until_ready(list(arguments[0].chunks()))  # the fit needs them anyway
            began = time.process_time()
            result = function(*arguments, **options)
            spent[0] += time.process_time() - began
            return result

        return call

    for module, name, function in found:
        setattr(module, name, timed(function))
    yield spent
    for module, name, function in found:
        setattr(module, name, function)


def cost(sizes, repeats=3):
    print("Shares of the processor time of a warm fit of ppi, with errors")
    warnings.simplefilter("ignore", js.FitWarning)
    rows = []
    for n, p, beta, total in sizes:
        model, u = js.models.ppi(p, beta=beta), dirichlet_rows(np.full(p, 2.0), n)
        data = np.random.default_rng(0).multinomial(total, u) if total else u
        js.fit(model, data)
        with timing(GUARDS) as guards, timing(["check_rows"]) as checking:
            began = time.process_time()
            for _ in range(repeats):
                js.fit(model, data)
            whole = time.process_time() - began
        kind = f"{'counts' if total else 'proportions'}, beta {'held' if beta else 'free'}"
        rows.append([n, p, kind, whole / repeats, guards[0] / whole, checking[0] / whole])
    print_table(["n", "p", "Data", "Seconds", "Guards", "Checking rows"], rows)


if __name__ == "__main__":
    arguments = start(
        __doc__,
        only={"choices": ["rates", "tables", "cost"]},
        seeds={"type": int, "nargs": 2, "default": [2000, 2080], "metavar": ("FIRST", "END")},
    )
    if arguments.only in (None, "rates"):
        rates(range(2) if arguments.quick else range(*arguments.seeds))
    if arguments.only in (None, "tables") and "JAXSCORE_DATA" in os.environ and not arguments.quick:
        false_alarms(Path(os.environ["JAXSCORE_DATA"], "adequacy"))
    if arguments.only in (None, "cost"):
        large = [(10**6, 5, 1, None), (200_000, 10, 1, None), (200_000, 10, None, None)]
        large += [(200_000, 10, 1, 100), (10_000, 40, 1, None), (10_000, 40, 1, 1000)]
        cost([(20_000, 10, 1, None)] if arguments.quick else large)
