"""How often the guard on thin sets warns, of tables that are thin and of tables that are not."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import start
from scipy.stats import special_ortho_group

from jaxscore._base.data.dataset import open_dataset
from jaxscore._matching.guards.thin_sets import check_thin_set


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def closed(x):
    return x / x.sum(axis=1, keepdims=True)


def turned(r, z):
    return z @ special_ortho_group.rvs(z.shape[1], random_state=r)


def full_tables(r, n):
    """Each name, table, and whether it is on the sphere."""
    for p in (2, 3, 4, 6, 12, 40):
        for alpha in (0.02, 0.3, 3, 1e3, 1e8):
            u = r.dirichlet(alpha * r.uniform(0.5, 2, p), n)
            yield f"Dirichlet {alpha:g}", u, False
            yield f"Dirichlet {alpha:g}, rounded", u.round(r.integers(2, 5)), False
            yield f"Dirichlet {alpha:g}, counts", r.multinomial(10 ** r.integers(1, 5), u), False
        yield "rare parts", (u := r.dirichlet(np.geomspace(1e4, 0.05, p), n)), False
        yield "rare parts, counts", r.multinomial(1000, u), False
        for noise in (0.1, 0.01):
            logs = r.normal(size=(n, 1)) * r.normal(size=p) + noise * r.normal(size=(n, p))
            yield f"one factor, noise {noise}", closed(np.exp(logs)), False
        centres = r.dirichlet(np.ones(p), 3)[r.integers(3, size=n)]
        yield "three clusters", closed(r.gamma(3000 * centres + 1)), False
        for spread in (1, 0.1, 1e-2, 1e-4):
            z = turned(r, unit(np.eye(p)[0] + spread * r.normal(size=(n, p))))
            yield f"cluster {spread:g}", z, True
            yield f"cluster {spread:g}, rounded", z.round(4), True
            yield f"poles {spread:g}", z * r.choice([-1, 1], (n, 1)), True
        for width in (0.1, 0.01):
            z = unit(r.normal(size=(n, p)) * np.r_[width, np.ones(p - 1)])
            yield f"girdle {width}", turned(r, z), True
    share = r.beta(300, 300, (n, 1))
    blocks = np.hstack([share * r.dirichlet([2] * 3, n), (1 - share) * r.dirichlet([2] * 3, n)])
    yield "blocks whose totals vary by 4%", blocks, False


def thin_tables(r, n):
    sides = np.hstack([r.dirichlet([2, 3, 4], n), r.dirichlet([5, 2, 1.5], n)])
    yield "side by side", sides, False
    yield "side by side, 3 decimals", sides.round(3), False
    yield "side by side, whole percentages", (100 * sides).round(), False
    yield "side by side, interleaved", sides[:, [0, 3, 1, 4, 2, 5]], False
    yield "side by side, interleaved, 3 decimals", sides[:, [0, 3, 1, 4, 2, 5]].round(3), False
    yield "side by side, censored", np.where(sides < 0.05, 0, sides), False
    wide = [r.multinomial(500, r.dirichlet([0.2] * 150, n)) for _ in range(2)]
    yield "counts side by side, 300 parts", np.hstack(wide), False
    u, t = r.dirichlet([2, 3, 4], n), r.beta(2, 3, n)
    yield "a constant part", np.c_[0.8 * u, np.full(n, 0.2)], False
    yield "a part twice", np.c_[u, 2 * u[:, 0]], False
    yield "a subtotal", np.c_[u, u[:, 0] + u[:, 1]], False
    yield "mixtures of three sources", u @ r.dirichlet([2] * 6, 3), False
    yield "Hardy-Weinberg", np.c_[t**2, 2 * t * (1 - t), (1 - t) ** 2], False
    yield "one factor", np.exp(r.normal(size=(n, 1)) * r.normal(size=5)), False
    yield "a curve", np.c_[np.exp(t), 1 + np.sin(3 * t), 1 + t], False
    a, b = r.vonmises(0, 2, (2, n))
    torus = unit(np.c_[np.cos(a), np.sin(a), np.cos(b), np.sin(b)])
    yield "torus", torus, True
    yield "torus, cosines first", torus[:, [0, 2, 1, 3]], True
    yield "torus, turned, 4 decimals", turned(r, torus).round(4), True
    yield "great circle", np.c_[np.cos(a), np.sin(a), 0 * a], True
    yield "small circle", turned(r, unit(np.c_[np.cos(a), np.sin(a), 1 + 0 * a])), True
    yield "spiral", unit(np.c_[np.cos(a), np.sin(a), a / 2]), True
    pairs = [unit(r.normal(size=(n, 3)) + 1) for _ in range(2)]
    yield "two directions", unit(np.hstack(pairs)), True


def real_tables(r, n):
    folder = Path(os.environ.get("JAXSCORE_DATA", "absent"))
    for path in sorted([*folder.glob("adequacy/*.csv"), *folder.glob("wide/*.csv")]):
        values = pd.read_csv(path).select_dtypes("number").dropna().to_numpy(float)
        for p in (3, 5, values.shape[1]):
            yield path.stem, r.permutation(r.permutation(values)[:n].T)[:p].T, False


def warns(rows, on_sphere):
    dataset = open_dataset(rows[rows.any(axis=1)], rows.shape[1])
    return bool(check_thin_set(dataset, on_sphere))


def main():
    arguments = start(__doc__, seed={"type": int, "default": 1000})
    seeds = range(arguments.seed, arguments.seed + (1 if arguments.quick else 10))
    for tables in (full_tables, real_tables, thin_tables):
        found = pd.DataFrame(
            (name, n, warns(rows, on_sphere))
            for n in (5, 10, 20, 50, 1000)
            for seed in seeds
            for name, rows, on_sphere in tables(np.random.default_rng(seed), n)
        )
        if len(found):
            shares = found.pivot_table(2, 0, 1, sort=False).rename_axis(index=None, columns="rows")
            print(f"{tables.__name__}: {found[2].sum()} of {len(found)} warned")
            if found[2].any():
                print(shares[shares.any(axis=1) | (tables is thin_tables)].to_string())
    for p in (3, 5, 10):
        dataset = open_dataset(np.random.default_rng(0).dirichlet([2] * p, 1000), p)
        began = time.process_time()
        for _ in range(100):
            check_thin_set(dataset, False)
        print(f"{p} parts: {10 * (time.process_time() - began):.2f} ms of CPU")


if __name__ == "__main__":
    main()
