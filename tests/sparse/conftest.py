import pytest

import jaxscore as js
from tests.sparse.tables import counts, logs


@pytest.fixture(scope="package")
def table():
    return counts(logs(500))


@pytest.fixture(scope="package")
def path(table):
    return js.fit_network(table)
