import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx


def test_without_covariates_it_is_the_sample_fit(utopia):
    pot = jx.fit_pot(utopia, "Y", threshold=50)
    excess = utopia.Y[utopia.Y > 50] - 50
    fit = jax.tree.map(lambda a: a.tolist(), jx.fit_gpd(excess))
    np.testing.assert_allclose(pot.predict().iloc[0], [50, *fit.params], rtol=1e-6)
    assert (pot.loglik, pot.aic) == pytest.approx((fit.loglik, 4 - 2 * fit.loglik))
    assert pot.bic == pytest.approx(2 * np.log(len(excess)) - 2 * fit.loglik)
    wanted = stats.genpareto.isf(1e-4 * 2000 / len(excess), fit.params.shape, 50, fit.params.scale)
    assert pot.quantile(0.9999)["estimate"].item() == pytest.approx(wanted, rel=1e-6)
    assert jx.fit_pot(utopia, "Y", quantile=0.9).threshold == pytest.approx(utopia.Y.quantile(0.9))


@pytest.mark.parametrize("probability", [0.85, 0.9999])
@pytest.mark.parametrize("fitted", [True, False])
def test_intervals_agree_with_joint_posterior_draws(utopia, utopia_pot, probability, fitted):
    pot, new = utopia_pot if fitted else jx.fit_pot(utopia, "Y", 45, scale="V3"), utopia[:4]
    found = pot.quantile(probability, new, level=0.9)
    draws = pot.quantile_draws(probability, new, size=100_000)
    gaps = found[["lower", "upper"]].to_numpy() - np.quantile(draws, [0.05, 0.95], axis=1).T
    assert (0.015 * (found.upper - found.lower).to_numpy() > np.abs(gaps).T).all()


@pytest.mark.slow
def test_intervals_cover_when_the_model_is_right():
    new, covered = pd.DataFrame({"x": [0.1, 0.5, 0.9]}), []
    truth = 5 * new.x + np.exp(new.x) * stats.genpareto.ppf(0.999, 0.1)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=2000)
        table = {
            "x": x,
            "y": 5 * x + np.exp(x) * stats.genpareto.rvs(0.1, size=2000, random_state=rng),
        }
        threshold = jx.fit_threshold(table, "y", 0.8, "x + exp(x)", "x")
        found = jx.fit_pot(table, "y", threshold, scale="x").quantile(0.999, new, level=0.8)
        covered.append(truth.between(found.lower, found.upper))
    assert 0.7 < np.mean(covered) < 0.92


@settings(max_examples=8)
@given(
    st.sampled_from([1e-6, 1e9]), st.sampled_from([1e4, 1e-7]), st.floats(-1e3, 1e3), st.booleans()
)
def test_units_and_row_order_change_nothing(utopia, unit, covariate_unit, shift, reverse):
    def answer(table, new):
        formula = "Season + s(V3, bs='cs') + V2"
        threshold = jx.fit_threshold(table, "Y", 0.8, formula, formula)
        return jx.fit_pot(table, "Y", threshold, scale=formula).quantile(0.9999, new)

    moved = utopia.assign(
        Y=(utopia.Y + shift) * unit, V3=utopia.V3 * covariate_unit, V2=utopia.V2 + shift
    )
    found = answer(moved[::-1] if reverse else moved, moved[:5]) / unit - shift
    np.testing.assert_allclose(found, answer(utopia, utopia[:5]), rtol=1e-6)


def test_results_are_shaped_like_the_new_rows(utopia, utopia_threshold, utopia_pot):
    new = utopia[:70].set_axis(["same"] * 70).drop(columns="Y")
    found = utopia_pot.quantile(0.999, new)
    assert list(found.columns) == ["estimate", "lower", "upper"]
    assert found.index.equals(new.index)
    assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()
    np.testing.assert_allclose(found[-1:], utopia_pot.quantile(0.999, new[-1:]))
    assert utopia_pot.quantile([0.99, 0.999], new).loc[0.999].equals(found)
    assert utopia_pot.quantile(0.999, new[:0]).empty
    np.testing.assert_allclose(
        utopia_pot.quantile(0.8, new), utopia_threshold.quantile(0.8, new), 1e-4
    )
    assert list(jx.fit_pot(utopia, "Y", 50).quantile([0.99, 0.999]).index) == [0.99, 0.999]


