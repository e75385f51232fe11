"""A spatial model gives the same answers and events after it is saved or pickled."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx

TOWN = pd.DataFrame({"x_km": [150.0], "y_km": [150.0]}, ["town"])


def copies(fit, folder):
    jx.save(fit, folder / "fit")
    return jx.load(folder / "fit"), pickle.loads(pickle.dumps(fit))  # noqa: S301


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["pooled", "semiparametric", "gumbel"])
def test_a_fresh_fit_comes_back_whole(margins, tmp_path, quick_spatial):
    rain, places = jx.datasets.simulate_storms(sites=5, years=8)
    if margins == "gumbel":
        rain = -np.log(-np.log(rain.rank(method="first") / (len(rain) + 1)))
    rain.iloc[:400, 1] = np.nan
    fit = jx.fit_spatial(rain, places, margins=margins)
    # Estimated margins exist only at the gauges.
    elsewhere = places[3:0:-1] if margins == "semiparametric" else pd.concat([places[:2], TOWN])
    fit = fit.at(elsewhere)
    period = fit.return_period(periods=2, at_least=2, size=2)
    for copy in copies(fit, tmp_path):
        np.testing.assert_array_equal(copy.data.exponential, fit.data.exponential)
        assert copy.summary() == fit.summary()
        assert copy.return_period(periods=2, at_least=2, size=2).equals(period)


@pytest.mark.slow
def test_a_copy_at_other_places_has_the_same_events(saved_spatial, tmp_path):
    fit = saved_spatial.at(pd.concat([saved_spatial.places[:1], TOWN]))
    events = fit.event_set(20)
    for copy in copies(fit, tmp_path):
        pd.testing.assert_frame_equal(copy.event_set(20), events, check_exact=True)


def test_the_record_is_in_the_file_once(saved_spatial, tmp_path):
    jx.save(saved_spatial.at(saved_spatial.places[::-1]), tmp_path / "fit")
    sizes = [member.file_size for member in zipfile.ZipFile(tmp_path / "fit").infolist()]
    assert sum(size >= saved_spatial.observed.nbytes for size in sizes) == 1


def test_it_cannot_be_saved_without_its_rows(saved_spatial, tmp_path):
    with pytest.raises(jx.InputError, match="spatial model are made from the fitted rows"):
        jx.save(saved_spatial, tmp_path / "fit", rows=False)
