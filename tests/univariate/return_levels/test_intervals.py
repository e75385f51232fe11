import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxtremes as jx

pytestmark = pytest.mark.slow

METHODS = ["posterior", "delta", "profile", "bootstrap"]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(size=2000), "z": RNG.normal(size=2000)})
TABLE["y"] = stats.genpareto.rvs(0.1, scale=np.exp(TABLE.x), size=2000, random_state=RNG)
TABLE["y"] *= np.where(np.arange(2000) % 4, -1, 1)
ABOVE = TABLE[TABLE.y > 0]


@pytest.fixture(scope="module")
def plain():
    return jx.fit_pot(TABLE, "y", 0, per_year=100)


@pytest.fixture(scope="module")
def sloped():
    return jx.fit_pot(TABLE, "y", 0, scale="x", per_year=100)


def test_the_estimate_is_the_quantile_of_the_period(plain):
    found = plain.return_level([10, 100], method="delta")
    assert (list(found.index), list(found.columns)) == ([10, 100], ["estimate", "lower", "upper"])
    np.testing.assert_allclose(found.estimate, plain.quantile([1 - 1e-3, 1 - 1e-4]).estimate)
    np.testing.assert_allclose(plain.return_level(100), plain.quantile(1 - 1e-4), rtol=1e-4)
    annual = plain.return_level(2, definition="annual_maximum").estimate
    np.testing.assert_allclose(annual, plain.quantile(0.5**0.01).estimate)


def test_the_delta_interval_is_the_textbook_one(plain):
    fit, rate, m = jx.fit_gpd(ABOVE.y), 0.25, 100 * 50
    scale, shape = map(float, fit.params)
    growth = (m * rate) ** shape
    slope = [
        (growth - 1) / shape,
        scale * (growth * np.log(m * rate) - (growth - 1) / shape) / shape,
    ]
    variance = (
        np.dot(slope, np.dot(fit.cov, slope)) + (scale * growth / rate) ** 2 * rate * 0.75 / 2000
    )
    found = plain.return_level(50, 0.9, "delta").iloc[0]
    assert found.upper - found.estimate == pytest.approx(1.6448536 * np.sqrt(variance), rel=1e-5)


def deviance(fit, level, x):
    """Of a 50-year level over the rows x, with the log scale's intercept solved for by SciPy."""

    def loss(point):
        slope, shape = point if fit.covariates else (0, point[1])

        def gap(base):
            tail = stats.genpareto.sf(level, shape, scale=np.exp(base + slope * x))
            return 0.25 * np.mean(tail) * 5000 - 1

        scale = np.exp(optimize.brentq(gap, -5, 5, xtol=1e-13) + slope * ABOVE.x)
        return -stats.genpareto.logpdf(ABOVE.y, shape, scale=scale).sum()

    best = optimize.minimize(loss, [1, 0.1], method="Nelder-Mead", options={"fatol": 1e-8})
    return 2 * (best.fun + fit.loglik)


@pytest.mark.parametrize("case", ["plain", "conditional", "averaged"])
def test_profile_ends_are_where_the_deviance_is_critical(plain, sloped, case):
    fit, x = (
        plain if case == "plain" else sloped,
        np.array([0.2]) if case == "conditional" else TABLE.x.values,
    )
    found = fit.return_level(50, 0.9, "profile", new={"x": x} if case == "conditional" else None)
    for end in found.iloc[0, 1:]:
        assert deviance(fit, end, x) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=2e-3)


def test_the_bootstrap_agrees_with_a_loop_over_resampled_rows(plain):
    samples = np.random.default_rng(1).choice(TABLE.y, (2000, 2000))
    fits = jx.fit_gpd(np.sort(np.where(samples > 0, samples, np.nan))[:, :640])
    scale, shape = map(np.asarray, fits.params)
    levels = stats.genpareto.isf(1 / 5000 / np.mean(samples > 0, axis=1), shape, scale=scale)
    found = plain.return_level(50, 0.8, "bootstrap", size=2000)
    np.testing.assert_allclose(found.iloc[0, 1:], np.quantile(levels, [0.1, 0.9]), rtol=0.03)


@pytest.mark.parametrize("method", ["posterior", "profile"])
def test_coverage_on_short_records(method):
    truth, covered = stats.genpareto.isf(1 / 500, 0.1), []
    for seed in range(150):
        y = stats.genpareto.rvs(0.1, size=100, random_state=seed)
        found = jx.fit_pot({"y": y}, "y", 0, per_year=5).return_level(100, 0.8, method, size=2000)
        covered.append(found.lower.item() < truth < found.upper.item())
    assert 0.71 < np.mean(covered) < 0.89


@pytest.mark.parametrize("new", [None, {"x": [0.1, 0.9]}])
def test_the_methods_roughly_agree_with_covariates(sloped, new):
    found = [sloped.return_level([5, 20], 0.8, method, new=new, size=400) for method in METHODS]
    width = found[0].upper - found[0].lower
    for other in found[1:]:
        np.testing.assert_allclose(other.estimate, found[0].estimate)
        assert (other.sub(found[0]).abs().max(axis=1) < 0.3 * width).all()


def test_smooth_terms_keep_their_penalty_in_refits():
    fit = jx.fit_pot(TABLE, "y", 0, scale="s(x, k=5)", per_year=100)
    found = [fit.return_level(10, 0.8, m, new={"x": 0.5}, size=200).iloc[0] for m in METHODS[1:]]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0.06)


