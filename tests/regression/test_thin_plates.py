import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator

import jaxtremes as jx
from benchmarks.site_laws import region
from jaxtremes.regression import problem
from jaxtremes.regression.radial import build_radial, distinct_rows

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(0, 2, 300), "z": RNG.uniform(size=300)})
TABLE["w"], TABLE["g"] = RNG.uniform(size=300), RNG.integers(12, size=300).astype(str)
TABLE["y"] = np.sin(3 * TABLE["x"]) * np.cos(3 * TABLE["z"])
TABLE["y"] += RNG.normal(0, 0.5, 12)[TABLE["g"].astype(int)] + RNG.normal(0, 0.3, 300)


def fit_of(table, formula):
    return jx.fit_regression(table, "y", "normal", location=formula)


# The edf and the first fitted values of mgcv 1.8's gam(method="REML").
@pytest.mark.parametrize(
    ("formula", "edf", "fitted"),
    [
        ("s(x, z)", 19.27, [0.5843, -0.2356, 0.2533, -0.3572, 0.0645]),
        ('s(x, z) + s(factor(g), bs="re")', 33.40, [-0.0745, -0.8165, 0.3983, -0.1032, -0.2853]),
    ],
)
@pytest.mark.slow
def test_a_fit_is_mgcvs(formula, edf, fitted):
    fit = fit_of(TABLE, formula)
    assert fit.edf - 1 == pytest.approx(edf, abs=0.5)
    np.testing.assert_allclose(fit.predict()["location"][:5], fitted, atol=0.01)


@pytest.mark.parametrize(
    ("dimensions", "kernel", "degree"),
    [(1, "cubic", 1), (2, "thin_plate_spline", 1), (3, "cubic", 2)],
)
def test_the_full_basis_interpolates_as_scipy_does(dimensions, kernel, degree):
    points, new = np.random.default_rng(1).uniform(size=(2, 15, dimensions))
    basis, values = build_radial(points, 15), np.sin(5 * points.sum(axis=1))
    found = basis.basis(new) @ np.linalg.solve(basis.basis(points), values)
    wanted = RBFInterpolator(points, values, kernel=kernel, degree=degree)(new)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@settings(max_examples=5)
@given(st.floats(0, 6.3), st.floats(1e-3, 1e5), st.floats(-1e3, 1e3))
def test_a_surface_is_the_same_in_any_direction_and_unit(angle, unit, shift):
    turned = unit * ((TABLE["x"] + 1j * TABLE["z"]).to_numpy() * np.exp(1j * angle) + shift)
    found = fit_of(TABLE.assign(x=turned.real, z=turned.imag), "s(x, z, k=16)").predict()
    np.testing.assert_allclose(found, fit_of(TABLE, "s(x, z, k=16)").predict(), atol=2e-3)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_distinct_rows_are_numpys(rows):
    distinct, places = distinct_rows(points := np.array(rows, float))
    np.testing.assert_array_equal(distinct, np.unique(points, axis=0))
    np.testing.assert_array_equal(distinct[places], points)


@pytest.mark.slow
def test_rows_that_share_their_covariates_give_the_same_fit(monkeypatch):
    long = region(55, 40, "temperature").long
    together = jx.fit_maxima(long, "y", "s(lon, lat, k=20)")
    monkeypatch.setattr(problem, "_LEAST_REPEATS", np.inf)
    apart = jx.fit_maxima(long, "y", "s(lon, lat, k=20)")
    np.testing.assert_allclose(together.coef, apart.coef, 1e-5)
    np.testing.assert_allclose(together.cov, apart.cov, 1e-4, 1e-9)


def test_bad_surfaces_are_named():
    for formula, message in {
        "s(x, z, k=3)": "k must be more",
        "s(x, z, k=301)": "301 distinct",
    }.items():
        with pytest.raises(jx.InputError, match=message):
            fit_of(TABLE, formula)
    with pytest.raises(jx.InputError, match="collinear"):
        fit_of(TABLE.assign(z=2 * TABLE["x"]), "s(x, z, k=16)")
    with pytest.warns(jx.DataWarning, match="same unit"):
        fit_of(TABLE.assign(z=200 * TABLE["z"]), "s(x, z, k=16)")


def test_a_random_effect_of_numbered_groups_is_not_a_slope_in_silence():
    with pytest.warns(jx.DataWarning, match=r"write s\(factor\(g\)"):
        fit_of(TABLE.astype({"g": int}), 's(g, bs="re")')
