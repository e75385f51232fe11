"""Whatever holds the data, a verb sees the same numbers and the same gaps."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz

import jaxtremes as jx

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")

RNG = np.random.default_rng(0)
ROWS = 1000
PLAIN = pd.DataFrame(
    {
        "y": np.where(np.arange(ROWS) % 10, RNG.exponential(size=ROWS).round(3), np.nan),
        "x": RNG.normal(size=ROWS).round(2),
        "kind": RNG.choice(["a", "b"], ROWS),
        "day": pd.date_range("2000", periods=ROWS, unit="s"),
    }
)


def arrow(values, kind=None, **options):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind, **options))


def decimals(column):
    cells = [None if np.isnan(x) else decimal.Decimal(f"{x:.3f}") for x in column]
    return arrow(cells, pa.decimal128(9, 3))


FORMS = {
    "NaN in Arrow": lambda: PLAIN.assign(y=arrow(PLAIN["y"].to_numpy())),
    "Arrow nulls": lambda: PLAIN.convert_dtypes(dtype_backend="pyarrow"),
    "decimals": lambda: PLAIN.assign(y=decimals(PLAIN["y"]), x=decimals(PLAIN["x"])),
    "date32": lambda: PLAIN.assign(day=arrow(PLAIN["day"].dt.date, pa.date32())),
    "dictionary": lambda: PLAIN.assign(kind=arrow(pa.array(PLAIN["kind"]).dictionary_encode())),
    "sparse": lambda: PLAIN.astype({"y": "Sparse[float]", "x": pd.SparseDtype(float, 0)}),
    "nullable": PLAIN.convert_dtypes,
    "masked": lambda: dict(PLAIN, y=np.ma.array(PLAIN["y"].fillna(1e9), mask=PLAIN["y"].isna())),
    "Arrow table": lambda: pa.table(PLAIN),
    "polars": lambda: pl.from_pandas(PLAIN, nan_to_null=False),
}


def fit(data):
    return jx.fit_pot(data, "y", 1.5, "x + kind + day")


@pytest.mark.parametrize("form", FORMS)
def test_fits_agree_and_what_saves_loads(form, tmp_path):
    found, wanted = fit(FORMS[form]()), fit(PLAIN)
    assert found.loglik == pytest.approx(wanted.loglik)
    levels = found.return_level(10, method="delta")
    np.testing.assert_allclose(levels, wanted.return_level(10, method="delta"), rtol=1e-6)
    jx.save(found, tmp_path / "fit")
    assert jx.load(tmp_path / "fit").return_level(10, method="delta").equals(levels)


@pytest.mark.parametrize("form", FORMS)
def test_imputations_agree(form):
    filled = jx.impute(FORMS[form](), method="median")
    np.testing.assert_allclose(filled["y"], PLAIN["y"].fillna(PLAIN["y"].median()))


@pytest.mark.parametrize("zone", [tz.tzlocal(), tz.gettz("Europe/Oslo"), tz.tzoffset("", 60)])
def test_any_time_zone_saves_and_loads(zone, tmp_path):
    table = PLAIN.assign(day=PLAIN["day"].dt.tz_localize("UTC").dt.tz_convert(zone))
    jx.save(found := fit(table.set_index("day", drop=False)), tmp_path / "fit")
    loaded = jx.load(tmp_path / "fit").quantile(0.999)
    assert list(loaded.index) == list(found.quantile(0.999).index)
    np.testing.assert_array_equal(loaded, found.quantile(0.999))


def test_a_kernel_keeps_the_mask():
    values = np.ma.array(PLAIN["y"].fillna(1e9), mask=PLAIN["y"].isna())
    for kernel in (jx.fit_gpd, jx.fit_gev):
        assert kernel(values).loglik == pytest.approx(kernel(values.compressed()).loglik)


def test_a_name_may_differ_in_case_or_spacing_if_that_is_unambiguous():
    table = PLAIN.rename(columns={"y": "Peak  Flow", "x": "Wind_Speed"})
    found = jx.fit_pot(table, "peak flow", 1.5, "wind_speed")
    assert found.loglik == pytest.approx(jx.fit_pot(PLAIN, "y", 1.5, "x").loglik)
    with pytest.raises(jx.InputError, match="'Peak  Flow', 'PEAK FLOW'"):
        jx.fit_pot(table.assign(**{"PEAK FLOW": 1.0}), "peak flow", 1.5)
