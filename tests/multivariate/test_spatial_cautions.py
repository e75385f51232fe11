"""A spatial model warns of answers that its record hardly supports, and of no others."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.errors import quietly
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.spatial import cautions
from jaxtremes.multivariate.spatial.result import fit_at
from jaxtremes.multivariate.spatial.rows import NetworkRows
from jaxtremes.multivariate.structure.variogram import ranks_with_gaps

pytestmark = pytest.mark.filterwarnings("error::jaxtremes.CheckWarning")

TOWN = pd.DataFrame({"x_km": [150.0], "y_km": [150.0]}, ["town"])


@pytest.fixture(scope="module")
def rain():
    return jx.datasets.simulate_storms(sites=6, years=20, persistence=0.3)[0]


def rows_of(table, tail_probability=0.04):
    laplace = LAPLACE.values(ranks_with_gaps(table.to_numpy()))
    return NetworkRows(laplace, np.zeros((6, 2)), tail_probability, np.ones(6, bool))


def with_gauges(fit, **changes):
    return fit_at(dataclasses.replace(fit.network.gauges, **changes).network())


def test_storms_that_reach_some_sites_a_day_late(rain):
    cautions.warn_if_storms_travel(rows_of(rain))
    late = pd.concat([rain.iloc[:, :3], rain.iloc[:, 3:].shift(1)], axis=1)
    with pytest.warns(jx.CheckWarning, match="Give a `window`"):
        cautions.warn_if_storms_travel(rows_of(late))


def test_storms_so_long_that_few_pass_the_threshold(rain):
    cautions.warn_if_few_storms(rows_of(rain), cluster_size=2)
    with pytest.warns(jx.CheckWarning, match="only about 19 separate storms above its 0.96"):
        cautions.warn_if_few_storms(rows_of(rain), cluster_size=15)


def test_a_far_place_has_one_warning_whatever_the_margins(saved_spatial):
    sample = saved_spatial.network.gauges.sample
    margins = dataclasses.replace(sample.margins, laws=(LAPLACE,) * 6)
    declared = with_gauges(saved_spatial, pooled=None, sample=sample._replace(margins=margins))
    for fit in saved_spatial, declared:
        fit.at(TOWN)
        with pytest.warns(jx.CheckWarning) as caught:
            fit.at(TOWN + 2000)
        assert sum("Nothing supports" in str(each.message) for each in caught) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.DataWarning")
def test_an_ungauged_river_needs_its_area(saved_spatial, shared):
    floods = pd.read_csv(shared / "danube" / "events.csv")
    sites = pd.read_csv(shared / "danube" / "sites.csv", index_col="site")
    long = floods.groupby("year").max().melt(var_name="site", ignore_index=False).reset_index()
    long = long.join(sites, on="site")
    # The saved model lends only its dependence, which is of x and y.
    place = TOWN.assign(lon=12.0, lat=48.5, area=1.0).set_axis(["mill"])

    def warn_at_the_mill(covariates):
        with quietly():
            pooled = jx.fit_sites(long, "value", "site", ["lon", "lat"], covariates=covariates)
        gauges = dataclasses.replace(saved_spatial.network.gauges, pooled=pooled)
        cautions.warn_of_doubtful_places(gauges.network(place))

    warn_at_the_mill(["area"])
    with pytest.warns(jx.CheckWarning, match="'mill', which may be out by a factor"):
        warn_at_the_mill([])


def test_gauges_that_are_named_in_a_column_are_not_taken_for_new_places(saved_spatial):
    places = pd.concat([saved_spatial.places[2:4], TOWN])
    in_a_column = saved_spatial.at(places.reset_index(names="name"))
    assert in_a_column.marginal_levels(50).equals(saved_spatial.at(places).marginal_levels(50))


def test_a_given_value_in_the_wrong_unit(saved_spatial):
    saved_spatial.event_set(2, given={"G1": 70})
    with pytest.warns(jx.CheckWarning, match="given for 'G1'.*Check its unit"):
        saved_spatial.event_set(2, given={"G1": 700})


@pytest.mark.slow
def test_periods_below_a_high_threshold(spatial_with_threshold):
    fit = spatial_with_threshold(0.999)
    with pytest.raises(jx.InputError, match=r"0.999 quantile \(about the \d\.?\d?-year level\)"):
        fit.return_period(periods=2, at_least=1)
    with pytest.warns(jx.FitWarning, match="2.5-year level may be too low"):
        fit.return_level(lambda events: events["G1"], [2.5, 20], size=2)
