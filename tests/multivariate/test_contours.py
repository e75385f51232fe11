"""Environmental contours, against Gaussian records whose contours are known ellipsoids."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx
from jaxtremes.cli import main
from jaxtremes.multivariate.contour.polytope import region_below, spread_directions
from jaxtremes.reporting.appendix import contour_appendix
from jaxtremes.reporting.request import ReportRequest

PERIOD, YEARS = 10, 40


def gaussian(dimensions, seed=0):
    """Independent days with correlations of 0.6, and their covariance."""
    scales = 10.0 ** np.arange(dimensions)
    cov = (0.6 + 0.4 * np.eye(dimensions)) * np.outer(scales, scales)
    rows = np.random.default_rng(seed).multivariate_normal(np.zeros(dimensions), cov, 365 * YEARS)
    return pd.DataFrame(rows, columns=[*"abcd"][:dimensions]), cov


@pytest.fixture(scope="module")
def sea():
    return jx.datasets.simulate_sea(years=6)[::3]


@pytest.fixture(scope="module")
def fit(sea):
    return jx.fit_contour(sea, ["hs", "tz"])


@pytest.mark.parametrize("dimensions", [2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_a_gaussian_record_gives_its_ellipsoid(dimensions):
    table, cov = gaussian(dimensions)
    fit = jx.fit_contour(table, table.columns, per_year=365)
    weights = np.random.default_rng(1).normal(size=(dimensions, 200)) / table.std().values[:, None]
    truth = stats.norm.isf(1 / (365 * PERIOD)) * np.sqrt(np.diag(weights.T @ cov @ weights))
    band = fit.band(PERIOD)
    lower, estimate, upper = (
        (vertices.to_numpy() @ weights).max(axis=0)
        for vertices in (band.loc["lower"], fit.contour(PERIOD), band.loc["upper"])
    )
    assert estimate == pytest.approx(truth, rel=0.12)
    # The corners between directions add this much on average, even with exact levels.
    corners = {2: 0.001, 3: 0.014, 4: 0.035}[dimensions]
    assert np.mean(estimate / truth) == pytest.approx(1 + corners, abs=0.03)
    assert np.mean((lower < truth) & (truth < upper)) > 0.85
    outline = fit.contour(PERIOD, columns=["b", "a"])
    assert outline.max().to_dict() == pytest.approx(fit.contour(PERIOD)[["b", "a"]].max().to_dict())
    assert len(jx.plot.contours(fit).axes) == dimensions * (dimensions - 1) // 2


def test_a_storm_counts_once():
    days, _ = gaussian(2)
    daily = jx.fit_contour(days, ["a", "b"], per_year=365).extremes(PERIOD)
    repeated = days.loc[days.index.repeat(4)].reset_index(drop=True)
    six_hourly = jx.fit_contour(repeated, ["a", "b"], per_year=4 * 365).extremes(PERIOD)
    # Counting each row would raise the levels by a tenth.
    assert six_hourly["estimate"].values == pytest.approx(daily["estimate"].values, rel=0.03)


def test_the_curve_is_closed_convex_and_anticlockwise(fit):
    curve = fit.contour(20).to_numpy()
    assert (curve[0] == curve[-1]).all()
    sides = np.diff(curve, axis=0)
    following = np.roll(sides, -1, axis=0)
    assert (sides[:, 0] * following[:, 1] > sides[:, 1] * following[:, 0]).all()


def test_rows_outside_are_those_outside_the_polygon(fit, sea):
    from matplotlib.path import Path

    inside = Path(fit.contour(1).to_numpy()).contains_points(sea[["hs", "tz"]].to_numpy())
    assert (~inside).any()
    assert fit.outside(1).index.equals(sea.index[~inside])


def test_units_and_order_of_the_columns_do_not_matter(fit, sea):
    other = jx.fit_contour(sea.assign(hs=sea["hs"] * 1e6), ["tz", "hs"]).extremes(20)
    ends = ["estimate", "lower", "upper"]
    for name, unit in {"hs": 1e6, "tz": 1}.items():
        expected = fit.extremes(20).loc[name, ends].to_numpy()
        assert other.loc[name, ends].to_numpy() / unit == pytest.approx(expected, rel=1e-3)


def test_predictive_levels_are_beyond_the_medians_and_within_the_band(fit, sea):
    median = jx.fit_contour(sea, ["hs", "tz"], predictive=False)
    assert median.contour(50)["hs"].max() < fit.contour(50)["hs"].max()
    narrow = fit.extremes(50, level=0.1)
    assert narrow["estimate"].between(narrow["lower"] - 1e-9, narrow["upper"] + 1e-9).all()


def test_each_column_reaches_its_own_level_and_the_band_holds_the_contour(fit):
    highest = (fit.contour(100).max().to_numpy() - fit.whitening.mean) / fit.whitening.deviations
    for tail, value in zip(fit.tails[:2], highest, strict=True):
        assert tail.yearly_probability(value) == pytest.approx(-np.expm1(-1 / 100), rel=1e-5)
    regions = fit.regions(100)
    for inner, outer in (("lower", "estimate"), ("estimate", "upper")):
        assert regions[outer].gauge(regions[inner].vertices).max() < 1 + 1e-8


def test_bounds_hold_for_the_band_too(sea):
    calms = sea.assign(wind=(sea["wind"] - 4).clip(lower=0))
    cap = float(sea["hs"].max())
    fit = jx.fit_contour(calms, ["hs", "wind"], bounds={"HS": (0.2, cap)})
    outer = fit.band(100).loc["upper"]
    assert (outer["hs"].min(), outer["hs"].max(), outer["wind"].min()) == (0.2, cap, 0)
    assert "wind ≥ 0" in fit.summary().replace("\n", " ")


def test_the_default_bound_of_zero_can_be_removed(sea):
    shifted = sea.assign(tz=sea["tz"] - sea["tz"].min())
    bounded = jx.fit_contour(shifted, ["hs", "tz"])
    free = jx.fit_contour(shifted, ["hs", "tz"], bounds={"tz": (None, None)})
    assert free.contour(100)["tz"].min() < bounded.contour(100)["tz"].min() == 0


def test_the_design_point_is_the_worst_on_a_fine_outline(fit):
    def resonance(state):
        return state["hs"] / (1 + (state["tz"] - 6) ** 2)

    curve = fit.contour(20)
    fine = curve.reindex(np.arange(2000 * (len(curve) - 1)) / 2000).interpolate()
    point = fit.design_point(resonance, 20)
    assert point.loc["estimate", "response"] == pytest.approx(resonance(fine).max(), rel=1e-5)
    assert point.loc[["lower", "estimate", "upper"], "response"].is_monotonic_increasing
    inside = fit.design_point(lambda x: -((x["hs"] - 3) ** 2) - (x["tz"] - 8) ** 2, 20)
    assert inside.loc["estimate"].tolist() == pytest.approx([3, 8, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        ("hs", "must be a JAX function"),
        (lambda x: x["height"], "KeyError"),
        (lambda x: np.sqrt(x["hs"]), "must be a JAX function"),
        (lambda x: jnp.array([x["hs"], x["tz"]]), r"shape \(2,\)"),
        (lambda x: jnp.log(x["hs"] - 1), "not finite at hs = "),
    ],
)
def test_a_bad_response_is_refused(fit, response, cause):
    with pytest.raises(jx.InputError, match=cause):
        fit.design_point(response, 20)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda x: x, {"columns": "hs"}, "two to four columns, not 1"),
        (lambda x: x, {"columns": ["hs", "HS"]}, "twice"),
        (lambda x: x, {"bounds": {"hs": (1, None)}}, "outside its `bounds`"),
        (lambda x: x, {"bounds": {"hs": 0}}, "pairs"),
        (lambda x: x, {"bounds": {"wind": (0, None)}}, "not in the contour"),
        (lambda x: x.assign(tz=2 * x["hs"]), {}, "linear function"),
        (lambda x: x.assign(tz=5.0), {}, "constant"),
        (lambda x: x.reset_index(drop=True), {}, "rows make a year"),
        (lambda x: x.sort_values("tz").reset_index(drop=True), {"per_year": 2922}, "sorted"),
        (lambda x: x[:40], {}, "too few"),
        (lambda x: x[:400], {}, "separate storms"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
def test_bad_input_is_refused(sea, change, options, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.fit_contour(change(sea), **({"columns": ["hs", "tz"]} | options))


def test_periods_are_checked(fit):
    with pytest.raises(jx.InputError, match="at least 1 year"):
        fit.contour(0.5)
    with pytest.warns(jx.CheckWarning, match="far beyond the record's 6 years"):
        fit.contour(1000)


@given(st.integers(2, 4), st.integers(0, 1000))
def test_the_vertices_reach_as_far_as_a_linear_program(dimensions, seed):
    rng, normals = np.random.default_rng(seed), spread_directions(dimensions, 3)
    region, aim = (
        region_below(normals, rng.uniform(2, 3, len(normals))),
        rng.normal(size=dimensions),
    )
    best = optimize.linprog(-aim, normals, region.levels, bounds=(None, None))
    assert (region.vertices @ aim).max() == pytest.approx(-best.fun, rel=1e-6)


def test_a_fit_saved_without_its_rows_still_draws_and_reports(fit, tmp_path):
    jx.save(fit, tmp_path / "fit", rows=False)
    loaded = jx.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.band(20), fit.band(20))
    jx.report(loaded, tmp_path / "page.html", periods=20)
    assert "IFORM" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(jx.InputError, match="rows=False"):
        loaded.outside(20)


def test_the_appendix_counts_each_year():
    days = pd.to_datetime(["2000-03-01", "2000-03-02", "2000-03-03", "2002-03-01", "2002-03-02"])
    data = pd.DataFrame({"date": days, "a": [1, 9, 2, 3, 4], "b": [5, np.nan, 6, 8, 7]})
    request = ReportRequest(None, 0.95, 0, data=data)
    _, by_year = contour_appendix(data[["a", "b"]].dropna(), request)
    rows = [" ".join(cell.text for cell in row) for row in by_year.rows]
    assert rows == ["2000 2 1 2 6", "2001 0 0 – –", "2002 2 0 4 8"]


def test_the_command_writes_the_contours_of_the_library(fit, sea, tmp_path, monkeypatch, capsys):
    def run(options):
        with pytest.raises(SystemExit) as stop:
            main(f"contour sea.csv -c hs -c tz -t 20 {options}".split())
        return stop.value.code

    monkeypatch.chdir(tmp_path)
    sea.to_csv("sea.csv")
    outputs = "-o out.csv --plot a.png --report a.html --save a.jxm"
    assert run(f"--bound tz=0.5: {outputs} --author Team --life 20") == 0
    written = pd.read_csv("out.csv").query("edge == 'estimate'")
    assert written[["hs", "tz"]].to_numpy() == pytest.approx(fit.contour(20).to_numpy(), rel=1e-4)
    assert "tz ≥ 0.5" in jx.load("a.jxm").summary()
    page = (tmp_path / "a.html").read_text("utf-8")
    # A 20-year event has a chance of 1 - 1/e in 20 years.
    for words in "Rows outside it", "Prepared by", "<td>63%</td>", "The record by year":
        assert words in page
    assert run("--author Team") == 2
    assert (tmp_path / "a.png").exists()
    assert run("--bound tz=1") == 2
    assert "NAME=LOWER:UPPER" in capsys.readouterr().err
