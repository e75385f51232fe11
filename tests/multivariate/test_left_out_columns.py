import numpy as np
import pytest

import jaxtremes as jx


@pytest.fixture(scope="module")
def models():
    table = jx.datasets.copula("logistic", 0.5, 5).sample(8000)
    return {
        "right": jx.fit_mgp(table, margins="gumbel"),
        "rays": jx.fit_hidden_regular_variation(table, 0.7, "gumbel", True),
    }


@pytest.mark.parametrize("name", ["C1", "C4"])
@pytest.mark.slow
def test_the_l2_metric_of_the_paper(task_4, reference, name):
    fit = jx.fit_mgp(task_4[name][0], "logistic", 0.97, 0.5, "gumbel")
    found = [1000 * jx.cross_validate_columns(fit, 0.99, k).table["l2"].item() for k in (2, 3)]
    expected = reference["utopula_logistic_l2_times_1000"][name]
    assert found == pytest.approx(list(expected.values()), abs=0.02)


def test_omega_matches_the_copula(models):
    scores = jx.cross_validate_columns(models, [0.99, 0.98], given=0.95)
    law, level = jx.datasets.copula("logistic", 0.5, 2), lambda q: -np.log(-np.log(q))
    both = np.exp(law.log_probability({"Y1": level(0.99), "Y2": level(0.98)}))
    truth = both / -np.expm1(law.log_probability(below=level(0.95)))
    assert list(scores.forecasts[["observed", "right"]].mean()) == pytest.approx([truth] * 2, 0.12)
    assert scores.best == "right"
    assert scores.compare().loc[("right", "rays"), "difference"] < 0


def test_bad_requests_are_named(models, sites):
    with pytest.raises(jx.InputError, match="too few to fit"):
        jx.cross_validate_columns(models, size=4)
    with pytest.raises(jx.InputError, match="with `given`"):
        jx.cross_validate_columns(models, [0.98, 0.99])
    unlike = jx.fit_hidden_regular_variation(sites.assign(e=sites["a"].to_numpy()[::-1]))
    with pytest.raises(jx.InputError, match="not `exchangeable`"):
        jx.cross_validate_columns(unlike)
