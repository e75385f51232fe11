import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from benchmarks.site_laws import region

YEARS = region(4, 40).long.drop(columns=["area"]).drop(index=range(45, 55))
DAYS = pd.DataFrame({"gauge": [7, 3]}).merge(
    pd.DataFrame({"date": pd.date_range("2001", "2010-12-31")}), "cross"
)
DAYS["y"] = DAYS["gauge"] * np.random.default_rng(0).exponential(size=len(DAYS))


@pytest.mark.parametrize(
    ("verb", "table", "options"),
    [
        (jx.fit_maxima, YEARS, {}),
        (jx.fit_lmoments, YEARS, {"law": "glo"}),
        pytest.param(
            jx.fit_maxima, YEARS, {"location": "year", "shape": 0}, marks=pytest.mark.slow
        ),
        pytest.param(jx.fit_pot, DAYS, {"quantile": 0.98, "decluster": 2}, marks=pytest.mark.slow),
        pytest.param(jx.fit_tail, YEARS, {}, marks=pytest.mark.slow),
    ],
)
def test_each_station_gets_the_answers_of_its_own_fit(verb, table, options):
    by = table.columns[0]
    fits = verb(table, "y", by=by, **options)
    found = fits.return_level([10, 50], size=200)
    assert found.index.names == [by, "period"]
    assert list(fits) == sorted(set(table[by]))
    for label, rows in table.groupby(by):
        alone = verb(rows.drop(columns=by), "y", **options).return_level([10, 50], size=200)
        pd.testing.assert_frame_equal(found.loc[label], alone, rtol=1e-5)


def test_the_other_verbs_give_one_table():
    own = DAYS[DAYS["gauge"] == 3].drop(columns="gauge")
    for verb, more in ((jx.block_maxima, ()), (jx.decluster, (12, 2))):
        pd.testing.assert_frame_equal(
            verb(DAYS, "y", *more, by="gauge").loc[3], verb(own, "y", *more)
        )
    assert jx.extremal_index(DAYS, "y", 12, by="gauge")[3] == jx.extremal_index(own, "y", 12)


def test_a_bad_station_stops_no_other(tmp_path):
    table = pd.concat([YEARS, YEARS[:2].assign(site="few"), YEARS[:1].assign(site=None)])
    with pytest.warns(jx.DataWarning) as caught:
        fits = jx.fit_maxima(table, "y", by="site")
    assert "1 row(s) without a 'site'" in str(caught[0].message)
    assert "1 of 5 stations have no answer.\n'few': " in str(caught[1].message)
    assert fits.stations.loc["few", "status"] == "failed"
    assert fits.return_level(50, size=200).loc["few"].isna().all(axis=None)
    assert fits.apply(lambda fit: fit.nobs)["value"].tolist()[:2] == [40, 30]
    with pytest.raises(KeyError, match="has no fit"):
        fits["few"]
    with pytest.raises(jx.InputError, match="'z' is not in"):
        jx.fit_maxima(table.dropna(), "z", by="site")
    jx.save(fits, tmp_path / "fits")
    pd.testing.assert_frame_equal(jx.load(tmp_path / "fits").predict(), fits.predict())


def test_stations_may_be_several_columns_or_in_the_index():
    wanted = jx.fit_lmoments(YEARS, "y", by="site").predict()
    indexed = jx.fit_lmoments(YEARS.set_index(["site", "year"]), "y", by="site").predict()
    np.testing.assert_allclose(indexed, wanted)
    both = jx.fit_lmoments(YEARS.assign(model="A"), "y", by=["model", "site"])
    assert both.predict().index.names[:2] == ["model", "site"]
    assert both["A", "S00001"].nobs == 30


@pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning", "ignore::jaxtremes.FitWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda: jx.fit_maxima(YEARS, "y"),
        lambda: jx.fit_maxima(YEARS, "y", time="year"),
        lambda: jx.fit_lmoments(YEARS.set_index("site"), "y"),
        lambda: jx.fit_maxima(DAYS, "y"),
        lambda: jx.fit_pot(pd.concat([DAYS, DAYS[:3]]), "y", quantile=0.98),
        lambda: jx.block_maxima(DAYS.rename(columns={"gauge": "usgs"}), "y"),
        lambda: jx.decluster(DAYS, "y", 20, 2),
        pytest.param(lambda: jx.fit_tail(DAYS, "y", []), marks=pytest.mark.slow),
    ],
)
def test_stations_are_never_pooled_in_silence(call):
    with pytest.warns(jx.DataWarning, match=r"repeat for each '(site|gauge|usgs)'.*`by`"):
        call()


def test_a_model_of_the_stations_needs_no_warning():
    assert jx.fit_maxima(YEARS, "y", "lon").nobs == len(YEARS)
    with pytest.raises(jx.InputError, match=r"repeat for each 'gauge'.*`by`"):
        jx.fit_durations(DAYS, "y", ["1D", "2D"])


def test_a_surface_warns_of_shared_storms_and_of_nothing_else():
    def findings(dependence):
        long = region(10, 30, "uniform rain", dependence).long
        return " ".join(jx.fit_maxima(long, "y", "lon + lat").record.findings)

    assert findings("independent") == ""
    assert "extreme together" in findings("one storm")
