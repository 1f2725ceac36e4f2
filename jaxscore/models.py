"""Built-in models. Each is an ordinary `Model`, declared as a user would declare it."""

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxscore._base.errors import BadArgument
from jaxscore._base.messages import whole_number
from jaxscore._core.declare.directions import kent_start, watson_start
from jaxscore._core.declare.layout import Params, SummingTo
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.families import constants
from jaxscore._matching.mixtures import declare_mixture
from jaxscore.shapes import Orthonormal, Positive, Symmetric, Traceless, UnitVector, ZeroSum

__all__ = [
    "aitchison",
    "bingham",
    "dirichlet",
    "fisher_bingham",
    "kent",
    "logistic_normal",
    "mixture",
    "power",
    "ppi",
    "ppi_from_symmetric",
    "ppi_to_symmetric",
    "truncated_gaussian",
    "von_mises_fisher",
    "watson",
]


def ppi(
    p: int,
    *,
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    beta: ArrayLike | None = None,
) -> Model:
    """The polynomially tilted pairwise interaction model of Scealy and Wood (2023).

        f(u) ∝ exp(v'Av + b'v) ∏ u_j^beta_j,   v = u[:-1],   beta_j > -1

    `A` is symmetric (p-1, p-1), `b` is (p-1,) and `beta` is (p,). The last part is the reference.
    The arguments hold entries, as `Model.fix` does.

    >>> ppi(3, b=0, beta=[-0.5, -0.5, 0]).names
    ('A[0, 0]', 'A[0, 1]', 'A[1, 1]')
    """
    p = whole_number("p", p, 2)
    params = {"A": Symmetric(p - 1), "b": np.zeros(p - 1), "beta": np.zeros(p)}
    constant = ClosedForm(_dirichlet_constant, zeros=("A", "b"))
    return Model(_ppi, params, p, log_normaliser=constant).fix(A=A, b=b, beta=beta)


def dirichlet(p: int) -> Model:
    """f(u) ∝ ∏ u_j^beta_j, which is `ppi` with A = 0 and b = 0. The usual alpha is beta + 1."""
    return ppi(p, A=0, b=0)


def truncated_gaussian(p: int) -> Model:
    """A Gaussian in u[:-1] restricted to the simplex, which is `ppi` with beta = 0."""
    return ppi(p, beta=0)


def aitchison(p: int) -> Model:
    """Aitchison's model, with a symmetric (p, p) matrix `K` whose rows sum to zero.

        f(u) ∝ exp(-log(u)'K log(u) / 2 + eta'log(u))

    It gives zeros no probability, so `fit` refuses them. `fit_likelihood`, `fit_counts` and
    `fit_censored` take them for what they are: small parts that were not seen.
    """
    p = whole_number("p", p, 2)
    return Model(_aitchison, {"K": ZeroSum(p), "eta": np.zeros(p)}, p, on="simplex")


def logistic_normal(p: int) -> Model:
    """`aitchison` with sum(eta) = -p, under which the log-ratios are normal.

    The log-ratios to the last part have the precision K[:-1, :-1], and their mean solves
    K[:-1, :-1] mean = eta[:-1] + 1.

    >>> model = logistic_normal(3)
    >>> model.unpack([-1, -1, -1, 2, 0])["eta"].tolist()
    [2.0, 0.0, -5.0]
    """
    p = whole_number("p", p, 2)
    params = {"K": ZeroSum(p, start=np.eye(p) - 1 / p), "eta": SummingTo(p, -p)}
    constant = ClosedForm(_logistic_normal_constant)
    return Model(_logistic_normal, params, p, on="simplex", log_normaliser=constant)


def power(p: int, a: float) -> Model:
    """Pairwise terms in v = u^a, after Yu, Drton and Shojaie (2024), with a symmetric (p, p) `K`.

        f(u) ∝ exp(-v'Kv / (2a)) ∏ u_j^beta_j,   a > 0,   beta_j > -1

    A small a suits parts that range over orders of magnitude, and a = 1 gives the densities of
    `ppi`. When a is 1 or 1/2, sum(u) = 1 makes one entry of K redundant, so K[-1, -1] is held at 0.

    >>> len(power(3, 0.25).names), len(power(3, 0.5).names)
    (9, 8)
    """
    p = whole_number("p", p, 2)
    if isinstance(a, bool) or not (isinstance(a, Real) and 0 < float(a) < math.inf):
        raise BadArgument(
            f"a must be a positive number, not {a!r}.", "for logarithms, use aitchison"
        )
    model = Model(_Power(float(a)), {"K": Symmetric(p), "beta": np.zeros(p)}, p, on="simplex")
    held = np.full((p, p), np.nan)
    held[-1, -1] = 0 if a in (0.5, 1) else np.nan
    return model.fix(K=held)


def von_mises_fisher(p: int) -> Model:
    """f(z) ∝ exp(eta'z) on the whole sphere. The concentration is the length of `eta`."""
    p = whole_number("p", p, 2)
    constant = ClosedForm(_von_mises_fisher_constant)
    return Model(_von_mises_fisher, {"eta": np.zeros(p)}, p, on="sphere", log_normaliser=constant)


def bingham(p: int) -> Model:
    """f(z) ∝ exp(z'Az) on the whole sphere, with `A` symmetric and traceless."""
    return Model(_bingham, {"A": Traceless(p)}, p, on="sphere")


def fisher_bingham(p: int) -> Model:
    """f(z) ∝ exp(eta'z + z'Az) on the whole sphere, with `A` symmetric and traceless."""
    return Model(_fisher_bingham, {"A": Traceless(p), "eta": np.zeros(p)}, p, on="sphere")


