import numpy as np
import pytest

from jaxscore._base.data.dataset import open_dataset
from jaxscore._matching.guards.thin_sets import check_thin_set

N, RANDOM = 200, np.random.default_rng(0)
U, V = RANDOM.dirichlet([2, 3, 4], (2, N))
T, (A, B) = RANDOM.beta(2, 3, N), RANDOM.vonmises(0, 2, (2, N))
TURN = np.linalg.qr(RANDOM.normal(size=(4, 4))).Q
TORUS = np.column_stack([np.cos(A), np.sin(A), np.cos(B), np.sin(B)]) / np.sqrt(2)
NOISE = RANDOM.normal(size=(N, 4))


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def found(rows, on_sphere):
    return " ".join(check_thin_set(open_dataset(rows, rows.shape[1]), on_sphere))


@pytest.mark.parametrize(
    ("rows", "on_sphere", "words"),
    [
        (np.hstack([U, V])[:12], False, "part 0 to part 2 have the same total"),
        (np.hstack([U, V]) * (np.hstack([U, V]) > 0.08), False, "the same total"),
        (np.hstack([U, V])[:, [0, 3, 1, 4, 2, 5]].round(3), False, "a linear equation"),
        (np.column_stack([U, U[:, 0] + U[:, 1]]), False, "a linear equation"),
        (np.column_stack([T**2, 2 * T * (1 - T), (1 - T) ** 2]), False, "an equation"),
        (np.exp(np.outer(A, [1, -0.3, 0.7, 2, 0])), False, "an equation"),
        (TORUS, True, "part 0 to part 1 have the same length"),
        ((TORUS @ TURN).round(4), True, "an equation"),
        (np.column_stack([np.cos(A), np.sin(A), 0 * A]), True, "0 in part 2"),
        (unit(np.column_stack([np.cos(A), np.sin(A), A / 2])), True, "an equation"),
    ],
)
def test_a_thin_set_is_described(rows, on_sphere, words):
    assert words in found(rows, on_sphere)


@pytest.mark.parametrize("n", [5, 9, 15, 40, N])
def test_small_concentrated_and_sparse_tables_pass(n):
    random = np.random.default_rng(n)
    for alpha in ([0.02] * 3, [1e8] * 4, [1e4, 10, 0.1, 0.1, 0.1], [0.1] * 12):
        u = random.dirichlet(alpha, n)
        for rows in (u, u.round(3), random.multinomial(50, u), np.tile(u[:4], (n, 1))):
            assert not found(rows, False)
    for z in (np.eye(4)[0] + 1e-4 * NOISE, NOISE * [0.01, 1, 1, 1], TORUS + 0.02 * NOISE):
        assert not found(unit(z[:n]) @ TURN, True)
