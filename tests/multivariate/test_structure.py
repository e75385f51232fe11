import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from jaxtremes.multivariate.structure.kendall import concordances


def gaussian(matrix, count, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.multivariate_normal(np.zeros(len(matrix)), matrix, count))


def blocks(labels, within=0.6, between=0.15):
    return np.where(np.equal.outer(labels, labels), within, between) + (1 - within) * np.eye(
        len(labels)
    )


@given(st.integers(0, 99), st.integers(20, 300), st.sampled_from([3, 40, 10**9]))
def test_concordances_match_a_count_of_all_pairs(seed, count, distinct):
    values = np.random.default_rng(seed).integers(distinct, size=(count, 2)).astype(float)
    (terms,) = concordances(values)
    assert terms.mean() == pytest.approx(stats.kendalltau(*values.T)[0], abs=1e-6)
    if distinct > count**3:
        signs = np.sign(values[:, None] - values).prod(axis=2)
        np.testing.assert_allclose(terms, signs.sum(axis=1) / (count - 1), atol=1e-6)


@given(st.permutations(range(7)))
def test_clusters_ignore_order_and_units(order):
    table = gaussian(blocks([0, 0, 0, 1, 1, 2, 2]), 600)
    found = jx.cluster_columns(np.exp(table[list(order)]))
    assert sorted(map(sorted, found.groups)) == [["0", "1", "2"], ["3", "4"], ["5", "6"]]


def test_a_given_number_of_clusters_and_their_heat_maps():
    table = gaussian(blocks([0, 1, 0, 1, 2]), 2000)
    found = jx.cluster_columns(table, 3)
    assert found.groups == [["0", "2"], ["1", "3"], ["4"]]
    assert jx.kendall_tau(table).loc["0", "2"] == pytest.approx(2 / np.pi * np.arcsin(0.6), 0.1)
    tau, chi = (ax.images[0].get_array() for ax in jx.plot.clusters(found, 0.9).axes[:2])
    above = table > table.quantile(0.9)
    assert tau[0, 1] == pytest.approx(stats.kendalltau(table[0], table[2])[0])
    assert chi[0, 1] == pytest.approx((above[0] & above[2]).mean() / 0.1, 0.02)


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_the_structure_of_task_4(eva2023, task_4, reference):
    found = jx.cluster_columns(eva2023.utopula)
    assert {frozenset(g) for g in found.groups} == {frozenset(c[0]) for c in task_4.values()}
    test = jx.exchangeability_test(eva2023.utopula, found, draws=3000)
    expected = reference["utopula_exchangeability"]
    assert (test.e**2, test.m) == pytest.approx((expected["E_squared"], expected["M"]), 3e-4)
    assert [test.p_chi2, test.p_e, test.p_m] == pytest.approx(
        [expected[name] for name in ("p_E_chi2", "p_E", "p_M")], abs=0.03
    )


def test_the_exchangeability_test_holds_its_size():
    matrix, groups = blocks([0, 0, 0, 1, 1, 1]), [[0, 1, 2], [3, 4, 5]]
    tests = [
        jx.exchangeability_test(gaussian(matrix, 300, seed), groups, draws=300, seed=seed)
        for seed in range(300)
    ]
    sizes = np.mean([[t.p_e < 0.1, t.p_m < 0.1, t.p_chi2 < 0.1] for t in tests], axis=0)
    np.testing.assert_allclose(sizes, 0.1, atol=0.045)
    assert jx.exchangeability_test(gaussian(matrix, 300)).p_e < 0.001


@pytest.mark.parametrize(
    ("size", "clusters", "cause"),
    [(81, None, "at most 80"), (2, None, "nothing to test"), (4, [[0, 1], [1, 2]], "in two")],
)
def test_the_test_refuses(size, clusters, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.exchangeability_test(gaussian(np.eye(size), 50), clusters)


def test_a_product_adds_logs_and_checks_independence():
    pairs = [jx.datasets.copula("gaussian", 0.7, list(names)) for names in ("ab", "cd")]
    table = jx.datasets.independent_blocks(*pairs).sample(3000)
    first, second, crossed, rest = (
        jx.fit_hidden_regular_variation(table[list(names)], margins="gumbel")
        for names in ("ab", "cd", "ac", "bd")
    )
    product = jx.combine_blocks(first, second)
    assert product.log_probability(5) == first.log_probability(5) + second.log_probability(5)
    assert product.log_probability({"a": 5, "c": 4}) == pytest.approx(
        stats.gumbel_r.logsf([5, 4]).sum()
    )
    estimate, lower, upper = product.probability(5, size=20)
    assert lower < estimate < upper
    with pytest.warns(jx.FitWarning, match="Independence is doubtful"):
        jx.combine_blocks(crossed, rest)
    with pytest.raises(jx.InputError, match="cannot share"):
        jx.combine_blocks(first, crossed)
