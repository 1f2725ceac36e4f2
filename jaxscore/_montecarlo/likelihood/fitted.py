"""What a model gives at known parameters: the calls behind `log_likelihood` and `Fit`'s methods."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from jaxscore._base.data import cells
from jaxscore._base.data.dataset import column_order, covariates_by_name
from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadData, BadModel, Kind, Message
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import warn
from jaxscore._base.randomness import generator
from jaxscore._core.declare.checks import check_model, checked_spec
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import (
    arrays_at,
    complete_arrays,
    spec_of,
    starting_at,
    starting_theta,
)
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks
from jaxscore._core.families.mixture import WEIGHTS, Mixture
from jaxscore._matching.setup.inputs import Inputs, loaded
from jaxscore._montecarlo.latent.observations import Observations, observe
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.likelihood.exact.constants import Constants, to_declared_measure
from jaxscore._montecarlo.likelihood.normalisers import constants_of, log_normalisers
from jaxscore._montecarlo.sampling.bridge import Estimate

_TOO_NOISY = 0.1  # in log Z, which shifts every row alike
_NO_SHARE = 1e-300  # a share cannot be 0


@dataclasses.dataclass(frozen=True)
class Fitted:
    """`parts` and `covariate_names` are the names that a table's columns are matched to."""

    model: Model
    params: Mapping[str, Any]
    parts: tuple[str, ...] | None = None
    covariate_names: tuple[str, ...] | None = None
    reading: Reading = dataclasses.field(default_factory=Reading)

    def __post_init__(self) -> None:
        check_model(self.model)

    def observe(self, inputs: Inputs, reading: Reading) -> Observations:
        """The rows as the fit would have taken them, but for what `reading` says."""
        covariates = covariates_by_name(inputs.covariates, self.covariate_names)
        inputs = loaded(
            dataclasses.replace(inputs, covariates=covariates), self.model.dim, self.parts
        )
        own, order = self.reading, column_order(inputs.data.parts, self.parts)
        if isinstance(own.limits, np.ndarray) and isinstance(order, list):
            own = Reading(own.counts, own.limits[np.argsort(order)])
        return observe(self.model, inputs, reading.following(own, inputs.data)).in_order(self.parts)

    def log_likelihood(self, observed: Observations, key: Any) -> np.ndarray:
        rng, spec = generator(key), observed.rows.criterion.spec
        arrays = complete_arrays(self.model, self.params)
        constants = constants_of(self.model, observed)
        log_z, variance = log_normalisers(self.model, arrays, constants, rng)
        if (error := variance.mean() ** 0.5) > _TOO_NOISY:
            warn(
                Message(
                    Kind.MONTE_CARLO,
                    f"The log-likelihoods are uncertain by {error:.2g} each, because the "
                    "normalising constant is. A model with fewer parts has a more accurate one.",
                )
            )
        return (
            evaluate.log_evidence(spec, arrays, observed, rng)[0] - log_z[constants.density_of_row]
        )

    def posterior_means(self, observed: Observations, key: Any) -> np.ndarray:
        spec, arrays = observed.rows.criterion.spec, complete_arrays(self.model, self.params)
        return evaluate.posterior_means(spec, arrays, observed, generator(key))

    def membership(self, observed: Observations, key: Any) -> np.ndarray:
        """By Bayes' rule, from each row's likelihood when one component has all of the share."""
        rng, spec = generator(key), observed.rows.criterion.spec
        base = getattr(spec.log_density, "base", spec)  # a regression's is one further down
        if not any(isinstance(one.log_density, Mixture) for one in (spec, base)):
            raise BadModel(
                "Only a mixture has components for a row to belong to.",
                "declare it with models.mixture(model, k)",
            )
        shares, terms = np.asarray(self.params[WEIGHTS]), []
        model = starting_at(self.model, complete_arrays(self.model, self.params))
        for alone in np.eye(len(shares)).clip(_NO_SHARE):
            held = model.fix(**{WEIGHTS: alone})
            arrays = arrays_at(held, starting_theta(held))
            terms.append(evaluate.log_evidence(spec, arrays, observed, rng)[0])
        for row in np.flatnonzero(~np.isfinite(np.max(terms, axis=0)))[:1]:
            raise BadData(
                f"No component has any density at {observed.rows.dataset.row(row)}.",
                "drop the rows that are outside the model's support",
            )
        return softmax(np.transpose(terms) + np.log(shares), axis=1)

    def log_normaliser(self, covariates: Any, key: Any) -> Estimate:
        with double_precision():
            spec, covariates, which = self._densities(covariates)
            constants = Constants(spec, self.model.log_normaliser is not None, covariates, Blocks())
            arrays = complete_arrays(self.model, self.params)
            log_z, variance = log_normalisers(self.model, arrays, constants, generator(key))
        log_z = log_z + to_declared_measure(spec)
        return Estimate(log_z[which], np.sqrt(variance[which]))

    def mean(self, covariates: Any, key: Any) -> np.ndarray:
        with double_precision():
            spec, covariates, which = self._densities(covariates)
            arrays = complete_arrays(self.model, self.params)
            chains = evaluate.settled_chains(spec, arrays, covariates, Blocks(), generator(key))
            return evaluate.mean_points(chains, self.model.on == "sphere")[which]

    def _densities(self, covariates: Any) -> tuple[Specification, Any, Any]:
        """The checked model, the distinct `covariates`, and which of those each row has."""
        which: Any = 0
        if covariates is not None:
            covariates = covariates_by_name(covariates, self.covariate_names)
            covariates = np.asarray(cells.per_row_numbers("covariates", covariates))
            cells.check_covariates(covariates, cells.by_position)
            covariates, which = evaluate.distinct(covariates.astype(float), len(covariates))
        shape = None if covariates is None else covariates.shape[1:]
        return checked_spec(spec_of(self.model), shape), covariates, which
