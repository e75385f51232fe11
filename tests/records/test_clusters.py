import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx


@pytest.fixture(scope="module")
def storms():
    """A moving maximum of three unit exponentials, whose extremal index is one third."""
    shocks = np.random.default_rng(0).exponential(size=60_002)
    days = pd.date_range("1850", periods=60_000)
    return pd.DataFrame({"y": np.max([shocks[:-2], shocks[1:-1], shocks[2:]], axis=0)}, days)


def test_rain_matches_evd(shared, reference):
    rain, wanted = jx.read_table(shared / "classics" / "rain.csv"), reference["rain"]
    assert jx.extremal_index(rain, "Rainfall", 30) == pytest.approx(
        wanted["extremal_index_intervals"], abs=1e-4
    )
    for separation in (3, "3D", pd.Timedelta(hours=72)):
        fit = jx.fit_pot(rain, "Rainfall", 30, decluster=separation)
        assert fit.exceedances == wanted["clusters_with_run_length_3"]
    level = jx.fit_pot(rain, "Rainfall", 30).return_level(100, method="delta")["estimate"].item()
    assert level == pytest.approx(wanted["level_100y"], abs=0.03)


@pytest.mark.parametrize(
    "options", [{"decluster": 1}, {"decluster": "auto"}, {"extremal_index": "intervals"}]
)
def test_clusters_are_carried_into_return_levels(storms, options):
    fit = jx.fit_pot(storms.sample(frac=1, random_state=0), "y", 4, **options)
    assert fit.extremal_index == pytest.approx(1 / 3, abs=0.05)
    for method in ("posterior", "delta"):
        level = fit.return_level(2, method=method)["estimate"].item()
        assert level == pytest.approx(np.log(2 * 365.25), abs=0.2)
    assert fit.quantile(0.999)["estimate"].item() == pytest.approx(np.log(3000), abs=0.4)


def test_gaps_in_a_record_end_clusters():
    days = pd.to_datetime(
        ["2020-01-01", "2020-01-02", "2020-03-01", "2020-03-02", "2020-03-03", "2020-03-04"]
    )
    table = pd.DataFrame({"day": days, "y": [1, 5, 6, np.nan, 7, 0]})
    with pytest.warns(jx.DataWarning, match="1 missing"):
        found = [jx.decluster(table, "y", 4, run) for run in (1, 2)]
    assert [list(each["y"]) for each in found] == [[5, 6, 7], [5, 7]]
    assert list(found[1].iloc[1][["size", "start", "end"]]) == [2, days[2], days[4]]


@pytest.mark.parametrize("method", ["posterior", "delta"])
def test_a_lower_tail_mirrors_an_upper(storms, method):
    upper = jx.fit_pot(storms, "y", 4, decluster=2)
    lower = jx.fit_pot(-storms, "y", -4, decluster=2, tail="lower")
    assert (lower.threshold, lower.posterior(size=10).threshold) == (-4, -4)
    for first, second in [
        (upper.return_level(50, method=method), lower.return_level(50, method=method)),
        (upper.quantile(0.999), lower.quantile(0.001)),
    ]:
        assert list(-second.iloc[0, [0, 2, 1]]) == pytest.approx(list(first.iloc[0]))
    assert (lower.return_level_draws(50) < -4).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"decluster": "soon"}, "a time such as"),
        ({"decluster": "3"}, "a time such as"),
        ({"decluster": "3D"}, "needs dates"),
        ({"decluster": 10_000}, "form 1 clusters"),
        ({"decluster": 2, "extremal_index": 0.5}, "twice"),
        ({"extremal_index": 2}, "at most 1"),
        ({"tail": "lower", "threshold": -1}, "below the minimum"),
        ({"tail": "lower", "threshold": None, "quantile": 0.95}, "such as 0.05"),
    ],
)
def test_bad_input_is_named(storms, options, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.fit_pot(storms.reset_index(drop=True), "y", **{"threshold": 4} | options)
