import functools
import warnings

import pytest

from tests.engine.results import RESULTS


@pytest.fixture(scope="session")
def fitted():
    """Each of `RESULTS` by its name, fitted once."""

    @functools.cache
    def result(name):
        with warnings.catch_warnings(action="ignore"):
            return RESULTS[name](result)

    return result
