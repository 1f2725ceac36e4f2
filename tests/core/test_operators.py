import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js

pytestmark = pytest.mark.usefixtures("x64")


def unit_vectors(p):
    z = np.random.default_rng(p).normal(size=(5, p))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


@pytest.mark.parametrize(("p", "k"), [(2, 3), (3, 1), (3, 4), (7, 2), (7, 5)])
def test_spherical_harmonics_are_eigenfunctions(p, k):
    def harmonic(z):
        return ((z[0] + 1j * z[1]) ** k).real

    z = unit_vectors(p)
    actual = jax.jit(jax.vmap(js.laplacian(harmonic)))(z)
    np.testing.assert_allclose(actual, -k * (k + p - 2) * harmonic(z.T), atol=1e-12)


@pytest.mark.parametrize("operator", [js.projected_gradient, js.laplacian])
def test_values_off_the_sphere_do_not_matter(operator):
    def f(z):
        return jnp.exp(z[0] * z[1]) + z[2] ** 3

    z = unit_vectors(4)
    plain, scaled = (jax.jit(jax.vmap(operator(g)))(z) for g in (f, lambda z: f(z) * (z @ z) ** 2))
    np.testing.assert_allclose(plain, scaled, atol=1e-12)


def test_projected_gradient_of_a_linear_function():
    a, z = np.arange(4.0), unit_vectors(4)[0]
    np.testing.assert_allclose(js.projected_gradient(lambda z: a @ z)(z), a - (a @ z) * z)
