"""Every kind of fitted tail, through every question, method, plot, report and store."""

import functools
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx
from jaxtremes.univariate.tails.uncertainty import METHODS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")]

RNG = np.random.default_rng(0)
DAYS = pd.DataFrame({"x": RNG.uniform(-1, 1, 1000)})
DAYS["y"] = RNG.exponential(size=len(DAYS)) * np.exp(0.1 * DAYS["x"])
YEARS = pd.DataFrame({"year": range(1941, 2021), "y": RNG.gumbel(5, 1, 80)})
SITES = pd.concat(YEARS.assign(site=k, y=RNG.gumbel(5, 1, 80)) for k in range(4))
DURATIONS = pd.DataFrame({"1h": YEARS["y"], "6h": YEARS["y"] * RNG.uniform(0.3, 0.4, 80)})
CLAIMS = DAYS.assign(
    y=DAYS["y"].clip(upper=5), full=DAYS["y"] > 5, deductible=RNG.choice([0, 0, 2], len(DAYS))
).query("y > deductible")
LARGEST = YEARS.loc[YEARS.index.repeat(3)].assign(
    y=5 - np.log(RNG.exponential(size=(80, 3)).cumsum(axis=1)).ravel()
)


def peaks(table=DAYS, threshold=1.5, **options):
    return jx.fit_pot(table, "y", threshold, per_year=100, **options)


def imputed():
    tables = jx.fit_imputer(DAYS.mask(DAYS["x"].abs().lt(0.01).to_frame().assign(y=False)), "mice")
    tables = tables.draws(2)
    return jx.pool_imputations(peaks(tables[0], scale="x"), tables)


POSTERIOR = "It is a posterior over several models, with no one likelihood to expand or to refit."
NO_LIKELIHOOD = "It is not fitted by a likelihood of independent values."
NO_PARAMETERS = "Its members, or its rows, have parameters of their own that do not line up."
ONLY_POSTERIOR = dict.fromkeys(["delta", "profile", "bootstrap"], POSTERIOR)
OF_A_MIXTURE = {"profile": "A mixture has no single likelihood.", "draws": NO_PARAMETERS}
# The others are mixtures, posteriors or pooled fits, and so no one law with one estimator.
TESTABLE = {"PotFit", "MaximaFit", "LMomentFit", "Bulletin17CFit"}
# How each result is made, and why it lacks what it does.
RESULTS = {
    "PotFit": (peaks, {}),
    "PotFit with a covariate": (lambda: peaks(scale="x"), {}),
    "PotFit of the extended GPD": (lambda: peaks(family="extended_gpd"), {}),
    "PotFit of censored and truncated rows": (
        lambda: peaks(CLAIMS, censored="full", truncated="deductible"),
        {},
    ),
    "PotFit with a rate": (lambda: peaks(scale="x", rate="x"), {}),
    "PotFit of a point process": (lambda: peaks(location="x"), {}),
    "MaximaFit": (lambda: jx.fit_maxima(YEARS, "y"), {}),
    "MaximaFit of the largest values": (
        lambda: jx.fit_maxima(LARGEST, "y", largest=3, censor_below=3),
        {},
    ),
    "BayesianPot": (
        lambda: peaks().posterior(size=5000),
        dict.fromkeys(ONLY_POSTERIOR, "It is only the draws. Its `PotFit` has the likelihood."),
    ),
    "AnnualTail": (lambda: jx.fit_tail(YEARS, "y"), ONLY_POSTERIOR),
    "TailFit": (
        lambda: jx.fit_tail(DAYS[["y"]], "y", per_year=100),
        ONLY_POSTERIOR | {"draws": NO_PARAMETERS},
    ),
    "LMomentFit": (
        lambda: jx.fit_lmoments(YEARS, "y"),
        dict.fromkeys(["delta", "profile"], NO_LIKELIHOOD),
    ),
    "Bulletin17CFit": (
        lambda: jx.fit_bulletin17c(YEARS, "y", low_outliers=4, regional_skew=(0.3, 0.1)),
        dict.fromkeys(ONLY_POSTERIOR, "The Bulletin sets how its intervals are made."),
    ),
    "DurationTail": (
        lambda: jx.fit_durations(DURATIONS).at("1h"),
        dict.fromkeys(["delta", "profile"], NO_LIKELIHOOD),
    ),
    "SiteTail": (
        lambda: jx.fit_sites(SITES, "y").at(0),
        dict.fromkeys(ONLY_POSTERIOR, "Its law comes from the posterior of all the sites."),
    ),
    "ExtremalForest": (
        lambda: jx.fit_extremal_forest(DAYS, "y", 1.5, per_year=100, trees=25, leaf_size=50),
        dict.fromkeys(ONLY_POSTERIOR, NO_LIKELIHOOD) | {"draws": NO_PARAMETERS},
    ),
    "ModelAverage": (
        lambda: jx.average_models([peaks(), peaks(threshold=2)], [1, 1]),
        OF_A_MIXTURE,
    ),
    "ModelAverage of maxima": (
        lambda: jx.average_models([jx.fit_maxima(YEARS, "y", shape=x) for x in (0, "1")]),
        OF_A_MIXTURE,
    ),
    "PooledImputations": (imputed, OF_A_MIXTURE),
}


@functools.cache
def fitted(name):
    return RESULTS[name][0]()


