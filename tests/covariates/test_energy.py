import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import jaxtremes as jx

STEPS = np.arange(1, 31)
SMALL = pd.DataFrame(
    {
        "a": np.sin(STEPS),
        "b": np.cos(STEPS**2),
        "c": np.sin(STEPS) ** 2 + STEPS / 50,
        "group": np.repeat(list("pqr"), [8, 10, 12]),
    }
)


def test_the_statistics_are_those_of_the_r_package_energy():
    together = jx.independence_test(SMALL, ["a", "b"], "c", standardise=False)
    alike = jx.equal_distribution_test(SMALL, ["a", "b", "c"], "group", standardise=False)
    # From dcov.test and eqdist.e.
    assert together.statistic == pytest.approx(0.60174484663464, rel=1e-11)
    assert alike.statistic == pytest.approx(4.0561093746861, rel=1e-11)


def test_tiles_add_up_to_the_whole_matrix():
    points = np.random.default_rng(0).normal(size=(700, 4))
    a, b = (cdist(part, part) for part in np.hsplit(points, 2))
    centred = a - a.mean(axis=0) - a.mean(axis=1)[:, None] + a.mean()
    found = jx.independence_test(pd.DataFrame(points), [0, 1], [2, 3], standardise=False)
    assert found.statistic == pytest.approx(np.sum(centred * b) / 700)


@given(st.floats(-6, 6), st.floats(0, 360), st.integers(0, 99))
def test_units_north_and_order_do_not_matter(power, turn, seed):
    def statistics(table):
        options = {"angles": {"b": 360}, "permutations": 49}
        return [
            jx.independence_test(table, ["a", "b"], ["c", "group"], **options).statistic,
            jx.equal_distribution_test(table, ["a", "b"], "group", **options).statistic,
        ]

    table = SMALL.assign(b=100 * SMALL["b"])
    moved = table.assign(a=10**power * (table["a"] + 3), b=(table["b"] + turn) % 360)
    assert statistics(moved.sample(frac=1, random_state=seed)) == pytest.approx(statistics(table))


@pytest.mark.parametrize("test", [jx.independence_test, jx.equal_distribution_test])
@pytest.mark.slow
def test_size_and_power(test):
    rng, group = np.random.default_rng(0), np.arange(80) % 2

    def rejected(spread, times):
        tables = ({"x": rng.normal(0, 1 + spread * group), "g": group} for _ in range(times))
        return np.mean(
            [
                test(t, "x", "g", permutations=49, seed=k).p_value <= 0.1
                for k, t in enumerate(tables)
            ]
        )

    assert 0.05 < rejected(0, 300) < 0.15
    assert rejected(3, 20) > 0.9


def test_a_constant_is_independent_of_anything():
    assert jx.independence_test(SMALL.assign(k=0.1), "a", "k").p_value == 1
    assert jx.independence_test(SMALL.assign(k=0.1), "k", "a").p_value == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jx.independence_test(SMALL, ["a", "b"], "a"), "share none"),
        (lambda: jx.independence_test(SMALL.head(3), "a", "b"), "4 complete rows"),
        (lambda: jx.independence_test(SMALL.assign(b=np.nan), "a", "b"), "No row is complete"),
        (lambda: jx.equal_distribution_test(SMALL.head(8), "a", "group"), "only one level"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call()
