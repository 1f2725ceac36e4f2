"""One oval cluster of directions, or two round ones? Fit both, and draw them on the sphere."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import jaxscore as js

z = np.vstack(
    [
        stats.vonmises_fisher([0.8, -0.36, 0.48], 70).rvs(120, random_state=0),
        stats.vonmises_fisher([0.96, 0.28, 0], 25).rvs(280, random_state=1),
    ]
)

kent = js.fit_likelihood(js.models.kent(), z)
mixture = js.fit_likelihood(js.models.mixture(js.models.von_mises_fisher(3), 2), z)
print(kent, mixture, sep="\n\n", end="\n\n")
print("Shares:", mixture.params["weights"].round(2), "±", mixture.stderr["weights"].round(2))


def direction(latitude, longitude):
    across = np.cos(latitude)
    entries = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.stack(np.broadcast_arrays(*entries), axis=-1)


def draw(ax, name, fit, colours):
    """The half of the sphere that faces the first axis, and regions that hold 50, 80 and 95%."""
    angles = np.radians(np.arange(-90, 91))
    grid = direction(angles[:, None], angles)
    for line in [*grid[::30], *grid.swapaxes(0, 1)[::30]]:
        ax.plot(line[:, 1], line[:, 2], color="0.8", linewidth=0.6, zorder=0)
    heights = js.log_likelihood(fit, grid.reshape(-1, 3)).reshape(grid.shape[:2])
    draws = js.sample(fit.model, fit.params, 4000, key=0)
    levels = np.quantile(js.log_likelihood(fit, draws), [0.05, 0.2, 0.5])
    ax.scatter(z[:, 1], z[:, 2], c=colours, s=7, cmap="coolwarm", vmin=0, vmax=1)
    ax.contour(
        grid[..., 1], grid[..., 2], heights, levels, colors="k", linestyles="-", linewidths=1
    )
    ax.set(title=f"{name}: AIC {fit.aic:.0f}", aspect="equal")
    ax.axis("off")


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
draw(left, "Kent", kent, np.zeros(len(z)))
draw(right, "Two von Mises-Fisher components", mixture, mixture.membership(z)[:, 1])
figure.supxlabel(
    "Contours hold 50, 80 and 95% of each fit. Red is membership of the smaller component."
)
figure.savefig("directions.png", dpi=130)
print("Wrote directions.png")
