import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.records.pace import pace_of
from jaxtremes.records.times import times_of_stamps

DAYS = pd.date_range("1990-01-01", "2009-12-31")
HOURS = pd.date_range("2010", "2012", freq="h", inclusive="left")
RNG = np.random.default_rng(0)
EVENTS = DAYS[0] + pd.to_timedelta(np.cumsum(RNG.exponential(365.25 / 40, 4000)), "D")


@pytest.mark.parametrize(
    ("times", "per_year", "doubt"),
    [
        (DAYS, 365.25, ""),
        (DAYS[(DAYS.year < 1995) | (DAYS.year > 2003)][::-1], 365.25, ""),
        (DAYS[RNG.uniform(size=len(DAYS)) > 0.1], 365.25, ""),
        (DAYS[DAYS.day_of_week < 5], 365.25 * 5 / 7, ""),
        (DAYS[DAYS.month.isin([6, 7, 8])], 92, "never covers Jan"),
        (DAYS[RNG.uniform(size=len(DAYS)) > 0.6], 365.25, "no row"),
        (DAYS.repeat(3), pytest.approx(3 * 365.25, 0.001), "repeat"),
        (pd.date_range("2020", "2022", freq="h", tz="Europe/Oslo"), 24 * 365.25, ""),
        (pd.date_range("2020", "2022", freq="D", tz="Europe/Oslo"), 365.25, ""),
        (pd.date_range("2000", "2010", freq="ME"), 12, ""),
        (pd.date_range("1950", "2010", freq="YS"), 1, ""),
        (DAYS.append(HOURS), pytest.approx((len(DAYS) + len(HOURS)) / 22, 0.001), "step changes"),
        (EVENTS.delete(slice(1000, 2000)), pytest.approx(40, 0.05), ""),
    ],
)
def test_rows_a_year_leave_gaps_out(times, per_year, doubt):
    pace = pace_of(times_of_stamps(times))
    assert pace.per_year == (pytest.approx(per_year) if np.isscalar(per_year) else per_year)
    assert doubt in pace.doubt
    assert bool(doubt) == bool(pace.doubt)


def test_a_fit_takes_its_year_from_the_dates_unless_told():
    table = pd.DataFrame({"day": DAYS, "y": RNG.exponential(size=len(DAYS))})
    numbered = table.assign(day=DAYS.strftime("%Y%m%d").astype(int), other=DAYS[0])
    for data, options, per_year in [
        (table, {}, 365.25),
        (table.set_index("day")["y"], {}, 365.25),
        (table.set_index("day").to_period(), {}, 365.25),
        (table.astype({"day": str}), {}, 365.25),
        (numbered, {"time": "day"}, 365.25),
        (table.assign(other=DAYS), {}, 365.25),
        (table, {"per_year": 300}, 300),
    ]:
        assert jx.fit_pot(data, "y", 3, **options).per_year == per_year
    summer = jx.fit_pot(table[DAYS.month == 7], "y", 2)
    with pytest.warns(jx.DataWarning, match="taken as 31"):
        summer.return_level(10, method="delta")


@given(st.integers(1, 12), st.integers(0, 99))
def test_each_year_gives_its_own_maximum_in_any_order(month, seed):
    flow = pd.Series(np.random.default_rng(seed).normal(size=len(DAYS)), DAYS, name="flow")
    years = DAYS.to_period(f"Y-{pd.Timestamp(2000, (month - 2) % 12 + 1, 1):%b}".upper()).year
    shuffled = flow.sample(frac=1, random_state=seed)
    found = jx.block_maxima(shuffled, "flow", start_month=month, min_coverage=0)
    assert found.set_index("year")["flow"].to_dict() == flow.groupby(years).max().to_dict()
    assert (found["coverage"].iloc[1:-1] == 1).all()
    lows = jx.block_maxima(-shuffled, "flow", start_month=month, min_coverage=0, tail="lower")
    assert lows.index.equals(found.index)


def test_new_year_follows_the_local_clock():
    hours = pd.date_range("2019", "2021", freq="h", tz="America/Denver", inclusive="left")
    level = pd.Series(0.0, hours, name="level")
    level["2019-12-31 23:00"], level["2020-02-29 12:00"] = 5, 3
    in_utc = level.tz_convert("UTC")
    for found in (
        jx.block_maxima(level, "level"),
        jx.block_maxima(in_utc, "level", timezone="America/Denver"),
    ):
        assert found[["level", "year"]].to_numpy().tolist() == [[5, 2019], [3, 2020]]


def test_a_finer_step_does_not_make_earlier_years_incomplete():
    found = jx.block_maxima({"day": DAYS.append(HOURS), "y": 1.0}, "y")
    assert list(found["year"]) == list(range(1990, 2012))


def test_incomplete_and_empty_years_are_listed():
    table = pd.DataFrame({"day": DAYS, "year": "own", "y": 1.0})
    table.loc[(DAYS.year == 1993) & (DAYS.month > 6), "y"] = np.nan
    with pytest.warns(jx.DataWarning, match="'1993: 50%', '2000: 0%'"):
        found = jx.block_maxima(table[DAYS.year != 2000], "y")
    assert len(found) == 18
    assert (found["year_input"] == "own").all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start_month": 13}, "from 1 to 12"),
        ({"time": "y"}, "must name dates"),
        ({"timezone": "Europe/Oslo"}, "no time zone"),
        ({"tail": "low"}, "Did you mean 'lower'"),
        ({"min_coverage": 80}, "from 0 to 1"),
        ({}, "too incomplete"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(jx.InputError, match=cause):
        jx.block_maxima({"day": DAYS[:100], "y": 1.5}, "y", **options)


@pytest.mark.parametrize("start", ["1190", "2390"])
def test_dates_beyond_the_range_of_nanoseconds(start):
    # The calendar repeats every 400 years.
    days = pd.date_range(start, periods=len(DAYS), unit="s")
    table = pd.DataFrame({"y": np.repeat(RNG.exponential(size=len(DAYS) // 3), 3)})
    for verb in (jx.fit_tail, jx.fit_maxima, functools.partial(jx.fit_pot, quantile=0.95)):
        far, near = (verb(table.assign(day=each), "y").return_level(20) for each in (days, DAYS))
        np.testing.assert_allclose(far, near, rtol=1e-6)


def test_a_column_of_years_dates_the_rows():
    table = pd.DataFrame({"Water Year": np.arange(1601, 1701), "y": RNG.exponential(size=100)})
    assert jx.fit_pot(table, "y", quantile=0.5).per_year == 1
    twice = pd.concat([table, table.assign(y=RNG.exponential(size=100))])
    with pytest.warns(jx.CheckWarning, match="Most years are repeated, with 2 rows each"):
        assert jx.fit_pot(twice, "y", quantile=0.5).per_year == 2
    assert jx.fit_pot(table.set_axis(["depth", "y"], axis=1), "y", quantile=0.5).per_year is None
