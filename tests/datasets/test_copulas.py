import numpy as np
import pytest
from scipy import stats

import jaxtremes as jx

FAMILIES = ["gaussian", "logistic", "inverted_logistic"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("parameter", [0.6, (0.1, 0.95)])
def test_draws_fall_in_a_box_as_often_as_they_should(family, parameter):
    law = jx.datasets.copula(family, parameter, 4)
    x = law.sample(200_000)
    inside = (x["Y1"] > 2) & (x["Y2"] > 1) & (x["Y2"] <= 3) & (x["Y4"] <= 1.5)
    exact = np.exp(law.log_probability({"Y1": 2, "Y2": 1}, {"Y2": 3, "Y4": 1.5}))
    assert stats.binomtest(inside.sum(), len(x), exact).pvalue > 1e-3
    assert stats.kstest(x["Y3"], stats.gumbel_r.cdf).pvalue > 1e-3


def test_far_tails_do_not_cancel():
    found = jx.datasets.copula("logistic", 0.6, 50).log_probability(200.0)
    # Ξ(300, ..., 300) in 60-digit arithmetic, from the reference measures.
    assert found == pytest.approx(np.log(300 * 0.00063125601126056) - 200, abs=1e-9)
    assert jx.datasets.copula("logistic", 1, 5).log_probability(40.0) == pytest.approx(-200)
    level = stats.gumbel_r.isf(stats.norm.sf(4))
    found = jx.datasets.copula("gaussian", 0.5, 20).log_probability(level)
    assert found == pytest.approx(-26.653385, abs=1e-5)


def test_the_true_probabilities_of_task_4(task_4, reference):
    for name, (_, regions, _) in task_4.items():
        for key, levels in regions.items():
            expected = reference["utopula_true_block_log_p"][name][key]
            assert jx.datasets.utopula().log_probability(levels) == pytest.approx(
                expected, abs=6e-3
            )


@pytest.mark.parametrize(
    "arguments",
    [("gaussian", 1), ("logistic", 0), ("logistic", (0.2, 0.4, 0.6)), ("logistic", 1, ["a", "a"])],
)
def test_bad_copulas_are_refused(arguments):
    with pytest.raises(jx.InputError, match=r"parameter|different names"):
        jx.datasets.copula(*arguments)
