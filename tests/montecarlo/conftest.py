import pytest

from jaxscore._montecarlo.likelihood.exact import quadrature


@pytest.fixture(scope="module")
def no_quadrature():
    """The chains, on three parts: that is where a likelihood can be checked by other means."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quadrature, "MOST_PARTS", 0)
        yield
