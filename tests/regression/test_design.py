import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.regression.design import build_design
from jaxtremes.regression.formula import parse_formula
from jaxtremes.regression.splines import build_spline

KNOTS = np.array([0.0, 0.1, 0.35, 0.5, 1.2, 2.0])


def build(text, **columns):
    table = pd.DataFrame(columns)
    return build_design(parse_formula(text, list(table.columns), "y"), table)


@pytest.mark.parametrize("basis", ["cr", "cc"])
def test_the_penalty_is_the_integrated_squared_curvature(basis):
    spline, x = build_spline(KNOTS, basis), np.linspace(0, 2, 20_001)
    curvature = np.diff(spline.basis(x), 2, axis=0)
    integral = curvature.T @ curvature
    relative = integral / integral[-1, -1] * spline.penalty[-1]
    np.testing.assert_allclose(relative, np.diag(spline.penalty), atol=1e-3 * spline.penalty[-1])


def test_beyond_the_knots_a_spline_is_straight_or_repeats():
    x = np.array([2.0 - 1e-6, 2.0, 3.0, 7.0])
    slopes = np.diff(build_spline(KNOTS, "cr").basis(x), axis=0) / np.diff(x)[:, None]
    np.testing.assert_allclose(slopes, slopes[[0, 0, 0]], atol=1e-7)
    cyclic = build_spline(KNOTS, "cc")
    np.testing.assert_allclose(cyclic.basis(x), cyclic.basis(x - 6), atol=1e-12)


def test_a_period_keeps_december_apart_from_january():
    design, _ = build("s(month, bs='cc', period=12)", month=np.tile(np.arange(1, 13), 3))
    january, december, next_january = design.matrix(pd.DataFrame({"month": [1, 12, 13]}))
    np.testing.assert_allclose(january, next_january, atol=1e-12)
    assert np.abs(january - december).max() > 0.1


@given(st.integers(-100, 100), st.floats(-1e3, 1e3))
def test_the_standardised_matrix_has_no_units(power, shift):
    x, z = np.random.default_rng(0).gamma(2, size=(2, 80))
    text, moved = "z + I(z^2) + s(x, bs='cs') + te(x, z, k=3)", (x + shift) * 10.0**power
    (plain, matrix), (other, moved_matrix) = build(text, x=x, z=z), build(text, x=moved, z=z * 1e4)
    np.testing.assert_allclose(moved_matrix, matrix, atol=1e-7)
    np.testing.assert_allclose(other.penalties, plain.penalties, rtol=1e-7)


def test_new_rows_get_the_columns_of_the_fit():
    x, z = np.random.default_rng(1).normal(size=(2, 90))
    table = pd.DataFrame({"x": x, "z": z, "g": list("abc") * 30})
    design, matrix = build("g*x + s(x, by=g) + s(z) + te(x, z)", **table)
    np.testing.assert_allclose(design.matrix(table.iloc[[5, 2]]), matrix[[5, 2]], atol=1e-10)
    free = matrix[:, ~design.penalties.any(axis=0)]
    np.testing.assert_allclose(free.T @ free / 90, np.eye(free.shape[1]), atol=1e-10)


def test_levels_match_across_column_types_and_unseen_ones_are_named():
    design, matrix = build("factor(g)", g=[2, 10, 2, 10, 3])
    for same in ([10.0], ["10"], pd.Categorical([10], categories=[10, 99])):
        np.testing.assert_allclose(design.matrix(pd.DataFrame({"g": same}))[0], matrix[1])
    with pytest.raises(jx.InputError, match=r"unseen level '4'.*'2', '3', '10'"):
        design.matrix(pd.DataFrame({"g": [4]}))


def test_categories_keep_their_order_and_dates_are_days():
    g = pd.Categorical(["low", "high"] * 3, categories=["unused", "low", "high"])
    design, _ = build("g + day", g=g, day=pd.date_range("1970-01-03", periods=6, tz="UTC"))
    assert design.names == ["Intercept", "g[high]", "day"]
    assert design.terms[-1].matrix(pd.DataFrame({"day": pd.to_datetime(["1970-01-03"])})) == 2


def test_a_numeric_column_with_a_stray_word_is_not_taken_for_a_factor():
    with pytest.raises(jx.InputError, match="looks numeric, but row 40 holds the text 'trace'"):
        build("x", x=[*map(str, range(40)), "trace"] * 3)
