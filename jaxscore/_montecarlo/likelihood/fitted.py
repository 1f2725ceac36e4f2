"""What a model gives at known parameters: the calls behind `log_likelihood` and `Fit`'s methods."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._base.data import cells
from jaxscore._base.data.dataset import covariates_by_name
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.randomness import generator
from jaxscore._core.declare.checks import check_model, checked_spec
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of
from jaxscore._core.engine.blocks import Blocks
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._montecarlo.latent.observations import Observations, observe
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.sampling.bridge import Estimate
from jaxscore._montecarlo.sampling.model_chains import ModelChains
from jaxscore._support.messages import warn

_TOO_NOISY = 0.1  # in log Z, which shifts every row alike


@dataclasses.dataclass(frozen=True)
class Fitted:
    """`parts` and `covariate_names` are the names that a table's columns are matched to."""

    model: Model
    params: Mapping[str, Any]
    parts: tuple[str, ...] | None = None
    covariate_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_model(self.model)

    def observe(self, inputs: Inputs, counts: Any, limits: Any) -> Observations:
        inputs = dataclasses.replace(
            inputs, covariates=covariates_by_name(inputs.covariates, self.covariate_names)
        )
        return observe(self.model, inputs, counts, limits).in_order(self.parts)

    def log_likelihood(self, observed: Observations, key: Any) -> np.ndarray:
        rng, spec = generator(key), observed.rows.criterion.spec
        arrays = complete_arrays(self.model, self.params)
        covariates, density_of_row = evaluate.distinct(observed.covariates, len(observed.values))
        chains = evaluate.settled_chains(
            spec, arrays, covariates, observed.blocks, rng, observed.points
        )
        log_z, variance = evaluate.log_normalisers(chains)
        if (error := variance.mean() ** 0.5) > _TOO_NOISY:
            warn(
                f"The log-likelihoods are uncertain by {error:.2g} each, because the normalising "
                "constant is. A model with fewer parts has a more accurate one."
            )
        return evaluate.log_evidence(spec, arrays, observed, rng)[0] - log_z[density_of_row]

    def posterior_means(self, observed: Observations, key: Any) -> np.ndarray:
        means, spec = observed.filled.copy(), observed.rows.criterion.spec
        if observed.is_latent.any():
            arrays = complete_arrays(self.model, self.params)
            posterior = evaluate.settled_posterior(spec, arrays, observed, generator(key))
            means[posterior.index] = evaluate.mean_points(posterior, on_sphere=False)
        return means

    def log_normaliser(self, covariates: Any, key: Any) -> Estimate:
        with double_precision():
            chains, which = self._chains(covariates, key)
            log_z, variance = evaluate.log_normalisers(chains)
        log_z += evaluate.to_declared_measure(chains.densities.spec)
        return Estimate(log_z[which], np.sqrt(variance[which]))

    def mean(self, covariates: Any, key: Any) -> np.ndarray:
        with double_precision():
            chains, which = self._chains(covariates, key)
            return evaluate.mean_points(chains, self.model.on == "sphere")[which]

    def _chains(self, covariates: Any, key: Any) -> tuple[ModelChains, Any]:
        """Chains on each distinct density, and the density of each row of `covariates`."""
        which: Any = 0
        if covariates is not None:
            covariates = covariates_by_name(covariates, self.covariate_names)
            covariates = np.asarray(cells.per_row_numbers("covariates", covariates))
            cells.check_covariates(covariates, cells.by_position)
            covariates, which = evaluate.distinct(covariates.astype(float), len(covariates))
        shape = None if covariates is None else covariates.shape[1:]
        spec, arrays = (
            checked_spec(spec_of(self.model), shape),
            complete_arrays(self.model, self.params),
        )
        return evaluate.settled_chains(spec, arrays, covariates, Blocks(), generator(key)), which
