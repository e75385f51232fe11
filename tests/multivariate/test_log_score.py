import numpy as np
import pytest

import jaxtremes as jx


@pytest.mark.slow
def test_the_score_prefers_a_model_of_the_right_tail(sites):
    models = {
        "mgp": jx.fit_mgp(sites, quantile=0.9, margins="gumbel"),
        "hrv": jx.fit_hidden_regular_variation(sites, 0.9, "gumbel"),
        "conditional": jx.fit_conditional(sites, 0.9, "gumbel"),
        "geometric": jx.fit_geometric(sites, 0.9, "gumbel", "inverted_logistic"),
    }
    found = jx.cross_validate_joint(models, [0.93, 0.97], block=10)
    assert found.table.index[-1] == "mgp"
    assert found.table.loc["mgp", "difference"] > 2 * found.table.loc["mgp", "std_error"]
    counts = found.counts["observed"]
    np.testing.assert_allclose(found.counts["hrv"], counts, atol=2 * counts.max() ** 0.5)
    shares = counts / len(sites)
    entropy = -len(sites) * np.sum(shares * np.log(shares) + (1 - shares) * np.log1p(-shares))
    assert entropy < found.table.loc["hrv", "score"] < entropy + 6


def test_what_cannot_be_scored_is_named(sites):
    fit = jx.fit_conditional(sites, 0.9, "gumbel")
    with pytest.raises(jx.InputError, match="'high' cannot be scored"):
        jx.cross_validate_joint({"high": fit}, 0.7)
    with pytest.raises(jx.InputError, match="other rows"):
        jx.cross_validate_joint([fit, jx.fit_hidden_regular_variation(sites[1:])])
    with pytest.warns(jx.FitWarning, match="too few"):
        jx.cross_validate_joint(fit, 0.9995)
