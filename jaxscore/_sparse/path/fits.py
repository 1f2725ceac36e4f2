"""One fit of a path from another, for a path that has no `Problem` to report on."""

import dataclasses

import numpy as np

from jaxscore._core.declare.checks import check_model
from jaxscore._results.fit import Fit
from jaxscore._sparse.network.objective import positive_definite
from jaxscore._support.messages import warn

_RAISED = "The diagonal of K was raised by {:.2g}%, to keep K positive definite."


def fit_like(
    template: Fit, theta: np.ndarray, penalty: float, warnings: list[str], remarks: list[str]
) -> Fit:
    """`template`, at another θ. `warnings` are issued."""
    model = template.model
    check_model(model)
    assert model is not None
    params = model.unpack(theta)
    if template._is_network:
        K = positive_definite(params["K"])
        if (rise := K[0, 0] / params["K"][0, 0] - 1) > 0:
            params["K"], remarks = K, [*remarks, _RAISED.format(100 * rise)]
            theta = model.pack(params)
    for warning in warnings:
        warn(warning)
    notes = (*warnings, *remarks)
    return dataclasses.replace(template, params=params, theta=theta, penalty=penalty, notes=notes)
