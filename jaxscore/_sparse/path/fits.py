"""One fit of a path from another, for a path that has no `Problem` to report on."""

import dataclasses

import numpy as np
from scipy import linalg

from jaxscore._base.errors import Message
from jaxscore._base.messages import warn
from jaxscore._core.declare.checks import check_model
from jaxscore._fits.result.fit import Fit

_LEAST_EIGENVALUE = 0.005  # of K at a unit diagonal; score matching does not keep it positive
_RAISED = "The diagonal of K was raised by {:.2g}%, to keep K positive definite."


def fit_like(
    template: Fit, theta: np.ndarray, penalty: float, warnings: list[Message], remarks: list[str]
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


def positive_definite(K: np.ndarray) -> np.ndarray:
    """K, with its diagonal raised if it must be. No edge comes or goes."""
    scale = K.diagonal() ** -0.5
    (least,) = linalg.eigvalsh(K * scale * scale[:, None], subset_by_index=(0, 0))
    return K + max(_LEAST_EIGENVALUE - least, 0) * np.diag(K.diagonal())
