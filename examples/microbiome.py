"""The data section of Scealy and Wood (2023): three tables and a figure.

    python examples/microbiome.py helminth_92.csv --out results

The file holds counts of TM7, Cyanobacteria/Chloroplast, Actinobacteria, Proteobacteria and the
pooled rest, in that order, with one row a sample. The paper uses 92 samples from Martin et al.,
which are distributed with the R package scorematchingad.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import jaxscore as js
from jaxscore.diagnostics import FitCheck, check_fit

BETA = (-0.8, -0.85, 0, -0.2, 0)


def hybrid(params: dict[str, jax.Array], z: jax.Array) -> jax.Array:
    """The pairwise interaction model with b = 0, as a density of z = sqrt(u)."""
    u = z[:-1] ** 2
    return u @ params["A"] @ u + (1 + 2 * params["beta"]) @ jnp.log(z)


def tables(fit: js.Fit, checks: dict[str, FitCheck]) -> dict[str, pd.DataFrame]:
    """The paper's three tables, by title."""
    results = pd.concat({name: check.to_frame() for name, check in checks.items()}, axis=1)
    moments = {}
    for moment in ("mean", "sd"):
        moments[moment, "observed"] = results["hybrid", f"observed_{moment}"]
        moments |= {(moment, name): results[name, f"simulated_{moment}"] for name in checks}
    return {
        "estimates": fit.to_frame()[["estimate", "z"]].rename(columns={"z": "estimate/SE"}),
        "tests": results.loc[:, (slice(None), ["statistic", "pvalue"])][list(checks)],
        "moments": pd.DataFrame(moments),
    }


def figure(check: FitCheck) -> Figure:
    """QQ plots of the four phyla, then Actinobacteria against TM7, observed and simulated."""
    fig, axes = plt.subplot_mosaic("abc;def", figsize=(10, 6.8), layout="constrained")
    for part, letter in enumerate("abcd"):
        js.plots.qq(check, [part], ax=axes[letter])
    axes["f"].sharex(axes["e"])
    axes["f"].sharey(axes["e"])
    for letter, kind, u in [
        ("e", "observed", check.observed),
        ("f", "simulated", check.simulated[:1000]),
    ]:
        axes[letter].scatter(u[:, 0], u[:, 2], s=12, color="#2166ac", linewidths=0)
        axes[letter].set_title(f"{len(u)} {kind} rows", fontsize="medium")
        axes[letter].set_xlabel(check.parts[0], parse_math=False)
        axes[letter].set_ylabel(check.parts[2], parse_math=False)
    for letter, ax in axes.items():
        ax.locator_params(nbins=4)
        ax.tick_params(labelsize="small")
        ax.annotate(f"({letter})", (0.03, 0.92), xycoords="axes fraction")
    return fig


def analyse(file: Path, out: Path) -> dict[str, pd.DataFrame]:
    """Fit and check both models, save the figure, and return the tables."""
    counts = js.read_table(file)
    model = js.Model(hybrid, {"A": js.Symmetric(4), "beta": jnp.zeros(5)}, dim=5).fix(beta=BETA)
    fit = js.fit(model, counts, weight=js.weights.minimum(cap=0.01))
    dirichlet = {"beta": js.baselines.dirichlet_moments(counts)}
    checks = {
        "hybrid": check_fit(fit, counts),
        "Dirichlet": check_fit(js.models.dirichlet(5), counts, params=dirichlet),
    }

    out.mkdir(parents=True, exist_ok=True)
    fig = figure(checks["hybrid"])
    fig.savefig(out / "microbiome.png", dpi=150)
    plt.close(fig)
    return tables(fit, checks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, help="the table of counts")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
    arguments = parser.parse_args()
    try:
        results = analyse(arguments.file, arguments.out)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    for number, (title, table) in enumerate(results.items(), 1):
        digits = "{:.6g}" if title == "estimates" else "{:.3g}"
        print(f"Table {number}: {title}\n{table.to_string(float_format=digits.format)}\n")
    print(f"The figure is in {arguments.out / 'microbiome.png'}")
