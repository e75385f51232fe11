import pytest

import jaxtremes as jx


@pytest.fixture(scope="session")
def law():
    return jx.datasets.copula("inverted_logistic", 0.5, ["a", "b c", "d"])


@pytest.fixture(scope="session")
def sites(law):
    return law.sample(8000, seed=1)
