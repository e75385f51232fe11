import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxtremes as jx

METHODS = ["median", "gam", "mice", "forest"]
ANGLES = {"wind dir": 360}


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 600)
    columns = {
        "x": x,
        "bent": x**2 + rng.normal(0, 0.2, 600),
        "wind dir": (30 * x + rng.normal(0, 8, 600)) % 360,
        "side": pd.Categorical(np.where(x > 0, "east", "west")),
        "count": pd.array(np.round(10 * x + rng.normal(0, 1, 600)), "Int64"),
        "y": x + rng.normal(0, 0.5, 600),
    }
    return pd.DataFrame(columns, index=rng.integers(100, size=600))


@pytest.fixture(scope="module")
def gaps(whole):
    return np.random.default_rng(1).uniform(size=whole.shape) < 0.08


@pytest.mark.parametrize("method", METHODS)
def test_only_gaps_change_and_each_kind_is_respected(whole, gaps, method):
    holed = whole.mask(gaps)
    imputer = jx.fit_imputer(holed, method, response="y", angles=ANGLES)
    filled = imputer.filled
    pd.testing.assert_frame_equal(filled.mask(gaps), holed)
    assert filled.isna().sum().to_dict() == dict.fromkeys(whole, 0) | {"y": gaps[:, -1].sum()}
    turn = filled["wind dir"].to_numpy()[gaps[:, 2]]
    assert ((turn >= 0) & (turn < 90) | (turn > 270) & (turn < 360)).all()
    assert "not filled" in imputer.summary()

    new = whole.drop(columns="y").assign(side=np.nan, note="kept").iloc[:200]
    restored = imputer.fill(new)
    assert list(restored) == list(new)
    assert (restored["side"] == whole["side"].iloc[:200].to_numpy()).mean() > (
        0.4 if method == "median" else 0.85
    )
    if method in ("gam", "forest"):
        assert np.sqrt(np.mean((filled["bent"] - whole["bent"].to_numpy())[gaps[:, 1]] ** 2)) < 0.45
    if method == "forest":
        assert 0.15 < imputer.oob_error["bent"] < 0.45


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(whole, gaps, method):
    holed = whole.mask(gaps)[["x", "bent"]]
    scaled = jx.impute(holed * [1e-6, 1e5] + [0, 1e7], method)
    assert np.allclose((scaled - [0, 1e7]) / [1e-6, 1e5], jx.impute(holed, method), atol=0.02)


@given(st.floats(0, 360), st.sampled_from([0, -180]))
def test_the_circular_median_turns_with_the_data(turn, lowest):
    angles = (np.array([350.5, 355.5, 2.5, 20.5, 40.5, np.nan]) + turn - lowest) % 360 + lowest
    filled = jx.impute({"a": angles}, "median", angles={"a": 360})["a"]
    assert filled[5] == filled[2]


def test_multiple_imputations_keep_the_spread_and_the_correlation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000), columns=list("ab")
    )
    # No row is complete in all three columns.
    table["c"] = rng.normal(size=4000)
    holed = table.mask(np.arange(4000)[:, None] % 3 == np.arange(3))
    draws = jx.fit_imputer(holed, "mice").draws(4)
    assert np.mean([each.cov().loc["a", ["a", "b"]] for each in draws], axis=0) == pytest.approx(
        [1, 0.6], abs=0.07
    )
    assert draws[0]["a"].isin(holed["a"]).all()
    assert not draws[0].equals(draws[1])


def test_rows_that_are_predicted_alike_all_lend_their_values():
    table = pd.DataFrame(
        {"group": list("ab") * 300, "x": np.tile([0, 1e4], 300) + np.arange(600.0)}
    )
    filled = jx.impute(table.assign(x=table["x"].mask(table.index >= 400)), "mice")[400:]
    assert filled["x"].nunique() > 100
    assert ((filled["x"] > 5000) == (filled["group"] == "b")).all()


@pytest.mark.parametrize("method", METHODS)
def test_odd_columns(method):
    x = np.linspace(0, 1, 60)
    table = pd.DataFrame(
        {
            0: x.astype(np.float32),
            "copy": 2 * x,
            "constant": 0.1,
            "day": pd.date_range("2020-01-01", periods=60, tz="Europe/Oslo"),
            "flag": pd.array(x > 0.5, "boolean"),
            "code": np.repeat([1.0, 7.0, 3.0], 20),
        }
    )
    holed = table.mask(np.arange(60)[:, None] % 6 == np.arange(6)).assign(id=list(map(str, x)))
    filled = jx.impute(holed, method, factors=["code"])
    assert filled.dtypes.equals(holed.dtypes)
    assert filled.notna().all(axis=None)
    assert (filled["constant"] == 0.1).all()
    assert set(filled["code"]) == {1, 3, 7}


def test_the_comparison_matches_known_errors(whole):
    table = jx.compare_imputers(
        whole, ["median", "gam"], 3, angles=ANGLES, targets=["bent", "wind dir"]
    )
    middle = whole["bent"].median()
    assert table.loc["median", "bent"] == pytest.approx(
        ((whole["bent"] - middle) ** 2).mean() ** 0.5, 0.02
    )
    assert list(table.loc["gam"]) == pytest.approx([0.2, np.radians(8) * (2 / np.pi) ** 0.5], 0.15)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: jx.impute(t.assign(blank=np.nan)), "'blank' has no value at all"),
        (lambda t: jx.impute(t, "forrest"), "Did you mean 'forest'"),
        (lambda t: jx.impute(t, angles=["wind dir"]), "not in radians"),
        (lambda t: jx.impute(t.assign(x=np.inf)), "infinite"),
        (lambda t: jx.impute(t.head(0)), "no rows"),
        (lambda t: jx.fit_imputer(t, "median").draws(), "not random"),
        (lambda t: jx.fit_imputer(t).fill(t.assign(side="north")), "'north'"),
        (lambda t: jx.fit_imputer(t).fill({"z": 1}), "none of the columns"),
        (lambda t: jx.compare_imputers({"a": [1, None], "b": [None, 2]}), "No row is complete"),
    ],
)
def test_bad_input_is_named(whole, call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call(whole)


def test_forests_say_what_to_install(whole, monkeypatch):
    for name in ("sklearn", "quantile_forest"):
        monkeypatch.setitem(sys.modules, name, None)
    for call in (lambda: jx.impute(whole, "forest"), lambda: jx.fit_forest_threshold(whole, "y")):
        with pytest.raises(ImportError, match=r"jaxtremes\[forest\]"):
            call()
