import numpy as np
import pytest

from jaxscore._sparse.lasso.growing_inverse import GrowingInverse
from tests.helpers import assert_close

X = np.random.default_rng(0).normal(size=(400, 200))
W = np.corrcoef(X.T)


@pytest.mark.parametrize("held", [[], [0, 70, 71, 199]])
def test_an_inverse_grown_in_pieces_solves_with_entries_held(held):
    inverse, held, b = GrowingInverse(), np.array(held, int), X[0]
    for start, stop in [(0, 1), (1, 60), (60, 70), (70, 200)]:  # the last two move the array
        inverse.extend(W[start:stop, :stop])
    x = inverse.solve(b, held, at=np.ones(len(held)))
    np.testing.assert_allclose(x[held], 1)
    assert_close(np.delete(W @ x, held), np.delete(b, held), 1e-10)


def test_a_repeated_row_is_refused():
    inverse = GrowingInverse()
    inverse.extend(W[:3, :3])
    with pytest.raises(ValueError, match="larger l2"):
        inverse.extend(W[np.ix_([1], [0, 1, 2, 1])])
