"""Synthetic files with the quirks of real ones. A true level is that of the law behind them."""

import gzip
import io
from pathlib import Path

import pandas as pd
import pytest

INPUTS = Path(__file__).parents[1] / "inputs"


@pytest.fixture
def levels(run):
    def levels(name, options, *more):
        done = run(f"return-level -o - {options}", *more, INPUTS / name)
        assert done.code == 0, done.err
        return pd.read_csv(io.StringIO(done.out), index_col="period"), done.err

    return levels


def holds(row, truth):
    return row["lower"] < truth < row["upper"]


def test_floods_that_last_for_weeks_count_once(levels):
    found, said = levels("slow_river.csv", "-r flow --per-year 365.25")
    assert holds(found.loc[10], 210)
    assert "events in 25 years, lasting" in said
    assert "Warning" not in said
    found, said = levels("slow_river.csv", "-r flow --per-year 365.25 --independent")
    assert found.loc[10].round().tolist() == [305, 275, 355]
    assert "clustered" in said


def test_stage_is_the_flood_measured_again(levels):
    found, said = levels("peaks_with_stage.csv", "-r flow")
    assert found["estimate"][[10, 100]].tolist() == pytest.approx([1800, 2740], rel=0.05)
    assert holds(found.loc[10], 1800)
    assert holds(found.loc[100], 2740)
    assert "110 annual maxima" in said
    assert "'stage' is no covariate" in said


def test_a_wild_shape_is_reported_and_the_automatic_fit_does_better(levels):
    plain, said = levels("flashy_peaks.csv", "-r peak --maxima")
    assert plain["estimate"][100] == pytest.approx(1_172_220, rel=1e-4)
    assert "The shape, 1.12, is implausibly heavy" in said
    found, _ = levels("flashy_peaks.csv", "-r peak")
    assert holds(found.loc[100], 364_346)
    assert found["estimate"][100] == pytest.approx(364_346, rel=0.35)


def test_a_rising_sea_is_reported_and_the_remedy_works(levels):
    for options in ("-r level --maxima", "-r level"):
        assert "upward trend" in levels("rising_sea.csv", options)[1]
    Path("last.csv").write_text("year\n2020\n")
    found, said = levels("rising_sea.csv", "-r level --maxima --location year --new last.csv")
    assert holds(found.loc[100], 2.26)
    assert "Warning" not in said


def test_a_column_that_cannot_be_fitted_is_left_out(levels):
    found, said = levels("rain_wet_day_column.csv", "-r rain --per-year 365.25")
    alone, _ = levels("rain_wet_day_column.csv", "-r rain --per-year 365.25 --no-covariates")
    assert found.equals(alone)
    assert "'span' is no covariate" in said


def test_several_losses_a_year_are_no_annual_maxima(levels):
    assert "cannot be annual maxima" in levels("losses_by_year.csv", "-r loss --maxima")[1]


def test_a_basin_as_it_comes(run, shared):
    path = shared / "basins" / "daily" / "03024000.csv.gz"
    done = run("return-level -r flow -t 10 -o -", path)
    basin = pd.read_csv(io.BytesIO(gzip.decompress(path.read_bytes())), parse_dates=["date"])
    counted = basin["flow"].groupby(basin["date"].dt.year).max().quantile(0.9)
    assert holds(pd.read_csv(io.StringIO(done.out)).iloc[0], counted)
    for part in ("from 1948 to", "events in", "Model: the average of", "without 'rain', 'tmax'"):
        assert part in done.err
