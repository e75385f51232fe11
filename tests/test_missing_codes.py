import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtremes as jx
from jaxtremes.tables.missing_codes import warn_of_codes

RNG = np.random.default_rng(0)
WAVES = RNG.gamma(4, 0.5, 600).round(2)


def with_code(values, code, count):
    return np.append(values[count:], [code] * count)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (with_code(WAVES, 99, 1), "99.00 in 1 row"),
        (with_code(WAVES, 999.9, 1).astype(np.float32), "999.90"),
        (with_code(WAVES, -999999, 2), "-999999.00 in 2 rows"),
        (with_code(WAVES, -9, 1), "-9.00"),
        (with_code(WAVES, 1e20, 1), r"1e\+20"),
        (with_code(WAVES * 10**4, -999, 1), "-999"),
        (with_code(np.linspace(0, 95, 600).round(1), 99.9, 30), "99.9 in 30 rows"),
        (with_code(with_code(WAVES, -999, 3), -9999, 3), "-9999.00 in 3 rows and -999.00"),
    ],
)
def test_codes_are_named(values, named):
    with pytest.warns(jx.DataWarning, match=f"{named}.*`missing`"):
        warn_of_codes(values, "Column 'x'")


@pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")
@pytest.mark.parametrize(
    "verb",
    [
        functools.partial(jx.fit_tail, response="y", covariates=[]),
        functools.partial(jx.fit_pot, response="y", threshold=3),
        functools.partial(jx.fit_pot, response="x", threshold=3, scale="y"),
        functools.partial(jx.fit_maxima, response="y"),
        functools.partial(jx.fit_threshold, response="y", quantile=0.9),
        functools.partial(jx.choose_threshold, response="y", size=5),
        functools.partial(jx.fit_hidden_regular_variation, quantile=0.8),
        functools.partial(jx.impute, method="median"),
        lambda table: jx.grid.fit_gev(xr.DataArray(table["y"], dims="time")),
    ],
)
def test_every_fit_warns(verb):
    table = pd.DataFrame({"y": with_code(WAVES, 99, 2), "x": WAVES[::-1]})
    with pytest.warns(jx.DataWarning, match="holds 99.00"):
        verb(table)


def test_measurements_are_no_codes(shared, eva2023):
    percent = np.minimum(RNG.integers(20, 140, 2000), 100.0)
    for values in (percent, np.arange(100.0), np.maximum(WAVES - 2, 0), RNG.pareto(0.7, 500)):
        assert warn_of_codes(values, "Column 'x'") is None
    tables = [pd.read_csv(path) for path in sorted((shared / "basins" / "daily").iterdir())[::4]]
    for table in [*tables, eva2023.amaurot]:
        for name, column in table.select_dtypes(np.number).items():
            warn_of_codes(column.to_numpy(float), name)
