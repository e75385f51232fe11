"""The processes and fields of `fit_spatial`, against SciPy and exact answers, and its places."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx
from benchmarks.spatial_coverage import TRUE_POINTS, recovered
from jaxtremes.multivariate.geometry import ellipse_of, stretched_distances, stretched_lengths
from jaxtremes.multivariate.joint.regions import JointRegion
from jaxtremes.multivariate.places import read_places
from jaxtremes.multivariate.spatial import kernel
from jaxtremes.multivariate.spatial.candidates import FittedProcess, ObservedStorms
from jaxtremes.multivariate.spatial.model import SpatialLaw, draw_given_values
from jaxtremes.multivariate.spatial.processes import LagLaw
from jaxtremes.multivariate.spatial.weights import best_weights

POINTS = np.array([[0.0, 0.0], [0.3, 0.1], [-0.2, 0.4], [0.9, -0.6]])
BOTH = pytest.mark.parametrize("name", TRUE_POINTS)


def fitted(name):
    return FittedProcess(name, TRUE_POINTS[name], np.empty(0))


def draws(field, site, x, count=100_000):
    normals = np.random.default_rng(0).standard_normal((count, len(POINTS)))
    return field.given(site, np.full(count, x), field.shocks(normals))


@given(st.floats(-6, 6), st.floats(0, 2), st.floats(1, 20))
def test_the_residual_is_inverted_with_its_slope(normal, bend, x):
    law = LagLaw(slope=0.6, growth=0.7, mean=0.2, spread=0.9, bend=bend)
    found, slope = law.normals(x, x**0.4, law.values(x, x**0.4, normal))
    rise = (law.values(x, x**0.4, normal + 1e-5) - law.values(x, x**0.4, normal - 1e-5)) / 2e-5
    assert (found, slope) == pytest.approx((normal, 1 / rise), abs=1e-7)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_the_ellipse_is_that_of_the_distances(a, b):
    anisotropy = np.array([a, b])
    ratio, angle = ellipse_of(anisotropy)
    turns = np.radians([angle, angle + 90])
    along, across = stretched_lengths(np.column_stack([np.cos(turns), np.sin(turns)]), anisotropy)
    assert (across / along, across * along) == pytest.approx((ratio, 1))


@pytest.mark.parametrize("correlation", [-0.6, 0.3, 0.95])
@pytest.mark.parametrize("observed", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_censored_density_of_a_pair_is_scipys(correlation, observed):
    a, b = 0.7, -0.4
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    grid = np.linspace(-9, 0, 20_001)
    if sum(observed) == 1:
        points = np.column_stack([a + grid * (1 - observed[0]), b + grid * (1 - observed[1])])
        expected = np.trapezoid(law.pdf(points), grid)
    else:
        expected = law.pdf([a, b]) if all(observed) else law.cdf([a, b])
    arrays = [np.array([each]) for each in (a, b, correlation)]
    found = kernel.log_pair_density(*arrays, observed=np.array(observed, bool)[:, None])
    assert np.exp(found[0]) / (2 * np.pi) ** (sum(observed) / 2) == pytest.approx(expected, 1e-3)


@BOTH
def test_the_draws_have_the_law_that_the_likelihood_assumes(name):
    rows = draws(fitted(name).field(POINTS), site=1, x=5.0, count=20_000)
    assert (rows[:, 1] == 5).all()
    others = [0, 2]
    offsets = np.broadcast_to(POINTS[others] - POINTS[1], (len(rows), 2, 2))
    triples = kernel.Triples(rows[:, 1], rows[:, others], np.ones((len(rows), 2), bool), offsets)
    a, b, correlation, _ = jax.jit(kernel.standardised_pairs)(fitted(name).process, triples)
    assert min(stats.kstest(a, "norm").pvalue, stats.kstest(b, "norm").pvalue) > 0.001
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(correlation[0].item(), abs=0.02)


def test_a_brown_resnick_box_has_the_husler_reiss_measure():
    process = fitted("brown_resnick").process
    distances = stretched_distances(POINTS, process.anisotropy)
    gamma = 2 * process.semivariance(distances) * (1 - np.eye(4))
    law = SpatialLaw((fitted("brown_resnick").field(POINTS),), np.ones(1), 3.0, 4)
    lower, upper = np.array([7.0, 6.0, -np.inf, 5.0]), np.array([np.inf, np.inf, 8.0, np.inf])
    exact = jx.HuslerReiss(np.asarray(gamma)).log_measure(np.exp(lower), np.exp(upper)).value
    value, error = law.log_mass(JointRegion(lower, upper))
    assert error < 0.03
    assert value == pytest.approx(exact, abs=4 * error)


@BOTH
def test_given_values_have_the_law_of_the_free_draws_that_match_them(name):
    field = fitted(name).field(POINTS)
    free = draws(field, site=0, x=6.0, count=400_000)
    matching = free[abs(free[:, 1] - 4) < 0.05]
    known = np.tile([6.0, 4.0, np.nan, np.nan], (5000, 1))
    filled = draw_given_values(fitted(name).process, POINTS, field, known, np.random.default_rng(1))
    assert (filled[:, :2] == [6, 4]).all()
    assert min(stats.ks_2samp(filled[:, k], matching[:, k]).pvalue for k in (2, 3)) > 0.001


def test_observed_storms_have_the_highest_gaussian_likelihood():
    rng = np.random.default_rng(0)
    x = 2 + rng.exponential(size=(4000, 1))
    rows = np.hstack([x, [0.8, 0.3] * x + x**0.3 * rng.normal(0.5, 1, (4000, 2))])
    is_high = rows > 2
    field = ObservedStorms(rows, is_high, np.zeros(4000, int), np.ones(4000, int)).field([0, 1, 2])

    def misfit(slopes, beta, site):
        own = rows[is_high[:, site]]
        given = own[:, [site]]
        residuals = (np.delete(own, site, axis=1) - slopes * given) / given**beta
        return len(own) * (np.log(residuals.std(axis=0)).mean() + beta * np.log(given).mean())

    def total(point):
        return sum(misfit(point[2 * site : 2 * site + 2], point[-1], site) for site in range(3))

    best = optimize.minimize(total, np.full(7, 0.5), bounds=[(0, 1)] * 7).x
    assert [*field.slopes[~np.eye(3, dtype=bool)], field.beta] == pytest.approx(best, abs=0.03)


def test_the_better_process_is_mixed_with_the_storms_in_the_best_proportion():
    errors = np.random.default_rng(0).normal(size=(3, 50)) * [[3.0], [1.0], [1.5]]
    weights = best_weights((errors @ errors.T)[None], processes=2, block_weights=np.ones(1))
    best = optimize.minimize_scalar(lambda w: np.sum(([0, 1 - w, w] @ errors) ** 2)).x
    assert weights == pytest.approx([0, 1 - best, best])


@pytest.mark.slow
@BOTH
@pytest.mark.usefixtures("optimised")
def test_a_process_is_recovered_from_its_own_storms(name):
    estimate = recovered(name, seed=0)
    errors = np.sqrt(np.sum(estimate.shifts**2, axis=0))
    scores = (estimate.point - TRUE_POINTS[name]) / errors
    assert abs(scores).max() < 4
    assert 0.3 < scores.std() < 2
    assert np.median(errors) < 0.25


def test_degrees_become_kilometres_across_the_date_line():
    table = pd.DataFrame({"Latitude": [60, 61, 59.5], "LON": [179, -178, 177.0]}, list("abc"))
    points = read_places(table.assign(height=1.0), list("abc")).points
    east, north = np.radians(table[["LON", "Latitude"]].to_numpy().T)
    cosines = np.outer(np.sin(north), np.sin(north))
    cosines += np.outer(np.cos(north), np.cos(north)) * np.cos(east[:, None] - east)
    great_circles = 6371 * np.arccos(cosines.clip(max=1))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.testing.assert_allclose(distances, great_circles, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [0, 1, np.nan], "y": [0, 1, 2]}, "coordinate of 'c' is missing"),
        ({"x": [0, 1, 0], "y": [5, 1, 5]}, "'a' and 'c' have the same coordinates|'a', 'c' have"),
        ({"x": [10.1, 11, 12], "y": [48.2, 49, 47]}, "look like degrees"),
        ({"lon": [4e5, 5e5, 6e5], "lat": [1e5, 2e5, 1e5]}, "cannot be in degrees"),
        ({"name": list("xyz")}, "columns of numbers"),
    ],
)
def test_bad_coordinates_are_named(columns, message):
    with pytest.raises(jx.InputError, match=message):
        read_places(pd.DataFrame(columns, list("abc")), list("abc"))


@pytest.mark.parametrize(
    ("names", "axes"),
    [("x_km y_km value", 2), ("x_km y_km z_km", 3), ("x_km y_km z_m", 2), ("x y z", 3)],
)
def test_another_column_is_not_taken_for_a_coordinate(names, axes):
    table = pd.DataFrame(np.eye(3), list("abc"), names.split())
    assert read_places(table, list("abc")).table.columns.tolist() == names.split()[:axes]


def test_places_are_found_by_name_and_lengths_may_say_their_unit():
    table = pd.DataFrame({"gauge": [7, 8, 9], "x_km": [10.1, 11, 12], "y_km": [48.2, 49, 47]})
    assert read_places(table, ["9", "7"]).points.tolist() == [[12, 47], [10.1, 48.2]]
    with pytest.raises(jx.InputError, match="no row for the site '6'"):
        read_places(table.set_index("gauge"), ["6", "7"])