def kent() -> Model:
    """Kent's (1982) model of an oval cluster of directions in three dimensions.

        f(z) ∝ exp(kappa g1'z + beta ((g2'z)² - (g3'z)²)),   kappa > 0,   beta > 0

    The columns g1, g2 and g3 of `frame` are the mean direction, the major axis and the minor axis.
    The signs of the last two do not matter. There is one mode if 2 beta < kappa.
    """
    params = {"kappa": Positive(), "beta": Positive(start=0.25), "frame": Orthonormal(3, 3)}
    constant = ClosedForm(_kent_constant)
    return Model(_kent, params, 3, on="sphere", start=kent_start, log_normaliser=constant)


def watson(p: int) -> Model:
    """Watson's model of axes: f(z) ∝ exp(kappa (axis'z)²). The sign of `axis` does not matter.

    The rows gather at both ends of the axis if kappa > 0, and in a girdle round it if kappa < 0.
    """
    p = whole_number("p", p, 2)
    params, constant = {"kappa": 1.0, "axis": UnitVector(p)}, ClosedForm(_watson_constant)
    return Model(_watson, params, p, on="sphere", start=watson_start, log_normaliser=constant)


def mixture(model: Model, k: int) -> Model:
    """k densities of any `model`, in the shares `weights`. Fit it with `fit_likelihood`.

        f = Σ_j weights_j f_j / Z_j

    Each of the model's parameters gains a first axis of length k. A fit starts from clusters of
    rows, and puts the largest share first. `Fit.membership` gives each row's component. If the
    model has no `log_normaliser`, Z is found numerically, for up to 12 parts and no covariates.

    >>> mixture(von_mises_fisher(2), 2).names
    ('log_ratio(weights[0])', 'eta[0, 0]', 'eta[0, 1]', 'eta[1, 0]', 'eta[1, 1]')
    """
    return declare_mixture(model, whole_number("k", k, 1))


def ppi_to_symmetric(params: Mapping[str, Any]) -> np.ndarray:
    """The (p, p) matrix S with u'Su = v'Av + b'v on the simplex, where v = u[:-1].

    This form has no reference part. Adding a constant to every entry of S changes no density;
    the S returned has S[-1, -1] = 0.

    >>> ppi_to_symmetric({"A": [[-3.0]], "b": [2.0]})
    array([[-1.,  1.],
           [ 1.,  0.]])
    """
    A = np.pad(np.asarray(params["A"], float), (0, 1))
    b = np.pad(np.broadcast_to(np.asarray(params.get("b", 0), float), len(A) - 1), (0, 1))
    return A + (b[:, None] + b) / 2


def ppi_from_symmetric(matrix: ArrayLike) -> Params:
    """The `A` and `b` of `ppi` whose density is proportional to exp(u'Su), for S = `matrix`."""
    S = np.asarray(matrix, float)
    if S.ndim != 2 or S.shape != S.T.shape or not np.allclose(S, S.T):
        raise BadArgument(f"matrix must be a symmetric (p, p) array; its shape is {S.shape}.")
    edge, corner = S[:-1, -1], S[-1, -1]
    return {"A": S[:-1, :-1] - edge[:, None] - edge + corner, "b": 2 * (edge - corner)}


def _ppi(params: Params, z: jax.Array) -> jax.Array:
    u = z[:-1] ** 2
    return u @ params["A"] @ u + params["b"] @ u + (1 + 2 * params["beta"]) @ jnp.log(z)


def _dirichlet_constant(params: Params) -> jax.Array:
    beta, is_tilted = params["beta"], jnp.any(params["A"]) | jnp.any(params["b"])
    log_z = constants.dirichlet(beta + 1) - (len(beta) - 1) * math.log(2)  # dz is du / (2z)
    return jnp.where(is_tilted, jnp.nan, log_z)


def _aitchison(params: Params, u: jax.Array) -> jax.Array:
    log_u = jnp.log(u)
    return -log_u @ params["K"] @ log_u / 2 + params["eta"] @ log_u


def _logistic_normal(params: Params, u: jax.Array) -> jax.Array:
    return _aitchison(params, u)  # a function of its own, so that a summary names it


def _logistic_normal_constant(params: Params) -> jax.Array:
    return constants.normal(params["K"][:-1, :-1], params["eta"][:-1] + 1)


@dataclasses.dataclass(frozen=True)
class _Power:
    """Equal exponents make equal functions, which share their compiled code."""

    exponent: float
    __name__ = "power"

    def __call__(self, params: Params, u: jax.Array) -> jax.Array:
        log_u = jnp.log(u)
        v = jnp.exp(self.exponent * log_u)
        return -v @ params["K"] @ v / (2 * self.exponent) + params["beta"] @ log_u


def _von_mises_fisher(params: Params, z: jax.Array) -> jax.Array:
    return params["eta"] @ z


def _von_mises_fisher_constant(params: Params) -> jax.Array:
    return constants.von_mises_fisher(params["eta"])


def _bingham(params: Params, z: jax.Array) -> jax.Array:
    return z @ params["A"] @ z


def _fisher_bingham(params: Params, z: jax.Array) -> jax.Array:
    return _von_mises_fisher(params, z) + _bingham(params, z)


def _kent(params: Params, z: jax.Array) -> jax.Array:
    mean, major, minor = z @ params["frame"]
    return params["kappa"] * mean + params["beta"] * (major**2 - minor**2)


def _kent_constant(params: Params) -> jax.Array:
    return constants.kent(params["kappa"], params["beta"])


def _watson_constant(params: Params) -> jax.Array:
    return constants.watson(params["kappa"], len(params["axis"]))


def _watson(params: Params, z: jax.Array) -> jax.Array:
    return params["kappa"] * (params["axis"] @ z) ** 2
