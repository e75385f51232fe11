"""`jx.design`: its matrices, and `at` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import jaxtremes as jx
from jaxtremes.regression.expressions import FUNCTIONS


def table_of(seed, size=120):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.uniform(0.1, 1, size),
            "wind speed": rng.uniform(0.1, 1, size),
            "site": np.resize(["Aire", "Ouse", "Trent"], size),
            "month": rng.integers(1, 5, size),
            "wet": rng.random(size) < 0.5,
        }
    )


TABLE = table_of(0)
EVERY_TERM = {
    "products": "site * x + factor(month):`wind speed` + wet + I(x^2) + I(x %% 0.3) + I(x > 0.5)",
    "tests": 'I((site == "Aire") * x) + I(wet == "TRUE") + factor(x > 0.4)',
    "splines": 's(x, k=5, by=site) + site + s(`wind speed`, bs="cc", period=1, k=5)',
    "tensor": 's(x, bs="cs", k=4, by=`wind speed`) + te(x, `wind speed`, k=3)',
    "plates": 's(x, `wind speed`, k=8) + s(log(x), bs="tp", k=5)',
    "effects": 's(site, bs="re") + s(factor(month), bs="re") + s(x, bs="re")',
    "functions": "I({})".format(
        " + ".join(f"{f}(x, 0.5)" if f in ("pmin", "pmax") else f"{f}(x)" for f in FUNCTIONS)
    ),
}
DESIGN = jx.design(TABLE, **EVERY_TERM)
NUMBERS = {name: TABLE[name].to_numpy() for name in ("x", "wind speed", "month", "wet")}


def joined(design, **numbers):
    return jnp.hstack(design.at(site=TABLE["site"], **NUMBERS | numbers).matrices)


@jax.jit
def with_slopes(design, numbers):
    return jax.jvp(
        lambda x: joined(design, **numbers | {"x": x}), (numbers["x"],), (jnp.ones(len(TABLE)),)
    )


def test_traced_covariates_give_the_fitted_matrices():
    with jax.numpy_dtype_promotion("strict"):
        matrix, _ = with_slopes(DESIGN, NUMBERS)
    np.testing.assert_allclose(matrix, np.hstack(DESIGN.matrices), atol=1e-9)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(0, 2))
def test_every_term_has_the_slopes_of_finite_differences(shift):
    # With no shift, the rows lie on the knots. With a large one, they lie beyond them.
    x, step = NUMBERS["x"] + shift, 1e-7
    with jax.numpy_dtype_promotion("strict"):
        matrix, slopes = with_slopes(DESIGN, NUMBERS | {"x": x})
    np.testing.assert_allclose(matrix, joined(DESIGN, x=x), rtol=1e-9, atol=1e-8)
    differences = (joined(DESIGN, x=x + step) - joined(DESIGN, x=x - step)) / (2 * step)
    np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-4)


def test_the_penalty_is_the_roughness_of_scipys_natural_spline():
    design = jx.design(TABLE, location="s(x, k=6)")
    knots, grid = np.quantile(TABLE["x"], np.linspace(0, 1, 6)), np.linspace(0, 1, 4001)
    grid = knots[0] + grid * np.ptp(knots)
    ratios = []
    for coef in np.random.default_rng(1).normal(size=(3, 6)):
        spline = CubicSpline(knots, design.at(x=knots).matrices[0] @ coef, bc_type="natural")
        np.testing.assert_allclose(design.at(x=grid).predictors(coef)["location"], spline(grid))
        ratios.append(np.mean(spline(grid, 2) ** 2) / (design.penalties[0] @ coef**2))
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


def test_designs_with_other_knots_can_be_stacked():
    designs = [jx.design(table_of(seed), scale="s(x)") for seed in (1, 2)]
    stack = jax.tree.map(lambda *arrays: np.stack(arrays), *designs)
    together = jax.jit(jax.vmap(lambda design: design.at(x=0.5).matrices[0]))(stack)
    np.testing.assert_allclose(together, [each.at(x=0.5).matrices[0] for each in designs])


def test_dates_are_given_as_dates_text_or_days():
    design = jx.design({"day": pd.date_range("1970-01-01", periods=50)}, scale="s(day)")
    for day in (pd.Timestamp("1970-01-11"), "1970-01-11", 10):
        np.testing.assert_allclose(design.at(day=day).matrices[0], design.matrices[0][10:11])


def test_a_row_with_a_gap_stays_as_nan():
    with pytest.warns(jx.DataWarning, match="NaN for 1 of 120 rows"):
        design = jx.design(TABLE.assign(x=TABLE["x"].mask(TABLE.index == 3)), scale="s(x)")
    assert np.isnan(design.matrices[0][3]).all()
    without = jx.design(TABLE.drop(3), scale="s(x)")
    np.testing.assert_array_equal(np.delete(design.matrices[0], 3, 0), without.matrices[0])


def test_diagonal_penalties_are_never_square():
    assert jx.design(TABLE, a='0 + s(x, bs="re")', b='0 + s(x, bs="re")').penalties.shape == (3, 2)


def test_a_traced_value_that_would_be_refused_gives_nan():
    design = jx.design(TABLE, a="factor(month)", b="log(x)")
    a, b = jax.jit(lambda month, x: design.at(month=month, x=x).matrices)(7, 0.0)
    assert np.isnan(a).all()
    assert np.isnan(b).all()


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"x": 0.5}, "lacks 'site'"),
        ({"x": 0.5, "site": "Aire", "z": 1}, "'z' is not in the covariates"),
        ({"x": 0.5, "X": 0.5, "site": "Aire"}, "the same covariate"),
        ({"x": 0.5, "site": "Tees"}, "unseen level"),
        ({"x": np.nan, "site": "Aire"}, "complete rows"),
        ({"x": "high", "site": "Aire"}, "must be numeric"),
        ({"x": [1, 2, 3], "site": ["Aire", "Ouse"]}, "one for each row"),
        ({"x": np.ones((2, 2)), "site": "Aire"}, "vmap"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    with pytest.raises(jx.InputError, match=message):
        jx.design(TABLE, scale="x + site").at(**covariates)


def test_text_cannot_be_traced():
    with pytest.raises(jx.InputError, match="levels are text"):
        jax.jit(lambda site: jx.design(TABLE, scale="site").at(site=site))(1)


def test_formulas_out_of_their_familys_order_are_warned_of():
    with pytest.warns(jx.DataWarning, match="by position, as scale, shape"):
        jx.design(TABLE, shape="1", scale="x")
