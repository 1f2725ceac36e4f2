"""The methods of `Fit` that use its covariance."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxscore._core.declare.layout import Params
from jaxscore._fits.result import summary
from jaxscore._fits.result.record import Record
from jaxscore._matching.inference.contrasts import (
    Contrast,
    WaldTest,
    combined,
    contrast_matrix,
    half_width,
    wald_test,
)
from jaxscore._matching.inference.delta import Derived, delta_method
from jaxscore._support.messages import warn


class InferenceMethods(Record):
    def confint(self, level: float = 0.95) -> tuple[Params, Params]:
        """The lower and upper ends of confidence intervals, each shaped like `params`.

        They are normal with sandwich errors, and otherwise Student's t.
        """
        if self.stderr is None:
            raise self._no_errors()
        z = half_width(level, self._degrees)

        def end(sign: int) -> Params:
            return jax.tree.map(lambda x, se: x + sign * z * se, self.params, self.stderr)

        return end(-1), end(1)

    def contrast(self, what: Any) -> Contrast:
        """Estimates and errors of chosen parameters, or of linear combinations of them.

        This works even when the full covariance was skipped, by passing over the data again.

        Args:
            what: A name ("A[0, 1]", "A[TM7, TM7]", or "A" for all its free entries), a dict of
                coefficients by name, a list of those, or a matrix whose columns follow `names`.
        """
        matrix = contrast_matrix(what, self.names, self.labels)
        if self.cov is not None:
            cov = combined(matrix, self.cov)
        elif self._contrast_covariance is not None:
            cov = self._contrast_covariance(matrix)
        else:
            raise self._no_errors()
        return Contrast(matrix @ self.theta, np.sqrt(cov.diagonal().clip(0)), cov)

    def wald(self, what: Any, value: Any = 0.0) -> WaldTest:
        """Test that the contrasts `what`, given as to `contrast`, all equal `value`.

        The statistic (Cθ - value)'(C cov C')⁻¹(Cθ - value) is referred to chi-squared, or with
        jackknife errors to Hotelling's T². It warns if there are too few rows for that.
        """
        result = wald_test(self.contrast(what), value, self._degrees)
        for warning in summary.too_few_rows(self):
            warn(warning)
        return result

    def derive(self, function: Callable[[Params], Any], level: float = 0.95) -> Derived:
        """Any function of the parameters, with errors and intervals by the delta method.

        With G the derivative of g(θ) by autodiff, the covariance is G cov G'. The result has
        `estimate`, `stderr`, `lower` and `upper`, each shaped like the function's value, and `cov`.

        >>> from jaxscore import fit, models
        >>> u = np.random.default_rng(0).dirichlet([1, 2, 3], size=5000)
        >>> total = fit(models.dirichlet(3), u).derive(lambda params: (params["beta"] + 1).sum())
        >>> bool(total.lower < 6 < total.upper)
        True
        """
        width = half_width(level, self._degrees)
        return delta_method(function, self._density().model, self.theta, self.contrast, width)

    def _no_errors(self) -> ValueError:
        if self.penalty is not None:
            return ValueError(
                "A fit selected from a path has no standard errors, because naive ones ignore the "
                "selection. Use PenaltyPath.stability to judge its edges."
            )
        other = " Or ask Fit.contrast for chosen ones." if self._contrast_covariance else ""
        return ValueError(f"This fit has no standard errors. Fit again with stderr=True.{other}")
