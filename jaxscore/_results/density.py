"""The methods of `Fit` that simulate from the fitted density."""

from typing import Any, Literal

import numpy as np

from jaxscore._base.jax_settings import double_precision
from jaxscore._base.optional import require
from jaxscore._fits.result.record import Record
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.sampling.bridge import Estimate


class DensityMethods(Record):
    def log_normaliser(self, covariates: Any = None, *, key: Any = 0) -> Estimate:
        """The `value` of log ∫ exp(log_density) at the estimate, and its Monte Carlo `error`.

        The integral is over the first p - 1 parts if the model is on the simplex, and otherwise
        over surface area. With `covariates`, there is one for each of their rows. `fit_likelihood`
        has found it already if there are none.
        """
        if self._log_normaliser is not None and covariates is None:
            return Estimate(*self._log_normaliser)
        return self._density().log_normaliser(self._covariates(covariates), key)

    def mean_composition(self, covariates: Any = None, *, key: Any = 0) -> np.ndarray:
        """E[u] under the fitted density, by simulation: (p,), or a row for each of `covariates`.

        On the sphere it is the mean of the unit vectors.
        """
        return self._density().mean(self._covariates(covariates), key)

    def posterior_composition(
        self,
        data: Any,
        *,
        limits: Any = None,
        counts: bool | Literal["auto"] = "auto",
        covariates: Any = None,
        key: Any = 0,
    ) -> Any:
        """E[u | row] for each row of `data`: the table as proportions, with no zero and no gap.

        Counts move towards what the model expects, the more so the smaller their total. Measured
        amounts keep their ratios. The arguments are those of `fit_likelihood`. The columns are
        in the order of `parts`, and a pandas frame gives a frame.
        """
        density = self._density()
        with double_precision():
            observed = density.observe(
                Inputs.plain(data, self._covariates(covariates)), counts, limits
            )
            means = density.posterior_means(observed, key)
        if not (hasattr(data, "columns") and hasattr(data, "index")):
            return means
        columns = observed.rows.dataset.parts
        return require("pandas", "tables").DataFrame(means, index=data.index, columns=columns)
