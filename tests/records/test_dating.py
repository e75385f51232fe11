"""One record has the same times however it is written, or else an error says why not."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxtremes as jx

DAYS = pd.date_range("1981-01-01", "2000-12-31", unit="s")
FLOW = np.random.default_rng(0).gumbel(100, 20, len(DAYS)).astype(np.float32).astype(float)


def spelled(form, name="date"):
    return lambda times: {name: times.strftime(form)}


def pieces(*names):
    fields = ["year", "month", "day", "hour"]
    return lambda times: {x: getattr(times, f) for x, f in zip(names, fields, strict=False)}


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


# These hold dates as text and numbers, so they serve for any calendar and any file.
WRITTEN = {
    "ISO": spelled("%Y-%m-%d"),
    "day first": spelled("%d.%m.%Y", "Datum"),
    "month first": spelled("%m/%d/%Y", "when"),
    "named months": spelled("%d-%b-%Y"),
    "hour stamps": spelled("%Y-%m-%d-00", "t"),
    "digits": spelled("%Y%m%d", "DATE"),
    "a number": lambda times: {"stamp": times.strftime("%Y%m%d").astype(int)},
    "pieces": pieces("Year", "Month", "Day"),
    "buoy": pieces("YY", "MM", "DD", "hh"),
    "beside a clock": lambda times: {"Date": times.strftime("%Y/%m/%d"), "Time": "09:00"},
    "a second date": lambda times: {"updated": "2020-05-01", "obs": times.strftime("%Y-%m-%d")},
    "only the year": pieces("year"),
}
TYPED = {
    "stamps": lambda times: {"t": times},
    "zoned": lambda times: {"t": times.tz_localize("Etc/GMT-9")},
    "periods": lambda times: {"t": times.to_period("D")},
    "objects": lambda times: {"t": times.date},
    "categories": lambda times: {"t": pd.Categorical(times)},
    "categories of text": lambda times: {"t": pd.Categorical(times.strftime("%Y-%m-%d"))},
    "date32": lambda times: {"t": arrow(times.date)},
    "Arrow text": lambda times: {"t": arrow(times.strftime("%Y-%m-%d").tolist())},
    "day of the year": lambda times: {"year": times.year, "doy": times.day_of_year},
}
VALUES = {
    "float64": lambda values: values,
    "float32": lambda values: values.astype(np.float32),
    "nullable": lambda values: pd.array(values, "Float64"),
    "Arrow": arrow,
    "objects": lambda values: values.astype(object),
}


def through(write):
    def container(table):
        write(table, file := io.BytesIO())
        return jx.read_table(io.BytesIO(file.getvalue()))

    return container


FRAMES = {
    "frame": lambda table: table,
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
    "index": lambda table: table.set_index(list(table.columns[:-1])),
    "MultiIndex": lambda table: table.assign(site="A").set_index(["site", *table.columns[:-1]]),
    "dict": lambda table: dict(table.items()),
}
FILES = {
    "Arrow": pa.table,
    "polars": pl.from_pandas,
    "Parquet": through(pd.DataFrame.to_parquet),
    "CSV": through(lambda table, file: table.astype({"flow": float}).to_csv(file, index=False)),
}


def levels(data):
    with warnings.catch_warnings(action="ignore", category=jx.DataWarning):
        fits = jx.fit_maxima(data, "flow"), jx.fit_pot(data, "flow", 170)
        return [fit.return_level(50, method="delta")["estimate"].item() for fit in fits]


def levels_without_dates(values, years, per_year):
    maxima = {"flow": pd.Series(values).groupby(np.asarray(years)).max().to_numpy()}
    fits = jx.fit_maxima(maxima, "flow"), jx.fit_pot({"y": values}, "y", 170, per_year=per_year)
    return [fit.return_level(50, method="delta")["estimate"].item() for fit in fits]


def one_of(*choices):
    return st.sampled_from([item for each in choices for item in each.items()])


@settings(max_examples=60)
@given(one_of(WRITTEN, TYPED), one_of(VALUES), one_of(FRAMES, FILES), st.sampled_from([0, -4, 4]))
@pytest.mark.slow
def test_a_record_has_one_level_in_any_form(dates, values, container, centuries):
    # The calendar repeats every 400 years.
    times = pd.date_range(f"{1981 + 100 * centuries}-01-01", periods=len(DAYS), unit="s")
    table = pd.DataFrame(dates[1](times) | {"flow": values[1](FLOW)})
    wanted = levels_without_dates(FLOW, DAYS.year, 365.25)
    assert levels(container[1](table)) == pytest.approx(wanted, rel=1e-5)


@given(
    st.sampled_from([("noleap", 365), ("360_day", 360), ("all_leap", 366), ("julian", 365.25)]),
    one_of({"cftime": lambda times: {"time": times.values}}, WRITTEN),
    st.sampled_from(["1790", "2285"]),
)
def test_a_record_has_one_level_in_any_calendar(calendar, dates, start):
    times = xr.date_range(start, periods=int(20 * calendar[1]), calendar=calendar[0])
    values = np.resize(FLOW, len(times))
    wanted = levels_without_dates(values, times.year, calendar[1])
    # Written out, a record without leap days is a real one that lacks a few rows.
    close = 1e-4 if calendar[0] == "noleap" and dates[0] != "cftime" else 1e-5
    found = levels(pd.DataFrame(dates[1](times) | {"flow": values}))
    assert found == pytest.approx(wanted, rel=close)


@pytest.mark.parametrize("dates", [*WRITTEN, *TYPED])
@pytest.mark.slow
def test_no_piece_of_the_time_is_a_covariate(dates):
    table = pd.DataFrame((WRITTEN | TYPED)[dates](DAYS) | {"flow": FLOW})
    assert list(jx.block_maxima(table, "flow")["flow"]) == list(
        table["flow"].groupby(DAYS.year).max()
    )
    tail = jx.fit_tail(table, "flow")
    assert tail.per_year == pytest.approx(365.25, abs=0.3)
    assert set(tail.covariates) <= {"year"}


HOURS = pd.date_range("1996-01-01", periods=3000, freq="h")


@pytest.mark.parametrize(
    "dates",
    [
        spelled("%Y-%m-%d-%H"),
        spelled("%Y%m%d%H"),
        pieces("year", "month", "day", "hour"),
        lambda times: {"day": times.normalize(), "clock": times.time},
        lambda times: {"day": times.normalize(), "since": times - times.normalize()},
        lambda times: {"Date": times.strftime("%d/%m/%Y"), "Time": times.strftime("%I:%M %p")},
        lambda times: {"date": times.date, "hhmm": 100 * times.hour},
    ],
)
def test_hours(dates):
    table = pd.DataFrame(dates(HOURS) | {"flow": FLOW[: len(HOURS)]})
    assert jx.fit_pot(table, "flow", 150).per_year == pytest.approx(8766)


@pytest.mark.parametrize("verb", [jx.fit_tail, jx.fit_maxima, jx.block_maxima])
@pytest.mark.parametrize(
    ("dates", "wrong", "cause"),
    [
        ("ISO", "1985-02-30", "1985-02-30"),
        ("ISO", "soon", "soon"),
        ("a number", 19851301, "19851301"),
        ("pieces", 32, "32"),
    ],
)
def test_an_impossible_date_stops_the_fit(verb, dates, wrong, cause):
    table = pd.DataFrame(WRITTEN[dates](DAYS) | {"flow": FLOW})
    table.iloc[1500, -2] = wrong
    with pytest.raises(jx.InputError, match=f"Row 1500 has an impossible date.*{cause}"):
        verb(table, "flow")


def test_of_several_dates_the_fit_says_which_it_took_or_asks():
    table = pd.DataFrame({"modified": DAYS[::-1] + pd.Timedelta(days=9000), "seen": DAYS})
    said = str(jx.fit_maxima(table.assign(flow=FLOW), "flow").summary())
    assert "those of 'seen', and not of 'modified'" in " ".join(said.split())
    table = pd.DataFrame({"a": DAYS, "b": DAYS + pd.Timedelta(days=200), "flow": FLOW})
    with pytest.raises(jx.InputError, match="Any of 'a', 'b' may date the rows"):
        jx.fit_maxima(table, "flow")
    with pytest.warns(jx.DataWarning, match="Any of 'a', 'b' may date the rows"):
        quantiles_only = jx.fit_pot(table, "flow", 170)
    with pytest.raises(jx.InputError, match="per_year"):
        quantiles_only.return_level(50)
    assert len(jx.fit_maxima(table, "flow", time="a").residuals()) == 20


def test_dates_that_cannot_be_read_are_never_passed_over_in_silence():
    table = pd.DataFrame({"date": DAYS.strftime("day %j of %Y"), "flow": FLOW})
    with pytest.raises(jx.InputError, match="named as dates, but day 001 of 1981"):
        jx.fit_maxima(table, "flow")
    with pytest.warns(jx.DataWarning, match="taken as undated"):
        jx.fit_pot(table, "flow", 170, per_year=365)


def test_partial_dates_keep_their_years():
    dates = [f"{year}-07-{'00' if year % 5 else '14'}" for year in range(1869, 1929)]
    table = pd.DataFrame({"peak_dt": ["1868-00-00", *dates], "flow": FLOW[:61]})
    assert list(jx.block_maxima(table, "flow")["year"]) == list(range(1868, 1929))


def test_amounts_and_identifiers_are_no_dates():
    rng = np.random.default_rng(0)
    table = {"policy": rng.integers(10**7, 3 * 10**7, 500), "day": rng.integers(1, 8, 500)}
    assert jx.fit_pot(table | {"flow": FLOW[:500]}, "flow", 120).per_year is None
