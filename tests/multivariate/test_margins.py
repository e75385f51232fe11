import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx

LAWS = {
    "gumbel": stats.gumbel_r(),
    "laplace": stats.laplace(),
    "exponential": stats.expon(),
    "frechet": stats.invweibull(1),
    "pareto": stats.pareto(1),
}


@pytest.fixture(scope="module")
def flows():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"heavy": stats.genpareto(0.2).rvs(20_000, rng), "rounded": rng.gamma(2, 9, 20_000).round()}
    )


@pytest.mark.filterwarnings("ignore:.*marks a missing value")
@pytest.mark.parametrize("name", LAWS)
def test_known_laws_keep_their_precision_in_the_far_tail(name):
    tails = np.array([0.9, 0.5, 1e-3, 1e-20, 1e-200])
    values = {"x": LAWS[name].isf(tails)}
    margins = jx.fit_margins(values, name)
    scaled = margins.transform(values, "exponential")
    np.testing.assert_allclose(scaled["x"], -np.log(tails), rtol=1e-12)
    np.testing.assert_allclose(margins.inverse(scaled, "exponential")["x"], values["x"], rtol=1e-11)


def test_ranks_share_ties_and_keep_missing_values(flows):
    uniform = jx.fit_margins(flows, "empirical").transform(flows, "uniform")
    np.testing.assert_allclose(uniform, flows.rank() / (len(flows) + 1))
    new = pd.DataFrame({"rounded": [np.nan, 5.0], "heavy": [1.0, 2.0]}, index=["a", "b"])
    assert jx.fit_margins(flows).transform(new).isna().sum().to_dict() == {"heavy": 0, "rounded": 1}


def test_the_fitted_tail_extrapolates_and_inverts(flows):
    margins = jx.fit_margins(flows, columns=["heavy"])
    far = pd.DataFrame({"heavy": stats.genpareto(0.2).isf([0.3, 1e-2, 1e-5, 1e-30])})
    scaled = margins.transform(far, "exponential")
    np.testing.assert_allclose(scaled["heavy"][:3], -np.log([0.3, 1e-2, 1e-5]), rtol=0.08)
    np.testing.assert_allclose(margins.inverse(scaled, "exponential"), far, rtol=1e-9)


@given(unit=st.floats(1e-9, 1e9), origin=st.floats(-1e3, 1e3), seed=st.integers(0, 99))
def test_units_and_row_order_do_not_matter(flows, unit, origin, seed):
    first = flows.head(800)
    second = (first.sample(frac=1, random_state=seed) + origin) * unit
    expected = jx.fit_margins(first).transform(first)
    found = jx.fit_margins(second).transform(second).sort_index()
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_ranks_alone_say_when_they_cannot_reach(flows):
    margins = jx.fit_margins(flows, {"heavy": "empirical"})
    with pytest.warns(jx.DataWarning, match="'heavy' are rarer than any"):
        found = margins.inverse({"heavy": [30.0], "rounded": [30.0]})
    assert found["heavy"][0] == flows["heavy"].max()
    assert found["rounded"][0] > flows["rounded"].max()


@pytest.mark.parametrize(
    ("data", "margins", "cause"),
    [
        ({"x": [1.0, 1.0, 1.0]}, "empirical", "constant"),
        ({"x": [1.0, -2.0, 3.0]}, "exponential", "outside that law's range"),
        ({"x": [1.0, 2.0, 3.0]}, "semiparametric", "No GPD tail"),
        ({"x": [1.0, 2.0], "site": ["a", "b"]}, "empirical", "'site' is not numeric"),
        ({"x": [1.0, 2.0]}, "normal", "margins"),
    ],
)
def test_bad_tables_are_named(data, margins, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.fit_margins(data, margins)