def test_results_are_frozen_and_independent_of_the_callers_table(utopia):
    table = utopia.copy()
    pot = jx.fit_pot(table, "Y", 50, scale="V3")
    before = pot.predict()
    table.loc[:, "V3"] = 0.0
    assert pot.predict().equals(before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        pot.threshold = 3


def test_residuals_are_exponential(utopia_pot):
    assert len(utopia_pot.residuals()) == utopia_pot.exceedances
    assert stats.kstest(utopia_pot.residuals(), "expon").pvalue > 0.05


def test_missing_rows_are_counted_aloud(utopia):
    table = utopia.assign(V2=utopia.V2.mask(utopia.index < 7), V4=np.nan).astype({"V2": "Float64"})
    table.loc[5:9, "Y"] = np.nan
    with pytest.warns(jx.DataWarning, match=r"10 of 2,000 rows .*\(Y: 5, V2: 7\)") as caught:
        pot = jx.fit_pot(table, "Y", 50, scale="V2")
    assert caught[0].filename == __file__
    assert (pot.nobs, pot.dropped) == (1990, 10)
    assert "Dropped 10" in pot.summary()
    with pytest.warns(jx.DataWarning, match="NaN for 7 of 9 rows"):
        assert pot.quantile(0.999, table[:9]).estimate.isna().tolist() == [True] * 7 + [False] * 2


def test_column_labels_need_not_be_text(utopia):
    table = pd.DataFrame(utopia[["Y", "V3"]].to_numpy())
    assert jx.fit_pot(table, 0, 50, scale="`1`").loglik == jx.fit_pot(utopia, "Y", 50, "V3").loglik


def test_new_rows_must_hold_the_kind_of_value_that_was_fitted(utopia):
    table = utopia.assign(day=pd.date_range("2000-01-01", periods=2000), code=["01", "2A"] * 1000)
    pot = jx.fit_pot(table, "Y", 50, scale="day + code + V3")
    row = {"day": pd.Timestamp("2003-05-01"), "code": "01", "V3": 7}
    assert pot.predict(row | {"day": "2003-05-01", "code": 1}).equals(pot.predict(row))
    for change in ({"day": 2030}, {"day": "May"}, {"V3": row["day"]}):
        with pytest.raises(jx.InputError, match="in the fit, but holds"):
            pot.quantile(0.999, row | change)


def test_low_shapes_are_flagged():
    with pytest.warns(jx.FitWarning, match=r"below -0\.5"):
        jx.fit_pot({"y": stats.genpareto.rvs(-0.7, size=500, random_state=0)}, "y", 0)
    table = {"y": np.linspace(0, 1, 200) ** 0.7, "g": ["a", "b"] * 100}
    with pytest.warns(jx.FitWarning, match="held at its bound"):
        pot, plain = [jx.fit_pot(table, "y", 0.5, scale) for scale in ("g", "1")]
    with pytest.warns(jx.FitWarning, match="no interval"):
        found = pot.quantile(0.9999, {"g": "b"}).iloc[0]
    assert found.estimate == pytest.approx(1, abs=0.01)
    assert np.isnan([found.lower, found.upper]).all()
    # Without covariates the posterior is exact, so the bound does it no harm.
    assert 0.999 < plain.quantile(0.9999).lower.item() < plain.quantile(0.9999).upper.item() < 1.1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"response": "Seasons"}, "Did you mean 'Season'"),
        ({}, {"response": "Season"}, "must be numeric"),
        ({}, {"scale": "Seasn"}, "Did you mean 'Season'"),
        ({}, {"threshold": 1e4}, "above the maximum"),
        ({}, {"threshold": 135}, "Too few exceedances"),
        ({}, {"threshold": np.nan}, "finite number"),
        ({}, {"threshold": None}, "Give either"),
        ({}, {"quantile": 0.9}, "Give either"),
        ({}, {"per_year": 0}, "positive"),
        ({"Y": lambda t: t.Y.mask(t.index == 4, np.inf)}, {}, "'Y' has infinite values in row 4"),
        ({"V2": lambda t: t.V2.mask(t.Y < 1, -np.inf)}, {"scale": "V2"}, "'V2' has infinite"),
        ({"V2": np.nan}, {"scale": "V2"}, "No row is complete"),
        ({"V2": 3.0}, {"scale": "V2"}, "collinear with 'Intercept'"),
        (
            {"W": lambda t: t.V1 - t.V2},
            {"shape": "V1 + V2 + W"},
            "'W' is collinear with 'V1', 'V2'",
        ),
        ({"id": lambda t: "r" + t.index.astype(str)}, {"scale": "id"}, "too many for"),
    ],
)
def test_bad_fits_name_their_cause(utopia, change, options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.fit_pot(utopia.assign(**change), **{"response": "Y", "threshold": 50} | options)


def test_bad_tables_name_their_cause(utopia, utopia_threshold):
    for table, message in (
        (utopia[:0], "no rows"),
        ("data.csv", "read_table"),
        (utopia[["Y", "Y"]], "2 columns named"),
    ):
        with pytest.raises(jx.InputError, match=message):
            jx.fit_pot(table, "Y", 50)
    with pytest.raises(jx.InputError, match="fitted to 'Y'"):
        jx.fit_pot(utopia, "V1", utopia_threshold)
    with pytest.warns(jx.FitWarning, match="other data"):
        jx.fit_pot(utopia.assign(Y=2 * utopia.Y), "Y", utopia_threshold)


def test_bad_questions_name_their_cause(utopia, utopia_pot):
    new = utopia[:3]
    for arguments, message in (
        ((0.7, new), r"below the threshold's, 0\.8"),
        ((1, new), "between 0 and 1"),
        ((0.99, new, 95), "`level`"),
        ((0.99, new.assign(Season="S3")), "unseen level 'S3'"),
        ((0.99, new.rename(columns={"V3": "V3x"})), "not in the new rows. Did you mean 'V3x'"),
        ((0.99, new.assign(V2=np.inf)), "infinite"),
        ((0.99, new.assign(V2="high")), "must be numeric"),
    ):
        with pytest.raises(jx.InputError, match=message):
            utopia_pot.quantile(*arguments)


def test_amaurot_without_covariates(shared, reference):
    data = jx.read_table(shared / "eva2023/Amaurot.csv")
    for quantile, wanted in reference["amaurot_no_covariates"].items():
        pot = jx.fit_pot(data, "Y", quantile=float(quantile))
        found = dict(pot.predict().iloc[0], exceedances=pot.exceedances, loglik=pot.loglik)
        assert found == pytest.approx({name: wanted[name] for name in found}, abs=1e-3)
