"""No year of a `history` counts twice, and none is lost."""

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx

YEARS = pd.DataFrame({"year": range(1980, 2020), "y": np.random.default_rng(0).gumbel(100, 20, 40)})
FLOOD = {"year": 1910, "lower": 220, "upper": 220}
SPAN = {"start": 1880, "end": 1979, "upper": 190}


def loglik(*rows, location="1"):
    return jx.fit_maxima(YEARS, "y", location, history=pd.DataFrame(rows)).loglik


def test_a_repeated_row_counts_once():
    undated = {"years": 50, "upper": 190}
    for rows in ([FLOOD, SPAN], [undated]):
        with pytest.warns(jx.DataWarning, match="repeats an earlier row"):
            assert loglik(*rows, *rows) == pytest.approx(loglik(*rows))


def test_undated_floods_may_be_alike():
    flood = {"lower": 200, "upper": 230}
    with pytest.warns(jx.DataWarning, match="each counts as another flood"):
        assert loglik(flood, flood) == pytest.approx(loglik(flood | {"years": 2}))


def test_a_year_in_two_spans_has_the_tighter_bound():
    earlier = {"start": 1800, "end": 1900, "upper": 260}
    with pytest.warns(jx.DataWarning, match="overlap in 21 year.s., from 1880 to 1900"):
        assert loglik(earlier, SPAN) == pytest.approx(loglik(earlier | {"end": 1879}, SPAN))


@pytest.mark.parametrize("location", ["1", "year"])
@pytest.mark.parametrize("count", [None, 140, 99])
def test_a_span_leaves_out_the_gauged_and_the_listed_years(count, location):
    found = loglik(FLOOD, SPAN | {"end": 2019, "years": count}, location=location)
    assert found == pytest.approx(loglik(FLOOD, SPAN, location=location))


def test_a_span_whose_years_are_all_listed_adds_nothing():
    floods = FLOOD, FLOOD | {"year": 1911}
    assert loglik(*floods, SPAN | {"start": 1910, "end": 1911}) == pytest.approx(loglik(*floods))


def test_the_histories_of_bulletin_17c(shared):
    peaks, history = (pd.read_csv(shared / "floods_us" / f"{x}.csv") for x in ("peaks", "history"))
    for site, rows in history.groupby("site"):
        own = peaks[peaks["site"] == site].drop(columns="site")
        fit = jx.fit_maxima(own, "peak_cfs", history=rows.drop(columns="site"))
        spans = rows.dropna(subset="start")[["start", "end"]].astype(int).to_numpy()
        years = {year for start, end in spans for year in range(start, end + 1)}
        years = (years | set(rows["year"].dropna())) - set(own["water_year"])
        assert f"adds {len(years):,} years" in fit.summary()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([{"year": 1910, "lower": 220, "uper": 240}], "no column 'upper', but it has 'uper'"),
        (
            [{"year": 1910, "min_flow": 220, "upper": 240}],
            "no column 'lower', but it has 'min_flow'",
        ),
        ([FLOOD, FLOOD | {"upper": 250}], "lists '1910' more than once"),
        ([SPAN, {"start": 1900, "end": 1905, "lower": 200}], "bounds that disagree"),
        ([SPAN | {"years": 70}, SPAN | {"years": 60, "upper": 150}], "more 'years' than lie"),
        ([SPAN | {"start": 1985, "end": 1990}], "adds nothing"),
    ],
)
def test_bad_input_is_named(rows, cause):
    with pytest.raises(jx.InputError, match=cause):
        loglik(*rows)


def test_a_bound_that_is_misspelt_in_one_row_is_named():
    with pytest.warns(jx.DataWarning, match="lacks a bound in row.* 'uper' is not used"):
        loglik(SPAN, {"year": 1910, "lower": 220, "uper": 240})


def test_a_flood_with_one_bound_may_have_a_start_and_an_end():
    by_ends = loglik(SPAN, {"start": 1910, "end": 1910, "lower": 220})
    assert by_ends == pytest.approx(loglik(SPAN, {"year": 1910, "lower": 220}))


def test_any_other_column_that_may_be_the_bound_is_named():
    with pytest.warns(jx.DataWarning, match="no column 'lower', and 'flow' is not used"):
        loglik({"year": 1910, "flow": 220, "upper": 240})