def one_row(fit):
    return {"x": 0.3} if fit.covariates else None


def test_every_kind_of_result_is_here():
    classes = (getattr(jx, name) for name in jx.__all__)
    tails = {x.__name__ for x in classes if inspect.isclass(x) and issubclass(x, jx.TailResult)}
    assert tails - {"TailResult"} == {name.split()[0] for name in RESULTS}


def questions(fit, **options):
    """Each question, about the 20-year level where it needs a value."""
    options["new"] = one_row(fit)
    level = functools.cache(lambda: fit.return_level(20, new=one_row(fit))["estimate"].item())
    probability = 1 - 1 / (20 * fit.per_year)
    return {
        "return_level": lambda: fit.return_level(20, **options),
        "quantile": lambda: fit.quantile(probability, **options),
        "return_period": lambda: fit.return_period(level(), **options),
        "design_life_risk": lambda: fit.design_life_risk(level(), 10, **options),
        "design_life_level": lambda: fit.design_life_level(0.4, 10, **options),
        "expected_shortfall": lambda: fit.expected_shortfall(probability, **options),
        "layer_loss": lambda: fit.layer_loss(level(), 1, **options),
    }


# Each question's profile takes long to compile, and these differ from the others of their class
# only in the likelihood that it follows. So they are asked for one profile.
ONE_PROFILE = [
    "PotFit of censored and truncated rows",
    "PotFit with a rate",
    "PotFit of a point process",
    "MaximaFit of the largest values",
]


@pytest.mark.parametrize("name", ONE_PROFILE)
def test_a_profile_interval_is_near_the_posterior_one(name):
    fit = fitted(name)
    found, usual = (
        fit.return_level(2, method=x, new=one_row(fit)) for x in ("profile", "posterior")
    )
    np.testing.assert_allclose(found, usual, rtol=0.1)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name in RESULTS
        for method in METHODS
        if method != "profile" or name not in ONE_PROFILE
    ],
)
def test_every_question_by_every_method(name, method):
    asked = questions(fitted(name), method=method, size=64)
    if method in RESULTS[name][1]:
        for ask in asked.values():
            with pytest.raises(jx.InputError, match=r"posterior|bootstrap"):
                ask()
        return
    found = {question: ask().iloc[0] for question, ask in asked.items()}
    for question, (estimate, lower, upper) in found.items():
        assert lower <= estimate <= upper, question
        assert lower < upper, question
    estimates = {question: row["estimate"] for question, row in found.items()}
    assert estimates["quantile"] == pytest.approx(estimates["return_level"], rel=0.03)
    assert estimates["return_period"] == pytest.approx(20, rel=0.2)
    assert estimates["design_life_risk"] == pytest.approx(0.4, rel=0.2)
    assert estimates["design_life_level"] == pytest.approx(estimates["return_level"], rel=0.03)
    assert estimates["expected_shortfall"] > estimates["quantile"]


@pytest.mark.parametrize("name", RESULTS)
def test_a_predictive_level_is_near_the_usual_one(name):
    fit = fitted(name)
    for new in [None, {"x": [0.3, 0.6]}] if fit.covariates else [None]:
        usual = fit.return_level(20, new=new, size=64)
        found = fit.return_level(20, new=new, size=64, predictive=True)["estimate"]
        assert found.between(usual["lower"], usual["upper"]).all()
        assert (found != usual["estimate"]).all()


@pytest.mark.parametrize("name", RESULTS)
def test_a_right_model_passes_its_tests_of_fit(name):
    if name.split()[0] in TESTABLE:
        assert (fitted(name).goodness_of_fit(64)["p_value"] > 0.02).all()
    else:
        with pytest.raises(jx.InputError, match="fitted again to samples"):
            fitted(name).goodness_of_fit(64)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", RESULTS)
def test_residuals_draws_plots_and_a_report(name, tmp_path):
    fit = fitted(name)
    assert stats.kstest(fit.residuals(), "expon").pvalue > 0.01
    if "draws" not in RESULTS[name][1]:
        assert (fit.draws(50).std() > 0).sum() >= 2
    assert len(jx.plot.diagnostics(fit).axes) == 4
    jx.report(fit, tmp_path / "report.html", periods=[20])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(method.text[:40] in page for method in fit.description.methods)
    assert "Quantile plot" in page


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_and_a_pickled_copy_answer_alike(name, tmp_path):
    fit = fitted(name)
    expected = fit.return_level(20, new=one_row(fit), size=64)
    jx.save(fit, tmp_path / "fit")
    unpickled = pickle.loads(pickle.dumps(fit))  # noqa: S301
    for copy in (jx.load(tmp_path / "fit"), unpickled):
        pd.testing.assert_frame_equal(copy.return_level(20, new=one_row(fit), size=64), expected)


@pytest.mark.parametrize("name", RESULTS)
def test_the_largest_pull_is_upwards_and_of_a_large_value(name):
    fit = fitted(name)
    if name in ("SiteTail", "ExtremalForest"):
        with pytest.raises(jx.InputError, match="no `influence`"):
            fit.influence(20)
        return
    pulls = fit.influence(20, new=one_row(fit))
    assert pulls.index.equals(fit.table.index)
    assert pulls.max() == pulls.abs().max()
    assert fit.table[fit.response].rank(pct=True)[pulls.idxmax()] > 0.9
