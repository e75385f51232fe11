"""Each row's pull on a level, against real refits with that row left out, repeated or weighted."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from benchmarks.record_laws import RECORD_LAWS
from jaxtremes.univariate.annual.ordinary import fit_weibull_tail
from jaxtremes.univariate.tails.influence import median_slopes
from tests.io.saved_models import FOLDER

RNG = np.random.default_rng(1)
YEARS = pd.DataFrame({"x": RNG.uniform(-1, 1, 120)}, pd.RangeIndex(1900, 2020, name="label"))
YEARS["y"] = RNG.gumbel(10 + YEARS["x"], 1)
PEAKS = YEARS[["y"]]
DRY = PEAKS.mask(YEARS["x"].to_frame("y") < -0.7, 0.0)
HISTORY = {"lower": [19, None], "upper": [19, 18], "years": [1, 99]}
DAYS = pd.DataFrame({"x": RNG.uniform(-1, 1, 1000), "w": RNG.uniform(0.5, 2, 1000)})
DAYS["y"] = RNG.exponential(size=len(DAYS)) * np.exp(0.4 * DAYS["x"])
CLAIMS = DAYS.assign(
    y=DAYS["y"].clip(upper=6), full=DAYS["y"] > 6, deductible=RNG.choice([0, 0, 2], len(DAYS))
).query("y > deductible")
DURATIONS = pd.DataFrame({"1h": YEARS["y"], "6h": YEARS["y"] * RNG.uniform(0.3, 0.4, len(YEARS))})


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def level(fit, period=100, **options):
    return fit.return_level(period, **options)["estimate"].item()


def point_level(fit, period=100, over=None, definition=None):
    """The estimate alone, which spares the draws of its interval."""
    model = fit.model if over is None else fit.model_at(over)
    return float(model.return_level(period, definition))


def peaks(table, **options):
    return jx.fit_pot(table, "y", 1.5, per_year=100, **options)


def assert_agrees_with_refits(verb, table, answer, pulls, slack=0.002):
    """Compare with half the change from leaving a row out to having it twice.

    `slack` allows for that change's terms of higher order, as a share of the largest pull.
    """
    own = pulls.iloc[: len(table)]
    assert own.index.equals(table.index)
    # The very largest pulls are furthest from linear, so the third each way stands for them.
    for row in (own.nlargest(3).index[-1], own.nsmallest(3).index[-1], own.abs().idxmin()):
        twice = pd.concat([table, table.loc[[row]]], ignore_index=True)
        change = (answer(verb(twice)) - answer(verb(table.drop(row)))) / 2
        assert own[row] == pytest.approx(change, rel=0.04, abs=slack * own.abs().max())


def maxima(**options):
    return functools.partial(jx.fit_maxima, response="y", **options)


FITS = {
    "maxima": (maxima(), PEAKS),
    "minima with a covariate": (maxima(location="x", tail="lower", shape=0), YEARS),
    "prior and history": (maxima(shape_prior=(0, 0.1), history=HISTORY), PEAKS),
    "point process": (functools.partial(peaks, location="x"), DAYS),
    "rate": (functools.partial(peaks, scale="x", rate="x"), DAYS),
    "average": (lambda x: jx.average_models([peaks(x), peaks(x, shape=0)], [1, 2]), DAYS),
    "dry years by L-moments": (lambda x: jx.fit_lmoments(x, "y"), DRY),
    "logs of minima": (lambda x: jx.fit_lmoments(x, "y", "log_pearson3", tail="lower"), PEAKS),
    "durations": (lambda x: jx.fit_durations(x).at("3h"), DURATIONS),
}


@pytest.mark.parametrize("name", ["maxima", *map(slow, list(FITS)[1:])])
def test_a_pull_is_the_change_that_a_refit_makes(name):
    verb, table = FITS[name]
    assert_agrees_with_refits(verb, table, point_level, verb(table).influence())


@pytest.mark.slow
def test_bulletin17c_with_low_floods_a_regional_skew_and_a_history():
    def verb(table, history=HISTORY):
        options = {"low_outliers": 8.5, "regional_skew": (0, 0.1), "history": history}
        return jx.fit_bulletin17c(table, "y", **options)

    pulls = verb(PEAKS).influence()
    assert_agrees_with_refits(verb, PEAKS, point_level, pulls)
    longer, shorter = (point_level(verb(PEAKS, HISTORY | {"years": [1, n]})) for n in (100, 98))
    assert pulls["history: below 18"] == pytest.approx(99 * (longer - shorter) / 2, rel=0.01)


@pytest.mark.parametrize(
    ("table", "options", "question"),
    [
        (DAYS, {}, {"definition": "annual_maximum"}),
        slow(DAYS, {"scale": "x"}, {"over": {"x": [0.0, 0.9]}}),
        slow(CLAIMS, {"scale": "x", "censored": "full", "truncated": "deductible"}, {}),
    ],
)
def test_a_pull_is_the_derivative_in_the_weights(table, options, question):
    verb = functools.partial(peaks, weights="w", **options)
    pulls = verb(table).influence(10, **question)
    # One direction is random, and the other moves only the rows below the threshold.
    for direction in (np.random.default_rng(0).normal(size=len(table)), 1.0 * (table["y"] < 1.5)):
        up, down = (
            point_level(verb(table.assign(w=table["w"] * np.exp(step * direction))), 10, **question)
            for step in (0.01, -0.01)
        )
        assert pulls @ direction == pytest.approx((up - down) / 0.02, rel=2e-3)


def test_a_cluster_pulls_at_its_peak():
    repeated = DAYS[["y"]].reindex(np.arange(0, len(DAYS), 1 / 3)).fillna(0).reset_index(drop=True)
    repeated["y"] += 0.9 * repeated["y"].shift(fill_value=0)
    pulls = jx.fit_pot(repeated, "y", 1.5, per_year=300, decluster=1).influence()
    by_cluster = pulls.to_numpy().reshape(-1, 3).sum(axis=1)
    np.testing.assert_allclose(by_cluster, peaks(DAYS).influence(), atol=1e-6)
    assert pulls.idxmax() == repeated["y"].idxmax()
    assert pulls.attrs["note"] == "Held fixed: the threshold; the clusters."


@pytest.mark.slow
def test_a_year_pulls_with_its_largest_values_and_a_censored_year_only_as_low():
    years = np.repeat(np.arange(1900, 2020), 3)
    gaps = np.random.default_rng(0).exponential(size=(120, 3))
    table = pd.DataFrame({"year": years, "y": 5 - np.log(gaps.cumsum(axis=1)).ravel()})
    verb = maxima(largest=3, censor_below=4.5)
    pulls = verb(table).influence()
    low = pulls[table["y"][pulls.index] < 4.5]
    assert len(low) > 5
    assert np.ptp(low) < 1e-12
    for row in (pulls.nlargest(3).index[-1], low.index[0]):
        own = table["year"] == table["year"][row]
        twice = pd.concat([table, table[own].assign(year=2020)], ignore_index=True)
        # The years are numbered again, so that the record has no gap.
        without = table[~own].assign(year=years[3:])
        change = (point_level(verb(twice)) - point_level(verb(without))) / 2
        assert pulls[row] == pytest.approx(change, rel=0.03)


@pytest.mark.slow
def test_a_smooth_regression_at_one_row():
    def verb(table):
        return jx.fit_regression(table, "y", "normal", location="s(x)")

    # The curve is faint, so that the rows' pulls on its smoothing matter.
    wavy = YEARS.assign(y=YEARS["y"] + 0.7 * np.sin(4 * YEARS["x"]))
    fit = verb(wavy)
    pulls = fit.influence(0.9, {"x": 0.5})
    assert_agrees_with_refits(
        verb, wavy, lambda each: float(each.model_at({"x": 0.5}).quantile(0.9)), pulls, slack=0.025
    )
    with pytest.raises(jx.InputError, match="one row of covariates"):
        fit.influence(0.9)


def test_the_slopes_of_a_median_give_the_conjugate_answer():
    # The posterior of an exponential rate is gamma, with a median that is known for any weights.
    values = np.array([0.2, 0.7, 1.1, 3.0, 0.4])
    draws = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, len(values)) / values.sum()
    pulls = (np.log(draws) - np.outer(values, draws)) @ median_slopes(draws)
    up, down = (stats.gamma.median(5 + x) / (values.sum() + x * values) for x in (1e-4, -1e-4))
    np.testing.assert_allclose(pulls, (up - down) / 2e-4, atol=0.003)


POSTERIORS = {
    "annual maxima": (lambda x, seed: jx.fit_tail(x, "y", per_year=1, seed=seed), DRY),
    "independent rows": (
        lambda x, seed: jx.fit_tail(x, "y", per_year=100, decluster=False, seed=seed),
        DAYS[["y"]],
    ),
    "exact": (lambda x, seed: peaks(x).posterior(size=20_000, seed=seed), DAYS),
}


@pytest.mark.parametrize("name", POSTERIORS)
def test_the_pull_on_a_posterior_median(name):
    verb, table = POSTERIORS[name]
    pulls = sum(verb(table, seed).influence() for seed in range(4)) / 4
    row = pulls.nlargest(2).index[-1]
    twice = pd.concat([table, table.loc[[row]]], ignore_index=True)
    changes = [level(verb(twice, seed)) - level(verb(table.drop(row), seed)) for seed in range(4)]
    assert pulls[row] == pytest.approx(np.mean(changes) / 2, rel=0.12)


@pytest.mark.parametrize("law", ["flashy river", "two flood seasons"])
def test_an_event_of_a_daily_record_pulls_as_its_removal_does(law):
    record = RECORD_LAWS[law].record(40, 0)
    # The rows are out of order, so that positions in time and in the table differ.
    fit = jx.fit_tail(record.sample(frac=1, random_state=0), "y")
    assert len(fit.events_model.law.kinds) == 2
    pulls = fit.influence()
    assert pulls.idxmax() == record["y"].idxmax()
    row = pulls.nlargest(2).index[-1]
    calm = record["y"].mask(abs(record.index - row) <= 10, record["y"].quantile(0.8))
    change = level(fit) - level(jx.fit_tail(record.assign(y=calm), "y"))
    assert pulls[row] == pytest.approx(change, rel=0.2)
    with pytest.raises(jx.InputError, match="at least a year"):
        fit.influence(0.5)


def test_a_flood_with_two_crests_has_its_whole_pull_at_the_higher():
    record = RECORD_LAWS["snowmelt river"].record(40, 0)
    fit = jx.fit_tail(record, "y")
    pulls, peak = fit.influence(), record["y"].idxmax()
    in_flood = abs(record.index - peak) <= 60
    assert record["y"][in_flood & (abs(record.index - peak) > 10)].max() > 0.9 * record["y"][peak]
    calm = record["y"].mask(in_flood, record["y"].clip(upper=record["y"].quantile(0.8)))
    change = level(fit) - level(jx.fit_tail(record.assign(y=calm), "y"))
    assert pulls[peak] == pytest.approx(change, rel=0.2)


def test_the_weibull_member_against_a_refit_with_weights():
    values = np.random.default_rng(0).weibull(0.8, 4000)

    def tail_and_levels(weights):
        tail = fit_weibull_tail(values, weights, years=weights.sum() / 200, run=0)
        draws = tail.parameter_draws(20_000, np.random.default_rng(0))
        log_rate, scale, shape = tail.as_gpd(draws)
        return tail, draws, scale * np.expm1(shape * (log_rate + np.log(100))) / shape

    tail, draws, levels = tail_and_levels(np.ones(len(values)))
    of_events, of_record = (each @ median_slopes(levels) for each in tail.weight_scores(draws))
    pulls = np.bincount(tail.rows, of_events, len(values)) + of_record / len(values)
    for direction in (values > 8, (values > 3) & (values < 4), values < tail.threshold):
        up, down = (np.median(tail_and_levels(1 + x * direction)[2]) for x in (0.05, -0.05))
        assert pulls @ direction == pytest.approx(
            (up - down) / 0.1, abs=0.03 * pulls[values > 8].sum()
        )


@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), unit=st.floats(1e-3, 1e3), origin=st.floats(-100, 100))
def test_pulls_follow_the_units_the_sign_and_the_order_and_add_up_to_zero(seed, unit, origin):
    table = pd.DataFrame({"y": np.random.default_rng(seed).gumbel(size=len(YEARS))})
    pulls = jx.fit_maxima(table, "y").influence()
    mirrored = jx.fit_maxima(unit * (origin - table[::-1]), "y", tail="lower").influence()
    np.testing.assert_allclose(mirrored[pulls.index] / unit, -pulls, atol=1e-5)
    # Scaling every weight alike leaves a maximum of the likelihood where it is.
    assert abs(pulls.sum()) < 1e-5


def test_stations_have_their_own_rows_and_a_failed_one_has_none():
    long = PEAKS.assign(site=np.repeat(["a", "b", "c"], [60, 58, 2]))
    with pytest.warns((jx.FitWarning, jx.DataWarning)):
        fits = jx.fit_tail(long, "y", per_year=1, by="site")
    pulls = fits.influence(50)
    assert pulls.index.tolist() == list(zip(long["site"], long.index, strict=True))[:-2]
    pd.testing.assert_series_equal(pulls["b"], fits["b"].influence(50))
    with pytest.raises(jx.InputError, match="one fitted tail"):
        jx.plot.influence(fits)


def test_a_saved_fit_answers_alike_or_says_why_not(tmp_path):
    events = jx.fit_tail(RECORD_LAWS["slow river"].record(12, 0), "y")
    for fit in (events, peaks(DAYS), jx.fit_maxima(PEAKS, "y")):
        jx.save(fit, tmp_path / "whole")
        pd.testing.assert_series_equal(jx.load(tmp_path / "whole").influence(20), fit.influence(20))
        jx.save(fit, tmp_path / "bare", rows=False)
        with pytest.raises(jx.InputError, match="rows=False"):
            jx.load(tmp_path / "bare").influence(20)
    with pytest.raises(jx.InputError, match="earlier version"):
        jx.load(FOLDER / "version-2" / "events.jxm").influence(20)
    with pytest.raises(jx.InputError, match="clustered"):
        replace(events, events_model=None).influence(20)


def test_questions_without_one_answer_are_refused():
    fit = jx.load(FOLDER / "version-3" / "maxima.jxm")
    with pytest.raises(jx.InputError, match="one number"):
        fit.influence([10, 100])
    with pytest.raises(jx.InputError, match="one row of covariates, not 2"):
        fit.influence(new={"year": [1940, 1950]})
    with pytest.raises(jx.InputError, match="model of the covariates"):
        jx.load(FOLDER / "version-3" / "tail.jxm").influence(2, new={"x": 0.5, "g": "a"})


@pytest.mark.slow
def test_a_level_at_one_row_is_the_level_over_that_row():
    fit = peaks(DAYS, scale="x")
    np.testing.assert_allclose(fit.influence(new={"x": 0.5}), fit.influence(over={"x": [0.5]}))


def test_the_plot_names_the_strongest_rows_with_their_own_values():
    fit = jx.fit_tail(-PEAKS, "y", per_year=1, tail="lower")
    (ax,) = jx.plot.influence(fit, 50, named=3).axes
    names = {f"{year}: {-value:.6g}" for year, value in PEAKS["y"].nlargest(3).items()}
    assert {text.get_text() for text in ax.texts} == names
    assert "50-year" in ax.get_ylabel()
    assert min(text.xyann[1] for text in ax.texts) >= 0