def test_conditional_and_averaged_levels(utopia, utopia_pot):
    new = utopia[:3]
    conditional = utopia_pot.return_level([10, 100], new=new, method="delta")
    assert conditional.index.names[0] == "period"
    np.testing.assert_allclose(
        conditional.estimate[100], utopia_pot.quantile(1 - 1 / 30_000, new).estimate
    )
    for rows in (None, new):
        at = utopia_pot.predict(rows)
        level = utopia_pot.return_level(100, over=rows, method="delta").estimate.item()
        tail = 0.2 * stats.genpareto.sf(level, at["shape"], at.threshold, at.scale).mean()
        assert tail * 30_000 == pytest.approx(1, rel=1e-8)


def test_a_moving_threshold_and_a_moving_rate_say_nearly_the_same(utopia_pot, plain):
    for fit in (utopia_pot, plain):
        threshold, rate = (
            fit.return_level(20, uncertain=u, size=500) for u in ("threshold", "rate")
        )
        np.testing.assert_allclose(threshold, rate, rtol=0.04)
        assert not np.allclose(threshold, rate, rtol=1e-6)


def test_resampling_the_rows_adds_their_uncertainty(sloped):
    few = {"x": [0.0] * 18 + [3.0] * 2}
    spreads = {
        average: np.log(sloped.return_level_draws(1, 2000, over=few, average=average)).std()
        for average in ("rows", "bootstrap", "bayesian_bootstrap")
    }
    assert 1.1 * spreads["rows"] < spreads["bayesian_bootstrap"] < spreads["bootstrap"]


def test_groups_are_resampled_independently():
    table = TABLE.assign(y=TABLE.y * np.exp(TABLE.z / 2))
    fit = jx.fit_pot(table, "y", 0, scale="x + z", per_year=100)
    tied = pd.DataFrame({"x": np.tile([0.0, 2.0], 1000), "z": np.tile([2.0, -2.0], 1000)})
    crossed = tied.assign(z=np.repeat([2.0, -2.0], 1000))

    def median(**options):
        return fit.return_level_draws(5, 300, **options).median()

    assert median(over=crossed) > 1.5 * median(over=tied)
    for groups in ([["x"], ["z"]], ["z"]):
        found = median(over=tied, average="bayesian_bootstrap", groups=groups)
        assert found == pytest.approx(median(over=crossed), rel=0.02)
    together = median(over=tied, average="bootstrap", groups=[["x", "z"]])
    assert together == pytest.approx(median(over=tied), rel=0.02)
    with pytest.raises(jx.InputError, match="x:z joins"):
        jx.fit_pot(table, "y", 0, "x*z", per_year=1).return_level(
            99, average="bootstrap", groups=["z"]
        )


@pytest.mark.parametrize("method", METHODS)
def test_units_change_nothing_and_seeds_repeat(plain, method):
    moved = jx.fit_pot(TABLE.assign(y=TABLE.y * 1e-6 + 1e-3), "y", 1e-3, per_year=100)
    found, wanted = (fit.return_level(50, method=method, size=2000) for fit in (moved, plain))
    np.testing.assert_allclose((found - 1e-3) * 1e6, wanted, rtol=1e-6)


def test_what_is_lost_is_said_aloud(utopia_pot):
    with pytest.warns(jx.FitWarning, match="threshold is above it"):
        utopia_pot.return_level(0.03, method="delta")
    rare = TABLE.assign(x=(TABLE.index == ABOVE.index[0]) * 1.0)
    with pytest.warns(jx.FitWarning, match=r"\d+ of 400 bootstrap draws"):
        jx.fit_pot(rare, "y", 0, "x", per_year=100).return_level(20, method="bootstrap", size=400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 0.03}, "below the threshold"),
        ({"periods": -5}, "positive"),
        ({"periods": []}, "list of numbers"),
        ({"periods": 1, "definition": "annual_maximum"}, "above 1 year"),
        ({"definition": "annual"}, "Did you mean 'annual_maximum'"),
        ({"method": "profil"}, "Did you mean 'profile'"),
        ({"method": "delta", "average": "bootstrap"}, "posterior draw"),
        ({"new": TABLE, "over": TABLE}, "at each row"),
        ({"over": TABLE[["z"]]}, "not in `over`"),
        ({"groups": [["x"]]}, "set `average`"),
        ({"groups": [["x"], ["x"]], "average": "bootstrap"}, "more than one"),
        ({"uncertain": "both"}, "Unknown"),
        ({"size": 0}, "whole number"),
    ],
)
def test_bad_questions_name_their_cause(sloped, options, message):
    with pytest.raises(jx.InputError, match=message):
        sloped.return_level(**{"periods": 10} | options)


def test_a_period_needs_per_year():
    with pytest.raises(jx.InputError, match="per_year"):
        jx.fit_pot(TABLE, "y", 0).return_level(10)


def test_rain(shared, reference):
    wanted, rain = reference["rain"], jx.read_table(shared / "classics/rain.csv")
    pot = jx.fit_pot(rain, "Rainfall", wanted["threshold"], per_year=wanted["per_year"])
    assert pot.exceedances == wanted["exceedances"]
    found = pot.return_level(100, method="profile").iloc[0]
    np.testing.assert_allclose(
        found, [wanted["level_100y"], *wanted["profile_95_rate_fixed"]], atol=0.01
    )
