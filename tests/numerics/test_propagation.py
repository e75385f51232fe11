import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxtremes.numerics.propagation import log_box_masses

masses = jax.jit(log_box_masses)


@pytest.mark.parametrize(
    ("rho", "error"), [(0.3, 0.001), (0.7, 0.003), (0.95, 0.02), (0.995, 0.07)]
)
def test_orthants_match_the_one_factor_integral(rho, error):
    levels, (z, step) = np.array([-2.0, 0, 1, 3, 6, 12]), np.linspace(-10, 30, 20_001, retstep=True)
    given = special.log_ndtr((np.sqrt(rho) * z[:, None] - levels) / np.sqrt(1 - rho))
    exact = special.logsumexp(5 * given + stats.norm.logpdf(z)[:, None], axis=0, b=step)
    lower = np.tile(levels, (5, 1))
    found = masses(lower, lower + np.inf, rho + (1 - rho) * np.eye(5))
    np.testing.assert_allclose(found, exact, atol=error)


def test_a_box_with_opposed_and_free_components_matches_scipy():
    matrix = np.eye(5)
    matrix[:3, :3] = [[1, 0.7, -0.4], [0.7, 1, -0.3], [-0.4, -0.3, 1]]
    lower, upper = np.array([[2, 1, -np.inf, -np.inf, 0], [np.inf, 2.5, 0.3, np.inf, 0.1]])
    exact = stats.multivariate_normal.cdf(upper, cov=matrix, lower_limit=lower, abseps=1e-9, rng=0)
    found = masses(*(np.tile(side[:, None], 6) for side in (lower, upper)), matrix)
    assert found[0] == pytest.approx(np.log(exact), abs=0.002)
